package main

import (
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	oipcli "github.com/missive-zone/missive/x/oip/cli"
)

func oipCommands(blank *app.App) []*cobra.Command {
	cmd := groupCmd("oip", "Write, check and sign OIP messages")
	cmd.AddCommand(oipcli.OfflineCommands()...)
	cmd.AddCommand(withClient(blank, oipcli.SignVoteCommand()))
	return []*cobra.Command{cmd}
}
