package app

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	capabilitytypes "github.com/cosmos/ibc-go/modules/capability/types"
)

// CometBFT makes one call to the app at a time, but gRPC goes round it, and a
// simulation shares memory with blocks: the cache of the working state, and
// ibc-go's map of capabilities. One that a block overtook would leave a stale
// value there, and the node would fork or let a balance be spent twice. So a
// simulation runs alone, under App.working.

// Simulate runs a transaction and keeps nothing of it.
func (app *App) Simulate(tx []byte) (sdk.GasInfo, *sdk.Result, error) {
	defer app.beginSimulation()()
	return app.BaseApp.Simulate(tx)
}

// beginSimulation has simulations queue among themselves, so that a block waits for one at most.
func (app *App) beginSimulation() (end func()) {
	app.simulating.Lock()
	app.working.Lock()
	return func() {
		app.working.Unlock()
		app.simulating.Unlock()
	}
}

// Query answers an ABCI query, which may also come by gRPC.
func (app *App) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if err := app.checkRequest(req.Path, req.Data); err != nil {
		return sdkerrors.QueryResult(sdkerrors.ErrInvalidRequest.Wrap(err.Error()), false), nil
	}
	switch path := baseapp.SplitABCIQueryPath(req.Path); {
	case len(path) > 1 && path[0] == baseapp.QueryPathApp && path[1] == "simulate":
		defer app.beginSimulation()()
	case len(path) > 0 && path[0] == baseapp.QueryPathStore:
		app.working.RLock()
		defer app.working.RUnlock()
	}
	return app.BaseApp.Query(ctx, req)
}

// CheckTx decides whether a transaction may enter the mempool.
func (app *App) CheckTx(req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	app.working.RLock()
	defer app.working.RUnlock()
	return app.BaseApp.CheckTx(req)
}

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

// simulationGuard prepares the state of a simulation, and leaves any other run alone.
type simulationGuard struct{ app *App }

func (g simulationGuard) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	if !simulate {
		return next(ctx, tx, simulate)
	}
	// Until a block is committed, a simulated channel could take the number of a
	// capability that the block has made, and so its place in ibc-go's map.
	key := g.app.StoreKey(capabilitytypes.StoreKey)
	if index := g.app.CommitMultiStore().GetKVStore(key).Get(capabilitytypes.KeyIndex); index != nil {
		ctx.MultiStore().GetKVStore(key).Set(capabilitytypes.KeyIndex, index)
	}
	// The SDK sets no limit, and the next block has to wait.
	if block := ctx.ConsensusParams().Block; block != nil && block.MaxGas > 0 {
		ctx = ctx.WithGasMeter(storetypes.NewGasMeter(uint64(block.MaxGas)))
	}
	return next(ctx, tx, simulate)
}
