package app

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// CometBFT makes one call to the app at a time, but gRPC goes round it. A
// simulation reads the working state through the cache that blocks use, and one
// that a block overtook would leave a stale value there: the node would then
// fork, or let a balance be spent twice. App.working keeps the two apart.

// FinalizeBlock runs a block.
func (app *App) FinalizeBlock(req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	app.working.Lock()
	defer app.working.Unlock()
	return app.BaseApp.FinalizeBlock(req)
}

// Commit stores the block's state, and shows it to queries.
func (app *App) Commit() (*abci.ResponseCommit, error) {
	app.working.Lock()
	defer app.working.Unlock()
	app.queries.committed.Store(0)
	response, err := app.BaseApp.Commit()
	if err == nil {
		app.queries.committed.Store(app.GetContextForCheckTx(nil).BlockHeight())
	}
	return response, err
}

// Simulate runs a transaction between blocks, and keeps nothing of it.
func (app *App) Simulate(tx []byte) (sdk.GasInfo, *sdk.Result, error) {
	app.working.RLock()
	defer app.working.RUnlock()
	return app.BaseApp.Simulate(tx)
}

// queryBetweenBlocks answers an ABCI query that came by gRPC. Its path may ask for a simulation.
func (app *App) queryBetweenBlocks(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	app.working.RLock()
	defer app.working.RUnlock()
	return app.Query(ctx, req)
}

// simulationLimit gives a simulation the gas of one block, where the SDK sets
// no limit. The next block has to wait for it.
type simulationLimit struct{}

func (simulationLimit) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	if block := ctx.ConsensusParams().Block; simulate && block != nil && block.MaxGas > 0 {
		ctx = ctx.WithGasMeter(storetypes.NewGasMeter(uint64(block.MaxGas)))
	}
	return next(ctx, tx, simulate)
}
