package cli

import (
	"slices"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
)

const (
	// gasAdjustment covers state that changes between a simulation and the block.
	gasAdjustment = 1.5

	// timeoutBlocks is five minutes or more at the default pace, which leaves time for prompts.
	timeoutBlocks = 1500
)

// WithSigner is WithClient for commands that send transactions. They estimate
// their gas unless told otherwise.
func WithSigner(base client.Context, cmd *cobra.Command) *cobra.Command {
	WithClient(base, cmd).PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := LoadClient(base, cmd); err != nil {
			return err
		}
		clientCtx := client.GetClientContextFromCmd(cmd)
		if err := checkClientKeys(cmd, clientCtx.HomeDir); err != nil {
			return err
		}
		if !cmd.Flags().Changed(flags.FlagOffline) && !cmd.Flags().Changed(flags.FlagGenerateOnly) {
			clientCtx.Viper.SetDefault(flags.FlagGas, flags.GasFlagAuto)
		}
		clientCtx.Viper.SetDefault(flags.FlagGasAdjustment, gasAdjustment)
		if cmd.Flags().Changed(flags.FlagFees) && !cmd.Flags().Changed(flags.FlagGasPrices) {
			clientCtx.Viper.Set(flags.FlagGasPrices, "") // The flag beats client.toml's price.
		}
		defaultTimeoutHeight(cmd, clientCtx)
		return client.SetCmdClientContext(cmd, clientCtx)
	}
	return cmd
}

// defaultTimeoutHeight gives a transaction that is signed and sent at once a timeout
// height, so that a node which keeps it from the validators cannot block the account for good.
func defaultTimeoutHeight(cmd *cobra.Command, clientCtx client.Context) {
	// The commands right under tx work on a transaction that exists.
	if clientCtx.Client == nil || cmd.Flag(flags.FlagTimeoutHeight) == nil || cmd.Parent().Name() == "tx" || slices.ContainsFunc([]string{
		flags.FlagTimeoutHeight, flags.TimeoutDuration, flags.FlagOffline, flags.FlagGenerateOnly, flags.FlagDryRun, flags.FlagAux,
	}, cmd.Flags().Changed) {
		return
	}
	// The command reports a node that is away, after any fault in its arguments.
	if info, err := clientCtx.Client.ABCIInfo(cmd.Context()); err == nil {
		clientCtx.Viper.SetDefault(flags.FlagTimeoutHeight, info.Response.LastBlockHeight+timeoutBlocks)
	}
}

// SignedLater reports whether a command's transaction is sent at some later time, by
// its signers or by a vote. No clock may start for it that nobody has asked for.
func SignedLater(cmd *cobra.Command) bool {
	return slices.ContainsFunc([]string{flags.FlagGenerateOnly, flags.FlagAux, "proposal"}, func(name string) bool {
		on, _ := cmd.Flags().GetBool(name) // A command may lack the flag.
		return on
	})
}
