package keeper

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// namedQueue is a queue that knows this chain by a name which outlasts its chain id.
type namedQueue interface {
	Name(ctx context.Context) (string, error)
}

// name is what the other chains of a round call this one. Like the chain id, it costs no gas.
func (k Keeper) name(ctx sdk.Context) string {
	queue, named := k.queue.(namedQueue)
	if !named {
		return ctx.ChainID()
	}
	name, err := queue.Name(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()))
	if err != nil {
		panic(err) // x/queue's genesis always stores its parameters.
	}
	return name
}
