// Package keeper implements x/queue: proven queues between chains, their
// routing, and the life of a connection.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// packetKey is a connected chain and a sequence in one of its queues.
type packetKey = collections.Pair[string, uint64]

// Keeper holds the module's state. No value in its store may be empty: ICS-23
// cannot prove a key absent if its neighbour has an empty value.
type Keeper struct {
	cdc     codec.BinaryCodec
	clients types.ClientKeeper
	roles   types.RolesKeeper
	router  *types.Router

	// out and in are the queues themselves, under the draft's "ibc:" keys.
	out queue[types.OutEntry, *types.OutEntry]
	in  queue[types.InEntry, *types.InEntry]

	params collections.Item[types.Params]
	// connections maps a chain id to its record. A record is never deleted.
	connections collections.Map[string, types.Connection]
	// settled holds the result of a packet that is still in the out queue.
	settled collections.Map[packetKey, types.Result]
	// awaiting holds a packet from its "forwarded" receipt until its result.
	awaiting collections.Map[packetKey, types.Packet]
	// provenAt maps the last sequence of a received batch to its proof height.
	provenAt collections.Map[packetKey, clienttypes.Height]
	// listedRoutes maps a chain id to its gateway.
	listedRoutes collections.Map[string, string]
	// prefixRoutes holds the routes that end in '*', longest first, so that one read finds a match.
	prefixRoutes collections.Item[types.RouteList]
	// introducers maps a hub to the chains that it may introduce.
	introducers collections.Map[string, types.Introducer]
	// abandoning indexes the connections whose AbandonBelow is set.
	abandoning collections.Map[string, bool]
}

// NewKeeper returns a keeper with an empty router.
func NewKeeper(cdc codec.BinaryCodec, service store.KVStoreService, clients types.ClientKeeper, roles types.RolesKeeper) *Keeper {
	sb := collections.NewSchemaBuilder(service)
	packets := collections.PairKeyCodec(collections.StringKey, collections.Uint64Key)
	k := &Keeper{
		cdc: cdc, clients: clients, roles: roles, router: types.NewRouter(),
		out:          queue[types.OutEntry, *types.OutEntry]{service, types.OutKey},
		in:           queue[types.InEntry, *types.InEntry]{service, types.InKey},
		params:       collections.NewItem(sb, types.ParamsPrefix, "params", codec.CollValue[types.Params](cdc)),
		connections:  collections.NewMap(sb, types.ConnectionsPrefix, "connections", collections.StringKey, codec.CollValue[types.Connection](cdc)),
		settled:      collections.NewMap(sb, types.SettledPrefix, "settled", packets, codec.CollValue[types.Result](cdc)),
		awaiting:     collections.NewMap(sb, types.AwaitingPrefix, "awaiting", packets, codec.CollValue[types.Packet](cdc)),
		provenAt:     collections.NewMap(sb, types.ProvenAtPrefix, "proven_at", packets, codec.CollValue[clienttypes.Height](cdc)),
		listedRoutes: collections.NewMap(sb, types.ListedRoutesPrefix, "listed_routes", collections.StringKey, collections.StringValue),
		prefixRoutes: collections.NewItem(sb, types.PrefixRoutesPrefix, "prefix_routes", codec.CollValue[types.RouteList](cdc)),
		introducers:  collections.NewMap(sb, types.IntroducersPrefix, "introducers", collections.StringKey, codec.CollValue[types.Introducer](cdc)),
		abandoning:   collections.NewMap(sb, types.AbandoningPrefix, "abandoning", collections.StringKey, collections.BoolValue),
	}
	if _, err := sb.Build(); err != nil {
		panic(err)
	}
	return k
}

// Router is where applications register while the app is wired.
func (k *Keeper) Router() *types.Router { return k.router }

// Params returns the parameters, with LocalChainID filled in.
func (k *Keeper) Params(ctx context.Context) (types.Params, error) {
	params, err := k.params.Get(ctx)
	if params.LocalChainID == "" {
		params.LocalChainID = sdk.UnwrapSDKContext(ctx).ChainID()
	}
	return params, err
}

// Connection returns the record of a registered chain, in any state.
func (k *Keeper) Connection(ctx context.Context, chainID string) (types.Connection, error) {
	conn, found, err := find(k.connections.Get(ctx, chainID))
	if err == nil && !found {
		err = types.ErrUnknownChain.Wrapf("%.60s", chainID)
	}
	return conn, err
}

// setConnection stores a record, and closes the connection if that change drained it.
func (k *Keeper) setConnection(ctx sdk.Context, conn *types.Connection) error {
	if conn.State != types.StateOpen && conn.State != types.StateClosed && conn.PeerRound >= conn.Round && conn.Drained() {
		setState(ctx, conn, types.StateClosed)
	}
	return k.connections.Set(ctx, conn.ChainID, *conn)
}

// updateConnection changes the stored record. An application may send packets,
// so a copy read before calling one must never be written back.
func (k *Keeper) updateConnection(ctx sdk.Context, chainID string, change func(*types.Connection) error) error {
	conn, err := k.Connection(ctx, chainID)
	if err != nil {
		return err
	}
	if err := change(&conn); err != nil {
		return err
	}
	return k.setConnection(ctx, &conn)
}

func setState(ctx sdk.Context, conn *types.Connection, state types.ConnectionState) {
	conn.State = state
	ctx.EventManager().EmitEvent(sdk.NewEvent(types.EventConnection,
		sdk.NewAttribute("chain_id", conn.ChainID),
		sdk.NewAttribute("client_id", conn.ClientID),
		sdk.NewAttribute("state", state.String()),
	))
}

// find turns a collection's "not found" into a flag.
func find[V any](value V, err error) (V, bool, error) {
	if errors.Is(err, collections.ErrNotFound) {
		return value, false, nil
	}
	return value, err == nil, err
}

// span selects the keys of one chain from first up to but not including end.
func span(chainID string, first, end uint64) *collections.PairRange[string, uint64] {
	return collections.NewPrefixedPairRange[string, uint64](chainID).StartInclusive(first).EndExclusive(end)
}
