// Package keeper orders commits and identity updates, and keeps the inboxes that the updates build.
package keeper

import (
	"context"
	"crypto/sha256"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/ordering/types"
)

// Keeper holds the state of x/ordering.
type Keeper struct {
	gate   authority.Gate
	payers types.PayerKeeper
	// registry may be nil.
	registry types.RegistryKeeper

	params collections.Item[types.Params]
	// logs holds the extent of each kind's log.
	logs collections.Map[int32, types.Log]
	// entries holds the payloads, by kind and sequence.
	entries collections.Map[collections.Pair[int32, uint64], types.Entry]
	// topics holds the topic and sequence of each entry.
	topics collections.KeySet[collections.Pair[[]byte, uint64]]
	// digests maps an entry's kind and digest to its sequence, to recognise a resend.
	digests collections.Map[collections.Pair[int32, []byte], uint64]

	// inboxes holds the result of each inbox's log, by id.
	inboxes collections.Map[string, types.StoredInbox]
	// pages holds the older members of a large inbox, by its id and the page's number.
	pages collections.Map[collections.Pair[string, uint32], types.MemberPage]
	// inboxBytes holds the weight of each inbox's log, by topic.
	inboxBytes collections.Map[[]byte, uint64]
	// signatures holds an inbox's topic and the id of each signature that it has used.
	signatures collections.KeySet[collections.Pair[[]byte, []byte]]
	// links maps an address or passkey, and the sequence at which it joined an
	// inbox that it has not left, to that inbox.
	links collections.Map[collections.Pair[string, uint64], string]
	// memberships maps an address or passkey and an inbox to the sequence of their link.
	memberships collections.Map[collections.Pair[string, string], uint64]
}

// Config is what the keeper needs from the app.
type Config struct {
	Codec  codec.BinaryCodec
	Store  store.KVStoreService
	Roles  types.RolesKeeper
	Payers types.PayerKeeper
	// Without a Registry, whatever needs the signatures of nodes is refused.
	Registry types.RegistryKeeper
}

// NewKeeper is New with its parts as arguments.
func NewKeeper(cdc codec.BinaryCodec, storeService store.KVStoreService, roles types.RolesKeeper, payers types.PayerKeeper) Keeper {
	return New(Config{Codec: cdc, Store: storeService, Roles: roles, Payers: payers})
}

// New returns the module's keeper. It panics on bad wiring.
func New(c Config) Keeper {
	schema := collections.NewSchemaBuilder(c.Store)
	k := Keeper{
		gate:     authority.NewGate(c.Roles, types.ModuleName),
		payers:   c.Payers,
		registry: c.Registry,
		params:   collections.NewItem(schema, types.ParamsPrefix, "params", codec.CollValue[types.Params](c.Codec)),
		logs:     collections.NewMap(schema, types.LogsPrefix, "logs", collections.Int32Key, codec.CollValue[types.Log](c.Codec)),
		entries:  collections.NewMap(schema, types.EntriesPrefix, "entries", types.EntryKeyCodec, codec.CollValue[types.Entry](c.Codec)),
		topics: collections.NewKeySet(schema, types.TopicsPrefix, "topics",
			collections.PairKeyCodec(collections.BytesKey, collections.Uint64Key)),
		digests: collections.NewMap(schema, types.DigestsPrefix, "digests",
			collections.PairKeyCodec(collections.Int32Key, collections.BytesKey), collections.Uint64Value),
		inboxes: collections.NewMap(schema, types.InboxesPrefix, "inboxes", collections.StringKey, codec.CollValue[types.StoredInbox](c.Codec)),
		pages: collections.NewMap(schema, types.PagesPrefix, "pages",
			collections.PairKeyCodec(collections.StringKey, collections.Uint32Key), codec.CollValue[types.MemberPage](c.Codec)),
		inboxBytes: collections.NewMap(schema, types.InboxBytesPrefix, "inbox_bytes", collections.BytesKey, collections.Uint64Value),
		signatures: collections.NewKeySet(schema, types.SignaturesPrefix, "signatures",
			collections.PairKeyCodec(collections.BytesKey, collections.BytesKey)),
		links: collections.NewMap(schema, types.LinksPrefix, "links",
			collections.PairKeyCodec(collections.StringKey, collections.Uint64Key), collections.StringValue),
		memberships: collections.NewMap(schema, types.MembershipsPrefix, "memberships",
			collections.PairKeyCodec(collections.StringKey, collections.StringKey), collections.Uint64Value),
	}
	if _, err := schema.Build(); err != nil {
		panic(err)
	}
	return k
}

// log returns a log's extent, which is zero before its first entry.
func (k Keeper) log(ctx context.Context, kind types.Kind) (types.Log, error) {
	log, err := k.logs.Get(ctx, int32(kind))
	if errors.Is(err, collections.ErrNotFound) {
		return types.Log{}, nil
	}
	return log, err
}

func (k Keeper) entry(ctx context.Context, kind types.Kind, sequence uint64) (types.Entry, error) {
	return k.entries.Get(ctx, collections.Join(int32(kind), sequence))
}

// digestKey identifies a payload among resends. An identity update is the same
// whatever unsigned envelope someone has put around it.
func digestKey(kind types.Kind, client envelope.Client) collections.Pair[int32, []byte] {
	content := client.Bytes
	if kind == types.KindIdentity {
		content = client.Payload
	}
	digest := sha256.Sum256(content)
	return collections.Join(int32(kind), digest[:])
}

// put writes an entry and its indexes.
func (k Keeper) put(ctx context.Context, digest collections.Pair[int32, []byte], entry types.Entry) error {
	if err := k.entries.Set(ctx, collections.Join(digest.K1(), entry.Sequence), entry); err != nil {
		return err
	}
	if err := k.topics.Set(ctx, collections.Join(entry.Topic, entry.Sequence)); err != nil {
		return err
	}
	return k.digests.Set(ctx, digest, entry.Sequence)
}
