package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

func opsCommands(blank *app.App) []*cobra.Command {
	return []*cobra.Command{localnetCmd(blank), demoCmd(), benchCmd(), keyfileCmd()}
}
