package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/services/node"
)

func nodeCommands(*app.App) []*cobra.Command {
	return []*cobra.Command{serviceCommand("node", "Run a broadcast node", node.DefaultConfig, node.Run)}
}
