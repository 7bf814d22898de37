// Package keeper implements x/queue: proven queues between chains, their
// routing, and the life of a connection.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

// packetKey is a connected chain and a sequence in one of its queues.
type packetKey = collections.Pair[string, uint64]

// Keeper holds the module's state. No value in its store may be empty: ICS-23
// cannot prove a key absent if its neighbour has an empty value.
type Keeper struct {
	cdc      codec.BinaryCodec
	clients  types.ClientKeeper
	accounts types.AccountKeeper
	bank     types.BankKeeper
	gate     authority.Gate
	router   *types.Router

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
	// highWater is the highest revision and height before a restart that lowered either.
	highWater collections.Item[clienttypes.Height]
	// couriers maps the last sequence of a received batch to who delivered it.
	couriers collections.Map[packetKey, types.Courier]
	// fees holds what is left of an outgoing packet's relay fee.
	fees collections.Map[packetKey, types.HeldFee]
	// deposits maps a neighbour and a denomination to what pays for forwarding its packets.
	deposits collections.Map[collections.Pair[string, string], math.Int]
	// backlogs counts the packets in the first chain's out queue that came from the second.
	backlogs collections.Map[collections.Pair[string, string], uint64]
	// due indexes Connection.ShutdownAt and HeldFee.ReturnAt by time.
	due collections.Map[dueKey, bool]
}

// Config is what a keeper is made of.
type Config struct {
	Codec   codec.BinaryCodec
	Store   store.KVStoreService
	Clients types.ClientKeeper
	Roles   types.RolesKeeper
	// Accounts and Bank hold relay fees. Without them none can be set.
	Accounts types.AccountKeeper
	Bank     types.BankKeeper
}

// NewKeeper is New for a chain without relay fees.
func NewKeeper(cdc codec.BinaryCodec, service store.KVStoreService, clients types.ClientKeeper, roles types.RolesKeeper) *Keeper {
	return New(Config{Codec: cdc, Store: service, Clients: clients, Roles: roles})
}

// New returns a keeper with an empty router. It panics on bad wiring.
func New(cfg Config) *Keeper {
	if cfg.Codec == nil || cfg.Store == nil || cfg.Clients == nil || (cfg.Accounts == nil) != (cfg.Bank == nil) {
		panic("x/queue needs a codec, a store, the client keeper, and both or neither of the account and bank keepers")
	}
	cdc, service := cfg.Codec, cfg.Store
	names := collections.PairKeyCodec(collections.StringKey, collections.StringKey)
	times := collections.TripleKeyCodec(collections.Uint64Key, collections.StringKey, collections.Uint64Key)
	sb := collections.NewSchemaBuilder(service)
	packets := collections.PairKeyCodec(collections.StringKey, collections.Uint64Key)
	k := &Keeper{
		cdc: cdc, clients: cfg.Clients, accounts: cfg.Accounts, bank: cfg.Bank, gate: authority.NewGate(cfg.Roles, types.ModuleName), router: types.NewRouter(),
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
		highWater:    collections.NewItem(sb, types.HighWaterPrefix, "high_water", codec.CollValue[clienttypes.Height](cdc)),
		couriers:     collections.NewMap(sb, types.CouriersPrefix, "couriers", packets, codec.CollValue[types.Courier](cdc)),
		fees:         collections.NewMap(sb, types.FeesPrefix, "fees", packets, codec.CollValue[types.HeldFee](cdc)),
		deposits:     collections.NewMap(sb, types.DepositsPrefix, "deposits", names, sdk.IntValue),
		backlogs:     collections.NewMap(sb, types.BacklogsPrefix, "backlogs", names, collections.Uint64Value),
		due:          collections.NewMap(sb, types.DuePrefix, "due", times, collections.BoolValue),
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
		if err := k.cancelShutdown(ctx, conn); err != nil {
			return err
		}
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
	events.Emit(ctx, types.EventConnection, "chain_id", conn.ChainID, "client_id", conn.ClientID, "state", state.String())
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

// valuesFrom returns up to limit values of one chain, from a sequence on.
func valuesFrom[V any](ctx context.Context, m collections.Map[packetKey, V], chainID string, from uint64, limit int) ([]V, error) {
	var values []V
	err := m.Walk(ctx, span(chainID, from, noEnd), func(_ packetKey, value V) (bool, error) {
		values = append(values, value)
		return len(values) == limit, nil
	})
	return values, err
}
