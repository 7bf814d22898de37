package keeper

import (
	"cmp"
	"context"
	"errors"
	"math"

	"cosmossdk.io/collections"
	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// InitGenesis imports a valid state.
func (k *Keeper) InitGenesis(goCtx context.Context, state *types.GenesisState) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	inDoubt, err := nameDoubt(ctx, state)
	if err != nil {
		return err
	}
	k.openFeeAccount(ctx)
	name := cmp.Or(state.Params.LocalChainID, ctx.ChainID())
	err = errors.Join(types.ValidateChainID(name), k.params.Set(ctx, state.Params), k.importHighWater(ctx, state))
	for _, g := range state.Connections {
		if g.Connection.ChainID == name {
			return types.ErrInvalidRequest.Wrapf("%s is this chain, and one that it is connected to", name)
		}
		g.Connection.NameUnproven = g.Connection.NameUnproven || inDoubt(&g.Connection)
		err = errors.Join(err, k.importConnection(ctx, &g))
	}
	for _, deposit := range state.Deposits {
		err = errors.Join(err, k.deposits.Set(ctx, collections.Join(deposit.ChainID, deposit.Amount.Denom), deposit.Amount.Amount))
	}
	for _, route := range state.Routes {
		err = errors.Join(err, k.setRoute(ctx, route))
	}
	for _, introducer := range state.Introducers {
		err = errors.Join(err, k.introducers.Set(ctx, introducer.ChainID, introducer))
	}
	return err
}

func (k *Keeper) importConnection(ctx context.Context, g *types.ConnectionGenesis) error {
	conn, id := &g.Connection, g.Connection.ChainID
	raiseVersion(conn)
	conn.ForwardedLength = 0
	err := k.countBacklogs(ctx, conn, g.OutEntries, 1)
	err = errors.Join(err, k.connections.Set(ctx, id, *conn), k.schedule(ctx, conn.ShutdownAt, collections.Join(id, shutdownSequence)))
	if g.Connection.AbandonBelow != 0 {
		err = errors.Join(err, k.abandoning.Set(ctx, id, true))
	}
	for _, entry := range g.OutEntries {
		err = errors.Join(err, k.out.set(ctx, id, entry.Packet.Sequence, &entry))
	}
	for _, entry := range g.InEntries {
		err = errors.Join(err, k.in.set(ctx, id, entry.Receipt.Sequence, &entry))
	}
	for _, receipt := range g.Settled {
		err = errors.Join(err, k.settled.Set(ctx, collections.Join(id, receipt.Sequence), receipt.Result))
	}
	for _, packet := range g.Awaiting {
		err = errors.Join(err, k.awaiting.Set(ctx, collections.Join(id, packet.Sequence), packet))
	}
	for _, batch := range g.ProvenBatches {
		err = errors.Join(err, k.provenAt.Set(ctx, collections.Join(id, batch.LastSequence), batch.Height))
	}
	for _, courier := range g.Couriers {
		err = errors.Join(err, k.couriers.Set(ctx, collections.Join(id, courier.Last), courier))
	}
	for _, held := range g.Fees {
		key := collections.Join(id, held.Sequence)
		err = errors.Join(err, k.fees.Set(ctx, key, held), k.schedule(ctx, held.ReturnAt, key))
	}
	return err
}

// ExportGenesis returns all of the module's state.
func (k *Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	params, paramsErr := k.params.Get(ctx)
	routes, routesErr := k.routes(ctx)
	here := sdk.UnwrapSDKContext(ctx)
	state := &types.GenesisState{
		Params: params, Routes: routes, ExportedName: cmp.Or(params.LocalChainID, here.ChainID()), ExportedAt: new(clienttypes.GetSelfHeight(here)),
	}
	mark, marked, markErr := find(k.highWater.Get(ctx))
	if marked {
		state.HighWater = &mark
	}
	return state, errors.Join(paramsErr, routesErr, markErr,
		k.deposits.Walk(ctx, nil, func(key collections.Pair[string, string], amount sdkmath.Int) (bool, error) {
			state.Deposits = append(state.Deposits, newDeposit(key, amount))
			return false, nil
		}),
		k.connections.Walk(ctx, nil, func(_ string, conn types.Connection) (bool, error) {
			g, err := k.exportConnection(ctx, conn)
			state.Connections = append(state.Connections, *g)
			return false, err
		}),
		k.introducers.Walk(ctx, nil, func(_ string, introducer types.Introducer) (bool, error) {
			state.Introducers = append(state.Introducers, introducer)
			return false, nil
		}),
	)
}

func (k *Keeper) exportConnection(ctx context.Context, conn types.Connection) (*types.ConnectionGenesis, error) {
	out, outErr := k.out.list(ctx, conn.ChainID, 0, noEnd, math.MaxInt, math.MaxInt)
	in, inErr := k.in.list(ctx, conn.ChainID, 0, noEnd, math.MaxInt, math.MaxInt)
	fees, feesErr := valuesFrom(ctx, k.fees, conn.ChainID, 0, math.MaxInt)
	couriers, couriersErr := valuesFrom(ctx, k.couriers, conn.ChainID, 0, math.MaxInt)
	g, all := &types.ConnectionGenesis{Connection: conn, OutEntries: out, InEntries: in, Fees: fees, Couriers: couriers}, span(conn.ChainID, 0, noEnd)
	return g, errors.Join(outErr, inErr, feesErr, couriersErr,
		k.settled.Walk(ctx, all, func(key packetKey, result types.Result) (bool, error) {
			g.Settled = append(g.Settled, types.Receipt{Sequence: key.K2(), Result: result})
			return false, nil
		}),
		k.awaiting.Walk(ctx, all, func(_ packetKey, packet types.Packet) (bool, error) {
			g.Awaiting = append(g.Awaiting, packet)
			return false, nil
		}),
		k.provenAt.Walk(ctx, all, func(key packetKey, height clienttypes.Height) (bool, error) {
			g.ProvenBatches = append(g.ProvenBatches, types.ProvenBatch{LastSequence: key.K2(), Height: height})
			return false, nil
		}),
	)
}
