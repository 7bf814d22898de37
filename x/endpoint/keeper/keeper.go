// Package keeper holds the state and rules of x/endpoint.
package keeper

import (
	"context"
	"errors"
	"strconv"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
)

// Keeper is the endpoint. Its exported methods are those that a module needs
// as an app; one that fails changes nothing.
type Keeper struct {
	gate   authority.Gate
	bank   types.BankKeeper
	proofs types.ProofKeeper
	queue  types.QueueKeeper
	apps   map[packet.Address]types.App
	// resolvers are asked, in order, about an address that is not in apps.
	resolvers []types.Resolver

	// Keys are concatenations of fixed-width parts: see keys.go. In the registry
	// and in configs, the zero address stands for the defaults.

	eid    collections.Item[uint64]
	params collections.Item[types.Params]
	// eid → the chain that it stands for
	remotes collections.Map[uint32, string]
	// position in the registry → name
	libraryOrder collections.Map[uint64, string]
	// name → library
	libraries collections.Map[string, types.Library]
	// app, remote eid → chosen libraries
	choices collections.Map[[]byte, types.LibraryChoice]
	// library, side, app, remote eid → configuration
	configs collections.Map[[]byte, types.LibraryConfig]

	// GUID → types.CommitmentValue
	commitments collections.Map[[]byte, []byte]
	// GUID → the packet, for its workers
	sent collections.Map[[]byte, types.SentPacket]
	// path → last nonce sent, and the revision of that send
	outbound collections.Map[[]byte, numberPair]
	// destination eid, revision → path; one entry for each path
	revisions    collections.Map[[]byte, []byte]
	lastRevision collections.Item[uint64]

	// worker, destination eid, revision → path; one entry for each worker of each path
	assigned collections.Map[[]byte, []byte]
	// path, worker → that revision
	assignments collections.Map[[]byte, uint64]
	// worker, destination eid, sequence → order
	orders    collections.Map[[]byte, types.Order]
	lastOrder collections.Item[uint64]
	// GUID, payer, order, handler, for each delivery here that paid value
	payments collections.KeySet[[]byte]
	// when the chain began to record those; absent if it always has
	paymentsSince collections.Item[uint64]

	// path → lazy nonce, inbound nonce
	inbound collections.Map[[]byte, numberPair]
	// path, nonce → payload hash or the nil hash; an empty slot has no entry
	slots collections.Map[[]byte, []byte]
	// path, one end of a run of filled slots beyond the first gap → its other end
	runs collections.Map[[]byte, uint64]
	// library, header hash, DVN, payload hash → confirmations
	attestations collections.Map[[]byte, uint64]

	// from, GUID, index, to → sequence while it waits, then 0
	composes collections.Map[[]byte, uint64]
	// sequence → waiting compose
	composeQueue collections.Map[uint64, types.Compose]
	lastCompose  collections.Item[uint64]

	// app → delegate
	delegates collections.Map[[]byte, []byte]
	// app, remote eid → peer and enforced options
	peers collections.Map[[]byte, types.Peer]
	// app, id → message
	inbox collections.Map[[]byte, types.InboxMessage]
	// app → last id
	inboxCounters collections.Map[[]byte, uint64]

	// worker, destination eid → price
	prices collections.Map[collections.Pair[[]byte, uint32], types.WorkerPrice]
	// worker, denomination → amount held for it in the module's account
	earnings collections.Map[[]byte, math.Int]
	// worker → who acts for it, if it has named another key
	workerKeys collections.Map[[]byte, types.WorkerKey]
	// DVN → committee
	multisigs collections.Map[[]byte, types.Multisig]
	// DVN, instruction hash
	usedInstructions collections.KeySet[[]byte]

	// time, kind, subject → for a sent packet, how often its destination has been asked
	reviews collections.Map[[]byte, uint64]
	// GUID of a sent packet → when its destination reported it closed
	closed collections.Map[[]byte, uint64]
	// chain → questions and reports that have no result yet
	unsettled collections.Map[string, uint64]
}

// Config is what the keeper needs from the app.
type Config struct {
	Codec  codec.BinaryCodec
	Store  store.KVStoreService
	Roles  types.RolesKeeper
	Bank   types.BankKeeper
	Proofs types.ProofKeeper
	// Queue, if set, lets sent packets expire. Register QueueApp with it under types.PacketType.
	Queue types.QueueKeeper
}

// NewKeeper is New with its parts as arguments.
func NewKeeper(cdc codec.BinaryCodec, service store.KVStoreService, roles types.RolesKeeper, bank types.BankKeeper, proofs types.ProofKeeper) *Keeper {
	return New(Config{Codec: cdc, Store: service, Roles: roles, Bank: bank, Proofs: proofs})
}

// New returns the keeper. It panics on bad wiring.
func New(c Config) *Keeper {
	if c.Bank == nil || c.Proofs == nil {
		panic("x/endpoint needs a bank keeper and a proof keeper")
	}
	sb := collections.NewSchemaBuilder(c.Store)
	at, bytesKey, number := collections.NewPrefix[int], collections.BytesKey, collections.Uint64Value
	k := &Keeper{
		gate: authority.NewGate(c.Roles, types.ModuleName), bank: c.Bank, proofs: c.Proofs, queue: c.Queue, apps: map[packet.Address]types.App{},

		commitments:  collections.NewMap(sb, at(types.CommitmentPrefix), "commitments", bytesKey, collections.BytesValue),
		sent:         collections.NewMap(sb, at(types.SentPrefix), "sent", bytesKey, codec.CollValue[types.SentPacket](c.Codec)),
		outbound:     collections.NewMap(sb, at(3), "outbound", bytesKey, numberPairValue),
		revisions:    collections.NewMap(sb, at(4), "revisions", bytesKey, collections.BytesValue),
		lastRevision: collections.NewItem(sb, at(5), "last_revision", number),

		inbound:      collections.NewMap(sb, at(types.InboundPrefix), "inbound", bytesKey, numberPairValue),
		slots:        collections.NewMap(sb, at(types.SlotsPrefix), "slots", bytesKey, collections.BytesValue),
		runs:         collections.NewMap(sb, at(12), "runs", bytesKey, number),
		attestations: collections.NewMap(sb, at(13), "attestations", bytesKey, number),
		composes:     collections.NewMap(sb, at(14), "composes", bytesKey, number),
		composeQueue: collections.NewMap(sb, at(15), "compose_queue", collections.Uint64Key, codec.CollValue[types.Compose](c.Codec)),
		lastCompose:  collections.NewItem(sb, at(16), "last_compose", number),

		eid:          collections.NewItem(sb, at(types.EIDPrefix), "eid", number),
		params:       collections.NewItem(sb, at(21), "params", codec.CollValue[types.Params](c.Codec)),
		remotes:      collections.NewMap(sb, at(types.RemotesPrefix), "remotes", collections.Uint32Key, collections.StringValue),
		libraryOrder: collections.NewMap(sb, at(23), "library_order", collections.Uint64Key, collections.StringValue),
		libraries:    collections.NewMap(sb, at(24), "libraries", collections.StringKey, codec.CollValue[types.Library](c.Codec)),
		choices:      collections.NewMap(sb, at(25), "choices", bytesKey, codec.CollValue[types.LibraryChoice](c.Codec)),
		configs:      collections.NewMap(sb, at(26), "configs", bytesKey, codec.CollValue[types.LibraryConfig](c.Codec)),

		delegates:     collections.NewMap(sb, at(30), "delegates", bytesKey, collections.BytesValue),
		peers:         collections.NewMap(sb, at(31), "peers", bytesKey, codec.CollValue[types.Peer](c.Codec)),
		inbox:         collections.NewMap(sb, at(32), "inbox", bytesKey, codec.CollValue[types.InboxMessage](c.Codec)),
		inboxCounters: collections.NewMap(sb, at(33), "inbox_counters", bytesKey, number),

		prices: collections.NewMap(sb, at(40), "prices",
			collections.PairKeyCodec(bytesKey, collections.Uint32Key), codec.CollValue[types.WorkerPrice](c.Codec)),
		earnings:         collections.NewMap(sb, at(41), "earnings", bytesKey, sdk.IntValue),
		multisigs:        collections.NewMap(sb, at(42), "multisigs", bytesKey, codec.CollValue[types.Multisig](c.Codec)),
		usedInstructions: collections.NewKeySet(sb, at(43), "used_instructions", bytesKey),
		workerKeys:       collections.NewMap(sb, at(44), "worker_keys", bytesKey, codec.CollValue[types.WorkerKey](c.Codec)),

		assigned:      collections.NewMap(sb, at(60), "assigned", bytesKey, collections.BytesValue),
		assignments:   collections.NewMap(sb, at(61), "assignments", bytesKey, number),
		orders:        collections.NewMap(sb, at(62), "orders", bytesKey, codec.CollValue[types.Order](c.Codec)),
		lastOrder:     collections.NewItem(sb, at(63), "last_order", number),
		payments:      collections.NewKeySet(sb, at(64), "payments", bytesKey),
		paymentsSince: collections.NewItem(sb, at(65), "payments_since", number),

		reviews:   collections.NewMap(sb, at(50), "reviews", bytesKey, number),
		closed:    collections.NewMap(sb, at(51), "closed", bytesKey, number),
		unsettled: collections.NewMap(sb, at(52), "unsettled", collections.StringKey, number),
	}
	if _, err := sb.Build(); err != nil {
		panic(err)
	}
	return k
}

// EID returns this chain's endpoint id.
func (k *Keeper) EID(ctx context.Context) (uint32, error) {
	eid, err := k.eid.Get(ctx)
	return uint32(eid), err
}

// checkLocal returns an error unless a path ends on this chain.
func (k *Keeper) checkLocal(ctx context.Context, path packet.Path) error {
	eid, err := k.EID(ctx)
	if err == nil && path.DstEID != eid {
		return types.ErrInvalidEID.Wrapf("the packet is for endpoint %d, this is %d", path.DstEID, eid)
	}
	return err
}

// orZero turns a missing entry into the zero value.
func orZero[V any](value V, err error) (V, error) {
	if errors.Is(err, collections.ErrNotFound) {
		var zero V
		return zero, nil
	}
	return value, err
}

func height(ctx context.Context) uint64 { return uint64(sdk.UnwrapSDKContext(ctx).BlockHeight()) }

func now(ctx context.Context) uint64 {
	return uint64(max(sdk.UnwrapSDKContext(ctx).BlockTime().Unix(), 0))
}

func decimal[N uint16 | uint32 | uint64 | int](n N) string { return strconv.FormatUint(uint64(n), 10) }

func emitPacket(ctx context.Context, kind string, header packet.Header, attributes ...string) {
	events.Emit(ctx, kind, append([]string{types.AttributeGUID, header.GUID().String(), types.AttributeNonce, decimal(header.Nonce)}, attributes...)...)
}

func emitConfigured(ctx context.Context, setting string, app packet.Address, eid uint32) {
	events.Emit(ctx, types.EventConfigured, types.AttributeSetting, setting, types.AttributeApp, types.FormatOptionalAddress(app), types.AttributeEID, decimal(eid))
}

func consumeGas(ctx context.Context, amount uint64, purpose string) {
	sdk.UnwrapSDKContext(ctx).GasMeter().ConsumeGas(amount, purpose)
}
