package main

import (
	"slices"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

// newRootCmd returns the command tree, ready to run args.
func newRootCmd(args []string) (*cobra.Command, error) {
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
	root.SetArgs(args)

	// Generating the modules' commands takes longer than most others take to run.
	if slices.ContainsFunc(args, func(arg string) bool { return arg == "tx" || arg == "query" || arg == "q" }) {
		err = addModuleCommands(root, blank)
	}
	readAnyText(root)
	return root, err
}
