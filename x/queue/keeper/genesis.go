package keeper

import (
	"context"
	"errors"
	"math"

	"cosmossdk.io/collections"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// InitGenesis imports a valid state.
func (k *Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	err := k.params.Set(ctx, state.Params)
	for i := range state.Connections {
		err = errors.Join(err, k.importConnection(ctx, &state.Connections[i]))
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
	id := g.Connection.ChainID
	err := k.connections.Set(ctx, id, g.Connection)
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
	return err
}

// ExportGenesis returns all of the module's state.
func (k *Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	params, paramsErr := k.params.Get(ctx)
	routes, routesErr := k.routes(ctx)
	state := &types.GenesisState{Params: params, Routes: routes}
	return state, errors.Join(paramsErr, routesErr,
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
	g, all := &types.ConnectionGenesis{Connection: conn, OutEntries: out, InEntries: in}, span(conn.ChainID, 0, noEnd)
	return g, errors.Join(outErr, inErr,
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
