package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
)

const (
	// gasAdjustment covers state that changes between a simulation and the block.
	gasAdjustment = 1.5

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
		// --node is applied by now. Left marked, it would have the SDK replace the client.
		if flag := cmd.Flags().Lookup(flags.FlagNode); flag != nil {
			flag.Changed = false
		}
		return client.SetCmdClientContext(cmd, clientCtx)
	}
	return cmd
}

// confirmingNode makes the default broadcast mode wait for the block. The SDK
// alone reports success as soon as the mempool has answered, whatever it said.
type confirmingNode struct{ *rpchttp.HTTP }

func (n confirmingNode) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	accepted, err := n.HTTP.BroadcastTxSync(ctx, tx)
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
