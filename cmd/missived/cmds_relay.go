package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

func relayCommands(*app.App) []*cobra.Command {
	return nil
}

// relayTxCommands are added under `tx` before the modules' generated commands, which fill in the rest.
func relayTxCommands() []*cobra.Command {
	return nil
}
