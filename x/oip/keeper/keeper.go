// Package keeper runs OIP v0.5 messages against a chain's state.
//
// Inside the package a refusal is an [oip.Error]. It gets its registered code
// where it leaves: in the message server, the packet handler and the send restriction.
package keeper

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	collcodec "cosmossdk.io/collections/codec"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/oip/types"
)

// Config is what the keeper needs from the app.
type Config struct {
	Codec   codec.BinaryCodec
	Store   store.KVStoreService
	Roles   types.RolesKeeper
	Bank    types.BankKeeper
	Staking types.StakingKeeper
	Queue   types.QueueKeeper
	// ModuleAccounts are all of the app's. No action takes from them or pays to them.
	ModuleAccounts []sdk.AccAddress
	// Bridges are the module accounts that pay a recipient of a user's choice, never in a block hook.
	// A restriction stops what they send; what other modules pay out always passes.
	Bridges []sdk.AccAddress
	// IsRefund reports whether a bridge has marked the context as that of a refund.
	IsRefund func(context.Context) bool

	// Accounts lets an action take locked coins. A chain with vesting accounts needs it.
	Accounts types.AccountKeeper
	// Tokens lets issuers regulate their own tokens.
	Tokens types.TokenKeeper
	// Essential returns the denominations that the chain cannot run without, beside
	// the staking token, each with what it pays for. None of them can be bound.
	Essential func(context.Context) (map[string]string, error)
}

type (
	pair = collections.Pair[string, string]
	// versionKey ends in a time, in Unix microseconds.
	versionKey = collections.Triple[string, string, int64]
)

// Keeper holds the state of x/oip.
type Keeper struct {
	gate     authority.Gate
	bank     types.BankKeeper
	staking  types.StakingKeeper
	queue    types.QueueKeeper
	isRefund func(context.Context) bool
	// These four may be nil.
	balances  types.BalanceKeeper
	accounts  types.AccountKeeper
	tokens    types.TokenKeeper
	essential func(context.Context) (map[string]string, error)
	// modules holds each module account's address, and whether it is a bridge.
	modules   map[string]bool
	verifiers map[oip.ProofType]types.ProofVerifier

	params collections.Item[types.Params]

	// documents, locks, bindings and charters are keyed by asset id, and regulations
	// and sweeps by types.Subject. What has no regulation is available.
	charters    collections.Map[string, types.Charter]
	documents   collections.Map[string, types.Document]
	regulations collections.Map[string, types.Regulation]
	locks       collections.Map[string, types.Lock]
	bindings    collections.Map[string, types.Binding]
	sweeps      collections.Map[string, types.Sweep]
	// boundDenoms counts the bindings of a denomination, so that an unbound one costs one read.
	boundDenoms collections.Map[string, uint64]
	// coverage gives the asset for (denomination, holder). The holder may be everyHolder or byCharter.
	coverage collections.Map[pair, string]
	// holdings holds (holder, asset) wherever a binding, an action or custody names an account.
	holdings collections.KeySet[pair]
	// protected holds the custody and ICS-20 escrow accounts, whose balances are owed to others.
	protected collections.KeySet[sdk.AccAddress]
	// custody is keyed by custodyKey.
	custody collections.Map[pair, types.Custody]
	// history is keyed by (asset, sequence).
	history collections.Map[collections.Pair[string, uint64], types.HistoryEntry]
	// snapshots is keyed by (asset, half, time).
	snapshots collections.Map[versionKey, types.Snapshot]
	// attestations is keyed by (asset, driver, transaction).
	attestations collections.Map[collections.Triple[string, string, string], types.Attestation]

	// rounds and roundMessages are keyed by message id.
	rounds        collections.Map[string, types.Round]
	roundMessages collections.Map[string, types.RoundMessage]
	// participations is keyed by (message id, coordinator), so that no chain can touch another's round.
	participations collections.Map[pair, types.Participation]
	// claims gives the open participation that holds (asset, half).
	claims collections.Map[pair, pair]
	// deadLetters is keyed by (message id, chain), and auditAcks by (message id, node).
	deadLetters collections.Map[pair, types.DeadLetter]
	auditAcks   collections.Map[pair, types.AuditAck]

	// registry is keyed by (registry, entry, effective time).
	registry collections.Map[versionKey, types.RegistryEntry]
	// proposals is keyed by id, and ballots by (proposal, voter).
	proposals collections.Map[string, types.Proposal]
	ballots   collections.Map[pair, types.Ballot]
	// heartbeats is keyed by node, and receipts by message id.
	heartbeats collections.Map[string, types.Heartbeat]
	receipts   collections.Map[string, types.Receipt]
	// timers is keyed by (kind, subject). agenda orders them by (kind, time, subject).
	timers collections.Map[pair, types.Timer]
	agenda collections.KeySet[collections.Triple[string, int64, string]]

	expiry collections.Item[types.Expiry]
	// finished orders the records that can expire by when they finished. It follows from those records.
	finished collections.KeySet[finishedKey]
}

// NewKeeper is another name for New.
func NewKeeper(c Config) Keeper { return New(c) }

// New returns the keeper. It panics if the config lacks a part.
func New(c Config) Keeper {
	if c.Roles == nil || c.Bank == nil || c.Staking == nil || c.Queue == nil || c.IsRefund == nil {
		panic("x/oip needs the roles, bank, staking and queue keepers, and IsRefund")
	}
	sb := collections.NewSchemaBuilder(c.Store)
	text := collections.StringKey
	pairs := collections.PairKeyCodec(text, text)
	versions := collections.TripleKeyCodec(text, text, collections.Int64Key)
	k := Keeper{
		gate: authority.NewGate(c.Roles, types.ModuleName), bank: c.Bank, staking: c.Staking, queue: c.Queue, isRefund: c.IsRefund,
		accounts: c.Accounts, tokens: c.Tokens, essential: c.Essential,
		modules: map[string]bool{}, verifiers: map[oip.ProofType]types.ProofVerifier{},

		params:      collections.NewItem(sb, types.ParamsPrefix, "params", codec.CollValue[types.Params](c.Codec)),
		documents:   collections.NewMap(sb, types.DocumentsPrefix, "documents", text, codec.CollValue[types.Document](c.Codec)),
		regulations: collections.NewMap(sb, types.RegulationsPrefix, "regulations", text, codec.CollValue[types.Regulation](c.Codec)),
		locks:       collections.NewMap(sb, types.LocksPrefix, "locks", text, codec.CollValue[types.Lock](c.Codec)),
		bindings:    collections.NewMap(sb, types.BindingsPrefix, "bindings", text, codec.CollValue[types.Binding](c.Codec)),
		sweeps:      collections.NewMap(sb, types.SweepsPrefix, "sweeps", text, codec.CollValue[types.Sweep](c.Codec)),
		boundDenoms: collections.NewMap(sb, types.BoundDenomsPrefix, "bound_denoms", text, collections.Uint64Value),
		coverage:    collections.NewMap(sb, types.CoveragePrefix, "coverage", pairs, collections.StringValue),
		charters:    collections.NewMap(sb, types.ChartersPrefix, "charters", text, codec.CollValue[types.Charter](c.Codec)),
		holdings:    collections.NewKeySet(sb, types.HoldingsPrefix, "holdings", pairs),
		protected:   collections.NewKeySet(sb, types.ProtectedPrefix, "protected", sdk.AccAddressKey),
		custody:     collections.NewMap(sb, types.CustodyPrefix, "custody", pairs, codec.CollValue[types.Custody](c.Codec)),
		history: collections.NewMap(sb, types.HistoryPrefix, "history",
			collections.PairKeyCodec(text, collections.Uint64Key), codec.CollValue[types.HistoryEntry](c.Codec)),
		snapshots: collections.NewMap(sb, types.SnapshotsPrefix, "snapshots", versions, codec.CollValue[types.Snapshot](c.Codec)),
		attestations: collections.NewMap(sb, types.AttestationsPrefix, "attestations",
			collections.TripleKeyCodec(text, text, text), codec.CollValue[types.Attestation](c.Codec)),

		rounds:         collections.NewMap(sb, types.RoundsPrefix, "rounds", text, codec.CollValue[types.Round](c.Codec)),
		roundMessages:  collections.NewMap(sb, types.RoundMessagesPrefix, "round_messages", text, codec.CollValue[types.RoundMessage](c.Codec)),
		participations: collections.NewMap(sb, types.ParticipationsPrefix, "participations", pairs, codec.CollValue[types.Participation](c.Codec)),
		claims:         collections.NewMap(sb, types.ClaimsPrefix, "claims", pairs, collcodec.KeyToValueCodec(pairs)),
		deadLetters:    collections.NewMap(sb, types.DeadLettersPrefix, "dead_letters", pairs, codec.CollValue[types.DeadLetter](c.Codec)),
		auditAcks:      collections.NewMap(sb, types.AuditAcksPrefix, "audit_acks", pairs, codec.CollValue[types.AuditAck](c.Codec)),

		registry:   collections.NewMap(sb, types.RegistryPrefix, "registry", versions, codec.CollValue[types.RegistryEntry](c.Codec)),
		proposals:  collections.NewMap(sb, types.ProposalsPrefix, "proposals", text, codec.CollValue[types.Proposal](c.Codec)),
		ballots:    collections.NewMap(sb, types.BallotsPrefix, "ballots", pairs, codec.CollValue[types.Ballot](c.Codec)),
		heartbeats: collections.NewMap(sb, types.HeartbeatsPrefix, "heartbeats", text, codec.CollValue[types.Heartbeat](c.Codec)),
		receipts:   collections.NewMap(sb, types.ReceiptsPrefix, "receipts", text, codec.CollValue[types.Receipt](c.Codec)),
		timers:     collections.NewMap(sb, types.TimersPrefix, "timers", pairs, codec.CollValue[types.Timer](c.Codec)),
		agenda:     collections.NewKeySet(sb, types.AgendaPrefix, "agenda", collections.TripleKeyCodec(text, collections.Int64Key, text)),

		expiry:   collections.NewItem(sb, types.ExpiryPrefix, "expiry", codec.CollValue[types.Expiry](c.Codec)),
		finished: collections.NewKeySet(sb, types.FinishedPrefix, "finished", collections.TripleKeyCodec(collections.Int64Key, text, pairs)),
	}
	if _, err := sb.Build(); err != nil {
		panic(err)
	}
	k.balances, _ = c.Bank.(types.BalanceKeeper)
	for _, account := range c.ModuleAccounts {
		k.modules[string(account)] = false
	}
	for _, account := range c.Bridges {
		k.modules[string(account)] = true
	}
	return k
}

// RegisterVerifier lets messages carry zk proofs of one type. Call it while
// wiring the app; it is part of consensus. It panics on a repeated type.
func (k Keeper) RegisterVerifier(proofType oip.ProofType, verifier types.ProofVerifier) {
	if verifier == nil || k.verifiers[proofType] != nil {
		panic(fmt.Sprintf("proof type %s needs exactly one verifier", proofType))
	}
	k.verifiers[proofType] = verifier
}

// find returns a map's value for a key, or nil if it has none.
func find[K, V any](ctx context.Context, m collections.Map[K, V], key K) (*V, error) {
	value, err := m.Get(ctx, key)
	if errors.Is(err, collections.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &value, nil
}

// firstValues returns at most limit values of a range. A limit of zero means all.
func firstValues[K, V any](ctx context.Context, m collections.Map[K, V], r collections.Ranger[K], limit int) ([]V, error) {
	var values []V
	err := m.Walk(ctx, r, func(_ K, value V) (bool, error) {
		values = append(values, value)
		return len(values) == limit, nil
	})
	return values, err
}

// versionAt returns the last version of (a, b) from no later than a time, or nil.
func versionAt[V any](ctx context.Context, m collections.Map[versionKey, V], a, b string, micros int64) (*V, error) {
	upTo := new(collections.Range[versionKey]).
		StartInclusive(collections.TripleSuperPrefix[string, string, int64](a, b)).
		EndInclusive(collections.Join3(a, b, micros)).Descending()
	values, err := firstValues(ctx, m, upTo, 1)
	if err != nil || len(values) == 0 {
		return nil, err
	}
	return &values[0], nil
}

func within(first string) *collections.PairRange[string, string] {
	return collections.NewPrefixedPairRange[string, string](first)
}

func canonical(v any) (string, error) {
	data, err := oip.Canonical(v)
	return string(data), err
}
