package main

import (
	"slices"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

func newRootCmd() (*cobra.Command, error) {
	// An app that never runs supplies the codecs and the modules' commands.
	blank, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{})
	if err != nil {
		return nil, err
	}
	root := &cobra.Command{
		Use:           "missived",
		Short:         "Missive: a message network that its operators own",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(slices.Concat(
		serverCommands(blank),
		clientCommands(blank),
		relayCommands(blank),
		nodeCommands(blank),
		gatewayCommands(blank),
		payerCommands(blank),
		endpointCommands(blank),
		oipCommands(blank),
		opsCommands(blank),
	)...)
	if err := addModuleCommands(root, blank); err != nil {
		return nil, err
	}
	return root, nil
}
