package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

func opsCommands(*app.App) []*cobra.Command {
	return nil
}
