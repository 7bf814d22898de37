package executor

import (
	"context"
	"fmt"
	"slices"

	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/types/query"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"

	"github.com/missive-zone/missive/x/endpoint/types"
)

// maxGas returns the most gas that options may ask of one transaction. A quarter of the block is left for the rest of it.
func (j *job) maxGas() uint64 {
	if block := j.blockGas.Load(); block > 0 {
		return min(j.cfg.MaxGas, block-block/4)
	}
	return j.cfg.MaxGas
}

func (j *job) readBlockGas(ctx context.Context) error {
	res, err := consensustypes.NewQueryClient(j.To).Params(ctx, &consensustypes.QueryParamsRequest{})
	if err == nil {
		j.blockGas.Store(uint64(max(res.GetParams().GetBlock().GetMaxGas(), 0)))
	}
	return err
}

// published returns the executor's price for the route, or nil if it has none.
func (j *job) published(ctx context.Context) (*types.Price, error) {
	for req := (&types.QueryWorkerRequest{Worker: j.address}); ; {
		res, err := j.From.Query.Worker(ctx, req)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(res.Prices, func(p types.WorkerPrice) bool { return p.DstEid == j.To.EID }); i >= 0 {
			return &res.Prices[i].Price, nil
		}
		if req.Pagination = (&query.PageRequest{Key: res.Pagination.GetNextKey()}); len(req.Pagination.Key) == 0 {
			return nil, nil
		}
	}
}

// keepTerms lowers a published offer to what the executor can do, so that the source refuses the rest and takes no fee for it.
func (j *job) keepTerms(ctx context.Context) error {
	if err := j.readBlockGas(ctx); err != nil {
		return err
	}
	offered, err := j.published(ctx)
	if offered == nil {
		return err
	}
	possible := offered.Normalize()
	if possible.MaxGas = min(possible.MaxGas, j.maxGas()); j.denom == "" {
		possible.MaxValue = math.ZeroInt()
	}
	if possible.MaxGas == offered.MaxGas && possible.MaxValue.Equal(offered.Normalize().MaxValue) {
		return nil
	}
	cause := fmt.Sprintf("its price offers %d gas and a value of %s, and max_gas, denom and the blocks of %s allow %d and %s",
		offered.MaxGas, offered.MaxValue, j.To.ChainID(), possible.MaxGas, possible.MaxValue)
	if _, err := j.From.Signer.Send(ctx, &types.MsgSetPrice{Worker: j.address, DstEid: j.To.EID, Price: &possible}); err != nil {
		return fmt.Errorf("%s; lowering the offer failed: %w", cause, err)
	}
	j.Log.Warn("lowered the executor's offer to what it can do", "cause", cause)
	return nil
}
