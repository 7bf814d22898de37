package chainnode

import (
	"context"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/transferindex"
	"github.com/missive-zone/missive/pkg/transfers"
)

const (
	flagTransferIndex     = "transfers.index"
	flagTransferRetention = "transfers.retention"
)

func addTransferFlags(cmd *cobra.Command) {
	cmd.Flags().Bool(flagTransferIndex, true, "keep the records that \"query transfers\" reads")
	cmd.Flags().Duration(flagTransferRetention, transfers.DefaultRetention, "how long to keep each of those records, or 0s for ever")
}

// finalized is a block that has run, and waits for its commit.
type finalized struct {
	block   *abci.RequestFinalizeBlock
	results *abci.ResponseFinalizeBlock
}

// openTransfers has the node keep its index of transfers, and answer from it.
func (a *runningApp) openTransfers(home *server.Context, config serverconfig.Config) (err error) {
	a.transfers, err = transferindex.Open(a.db, a.log, a.ChainID(), transferindex.Config{
		Enable: home.Viper.GetBool(flagTransferIndex), Retention: home.Viper.GetDuration(flagTransferRetention),
	})
	if err != nil {
		return err
	}
	a.indexesAll = len(config.IndexEvents) == 0
	transfers.RegisterQueryServer(a.GRPCQueryRouter(), a.transfers)
	a.CreditKeeper.SetIndex(a.transfers)
	return nil
}

// FinalizeBlock runs a block, and keeps its events for Commit.
func (a *runningApp) FinalizeBlock(block *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	results, err := a.App.FinalizeBlock(block)
	if err != nil {
		return nil, err
	}
	if a.indexesAll {
		transferindex.Lighten(results)
	}
	a.finalized = finalized{block, results}
	return results, nil
}

// RegisterAPIRoutes adds the REST routes of the modules and of the index.
func (a *runningApp) RegisterAPIRoutes(rest *api.Server, config serverconfig.APIConfig) {
	a.App.RegisterAPIRoutes(rest, config)
	// It fails only for a connection that it would have to open.
	_ = transfers.RegisterQueryHandlerClient(context.Background(), rest.GRPCGatewayRouter, transfers.NewQueryClient(rest.ClientCtx))
}
