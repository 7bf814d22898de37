package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
)

const (
	// gasAdjustment covers state that changes between a simulation and the block.
	gasAdjustment = 1.5

	// timeoutBlocks is five minutes or more at the default pace, which leaves time for prompts.
	timeoutBlocks = 1500

	confirmTimeout  = time.Minute
	confirmInterval = 50 * time.Millisecond
)

// WithSigner is WithClient for commands that send transactions. They estimate
// their gas unless told otherwise, and exit non-zero if the chain refuses them.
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

		if node, ok := clientCtx.Client.(*rpchttp.HTTP); ok {
			clientCtx = clientCtx.WithClient(confirmingNode{node})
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

// confirmingNode makes the default broadcast mode wait for the block. The SDK
// alone reports success as soon as the mempool has answered, whatever it said.
type confirmingNode struct{ *rpchttp.HTTP }

func (n confirmingNode) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	accepted, err := n.HTTP.BroadcastTxSync(ctx, tx)
	if errors.Is(err, chain.ErrUnreachable) {
		return nil, fmt.Errorf("%w; it may still run, so check with `missived query tx %X`", err, tx.Hash())
	}
	if err != nil {
		return nil, err
	}
	if accepted.Code != 0 {
		return nil, fmt.Errorf("the chain refused the transaction: %s", accepted.Log)
	}

	ctx, cancel := context.WithTimeout(ctx, confirmTimeout)
	defer cancel()
	for {
		included, err := n.Tx(ctx, accepted.Hash, false)
		switch {
		case err == nil && included.TxResult.Code != 0:
			return nil, fmt.Errorf("transaction %s failed: %s", accepted.Hash, included.TxResult.Log)
		case err == nil, strings.Contains(err.Error(), "indexing is disabled"):
			return accepted, nil
		case ctx.Err() != nil:
			return nil, fmt.Errorf("transaction %[1]s is in no block after %[2]s and may still run; check with `missived query tx %[1]s`",
				accepted.Hash, confirmTimeout)
		}
		time.Sleep(confirmInterval)
	}
}
