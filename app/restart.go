package app

import (
	"context"
	"strconv"

	sdk "github.com/cosmos/cosmos-sdk/types"
	grpctypes "github.com/cosmos/cosmos-sdk/types/grpc"
	"google.golang.org/grpc/metadata"
)

// From a start until its first commit, the SDK takes the chain to be at height 0.
// It then checks signatures as at genesis, so refuses them, and answers no gRPC query.

// lastBlockHeader gives a transaction that is checked or simulated in that time the last block's header.
type lastBlockHeader struct{ app *App }

func (d lastBlockHeader) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	if ctx.BlockHeight() == 0 && ctx.IsCheckTx() {
		last := d.app.loadedState()
		ctx = ctx.WithBlockHeader(last.BlockHeader()).WithHeaderInfo(last.HeaderInfo())
	}
	return next(ctx, tx, simulate)
}

// atLastBlock has a gRPC query of that time ask for the last block by its height.
func (app *App) atLastBlock(ctx context.Context) context.Context {
	if app.queries.Store == nil || app.queries.committed.Load() != 0 {
		return ctx
	}
	md, _ := metadata.FromIncomingContext(ctx)
	if asked := md.Get(grpctypes.GRPCBlockHeightHeader); len(asked) == 1 && asked[0] != "0" {
		return ctx
	}
	md = metadata.Join(md)
	md.Set(grpctypes.GRPCBlockHeightHeader, strconv.FormatInt(app.queries.LatestVersion(), 10))
	return metadata.NewIncomingContext(ctx, md)
}
