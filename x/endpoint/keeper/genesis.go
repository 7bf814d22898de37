package keeper

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// checked returns the result of parsing what GenesisState.Validate has already parsed.
func checked[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func address(s string) packet.Address { return checked(types.ParseOptionalAddress(s)) }

func forEach[T any](records []T, load func(T) error) error {
	for _, record := range records {
		if err := load(record); err != nil {
			return err
		}
	}
	return nil
}

// InitGenesis imports a state that has passed Validate. Commitments, runs of
// nonces and indexes are not part of it: they are worked out again.
func (k *Keeper) InitGenesis(goCtx context.Context, g *types.GenesisState) error {
	ctx := sdk.UnwrapSDKContext(goCtx).WithEventManager(sdk.NewEventManager())
	return errors.Join(
		k.eid.Set(ctx, uint64(cmp.Or(g.Eid, types.DeriveEID(ctx.ChainID())))),
		k.params.Set(ctx, g.Params),
		k.importRegistry(ctx, g), k.importChannels(ctx, g), k.importAccounts(ctx, g), k.importWorkers(ctx, g), k.importExpiry(ctx, g),
		k.importOrders(ctx, g.Orders),
	)
}

func (k *Keeper) importRegistry(ctx context.Context, g *types.GenesisState) error {
	return errors.Join(
		forEach(g.Libraries, func(l types.Library) error { return k.registerLibrary(ctx, l) }),
		forEach(g.Remotes, func(r types.Remote) error { return k.remotes.Set(ctx, r.Eid, r.ChainId) }),
		forEach(g.Choices, func(c types.LibraryChoice) error { return k.choices.Set(ctx, appKey(address(c.App), c.Eid), c) }),
		forEach(g.Configs, func(c types.LibraryConfig) error {
			library, err := k.library(ctx, c.Library)
			if err != nil {
				return err
			}
			return k.configs.Set(ctx, configKey(c.Library, c.Side, address(c.App), c.Eid), checked(c.Normalize(library)))
		}),
	)
}

func (k *Keeper) importChannels(ctx context.Context, g *types.GenesisState) error {
	var lastRevision uint64
	for _, o := range g.Outbound {
		lastRevision = max(lastRevision, o.Revision)
	}
	return errors.Join(
		k.lastRevision.Set(ctx, lastRevision),
		k.lastCompose.Set(ctx, g.LastComposeSequence),
		forEach(g.Outbound, func(o types.Outbound) error {
			return k.saveOutbound(ctx, packet.Header{Path: checked(o.Path.Parse()), Nonce: o.Nonce}, o.Revision)
		}),
		forEach(g.Sent, func(s types.SentPacket) error { return k.saveSent(ctx, checked(packet.Decode(s.Packet)), s) }),
		forEach(g.Inbound, func(in types.Inbound) error { return k.importInbound(ctx, in) }),
		forEach(g.Composes, func(c types.Compose) error {
			return k.saveCompose(ctx, checked(types.ParseComposeID(c.From, c.To, c.Guid, c.Index)), c)
		}),
	)
}

func (k *Keeper) importInbound(ctx context.Context, in types.Inbound) error {
	path := checked(in.Path.Parse())
	if in.LazyNonce > 0 {
		if err := k.saveChannel(ctx, channel{path: path, lazy: in.LazyNonce, inbound: in.LazyNonce}); err != nil {
			return err
		}
	}
	return forEach(in.Slots, func(slot types.Slot) error {
		hash := checked(packet.ParseHash(slot.PayloadHash))
		if slot.Nonce <= in.LazyNonce {
			return k.slots.Set(ctx, nonceKey(path, slot.Nonce), hash[:])
		}
		c, err := k.channel(ctx, path)
		if err != nil {
			return err
		}
		return k.fill(ctx, c, slot.Nonce, packet.EmptyHash(), hash)
	})
}

func (k *Keeper) importAccounts(ctx context.Context, g *types.GenesisState) error {
	return errors.Join(
		forEach(g.Delegates, func(d types.Delegate) error { return k.SetDelegate(ctx, address(d.App), address(d.Delegate)) }),
		forEach(g.Peers, func(p types.Peer) error {
			return k.SetPeer(ctx, address(p.App), p.Eid, address(p.Peer), p.EnforcedOptions)
		}),
		forEach(g.Inbox, func(m types.InboxMessage) error { return k.inbox.Set(ctx, inboxKey(address(m.App), m.Id), m) }),
		forEach(g.InboxCounters, func(c types.InboxCounter) error {
			app := address(c.App)
			return k.inboxCounters.Set(ctx, app[:], c.LastId)
		}),
	)
}

func (k *Keeper) importWorkers(ctx context.Context, g *types.GenesisState) error {
	return errors.Join(
		forEach(g.Attestations, func(a types.Attestation) error {
			key := attestationKey(a.Library, checked(packet.ParseHash(a.HeaderHash)), address(a.Dvn), checked(packet.ParseHash(a.PayloadHash)))
			return k.attestations.Set(ctx, key, a.Confirmations)
		}),
		forEach(g.Prices, func(p types.WorkerPrice) error { return k.setPrice(ctx, address(p.Worker), p.DstEid, &p.Price) }),
		forEach(g.Earnings, func(e types.Earnings) error { return k.credit(ctx, e) }),
		forEach(g.Keys, func(key types.WorkerKey) error { return k.saveKey(ctx, address(key.Worker), key) }),
		forEach(g.Multisigs, func(m types.Multisig) error { return k.saveMultisig(ctx, address(m.Address), m) }),
		forEach(g.UsedInstructions, func(u types.UsedInstruction) error {
			dvn, hash := address(u.Dvn), checked(packet.ParseHash(u.Hash))
			return k.usedInstructions.Set(ctx, slices.Concat(dvn[:], hash[:]))
		}),
	)
}

// export appends a record for each entry of a map, in order of key.
func export[K, V, R any](ctx context.Context, m collections.Map[K, V], into *[]R, record func(K, V) R) error {
	return m.Walk(ctx, nil, func(key K, value V) (bool, error) {
		*into = append(*into, record(key, value))
		return false, nil
	})
}

func exportValues[K, V any](ctx context.Context, m collections.Map[K, V], into *[]V) error {
	return export(ctx, m, into, func(_ K, value V) V { return value })
}

func formatKey(key []byte) string { return types.FormatAddress(packet.Address(key)) }

// ExportGenesis returns all of the module's state.
func (k *Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	info, err := NewQueryServer(k).Info(ctx, nil)
	if err != nil {
		return nil, err
	}
	g := &types.GenesisState{Eid: info.Eid, Params: info.Params, Libraries: info.Libraries, Remotes: info.Remotes}
	if g.LastComposeSequence, err = k.lastCompose.Get(ctx); err != nil {
		return nil, err
	}
	return g, errors.Join(
		exportValues(ctx, k.choices, &g.Choices),
		exportValues(ctx, k.configs, &g.Configs),
		exportValues(ctx, k.peers, &g.Peers),
		exportValues(ctx, k.sent, &g.Sent),
		exportValues(ctx, k.inbox, &g.Inbox),
		exportValues(ctx, k.prices, &g.Prices),
		exportValues(ctx, k.workerKeys, &g.Keys),
		exportValues(ctx, k.multisigs, &g.Multisigs),
		export(ctx, k.outbound, &g.Outbound, outboundRecord),
		export(ctx, k.attestations, &g.Attestations, attestationFromKey),
		export(ctx, k.delegates, &g.Delegates, func(app, delegate []byte) types.Delegate {
			return types.Delegate{App: formatKey(app), Delegate: formatKey(delegate)}
		}),
		export(ctx, k.inboxCounters, &g.InboxCounters, func(app []byte, last uint64) types.InboxCounter {
			return types.InboxCounter{App: formatKey(app), LastId: last}
		}),
		k.usedInstructions.Walk(ctx, nil, func(key []byte) (bool, error) {
			g.UsedInstructions = append(g.UsedInstructions, types.UsedInstruction{Dvn: formatKey(key), Hash: packet.Hash(key[wordSize:]).String()})
			return false, nil
		}),
		k.exportInbound(ctx, g), k.exportComposes(ctx, g), k.exportEarnings(ctx, g), k.exportExpiry(ctx, &g.Expiry),
		k.exportOrders(ctx, &g.Orders),
	)
}

// exportInbound joins two maps: a path may have nonces, slots or both.
func (k *Keeper) exportInbound(ctx context.Context, g *types.GenesisState) error {
	position := map[packet.Path]int{}
	record := func(key []byte) *types.Inbound {
		path := pathFromKey(key)
		if _, found := position[path]; !found {
			position[path] = len(g.Inbound)
			g.Inbound = append(g.Inbound, types.Inbound{Path: types.NewPath(path)})
		}
		return &g.Inbound[position[path]]
	}
	return errors.Join(
		k.inbound.Walk(ctx, nil, func(key []byte, nonces numberPair) (bool, error) {
			record(key).LazyNonce = nonces.K1()
			return false, nil
		}),
		k.slots.Walk(ctx, nil, func(key, hash []byte) (bool, error) {
			in := record(key)
			in.Slots = append(in.Slots, slotRecord(key, hash))
			return false, nil
		}),
	)
}

func (k *Keeper) exportComposes(ctx context.Context, g *types.GenesisState) error {
	return k.composes.Walk(ctx, nil, func(key []byte, sequence uint64) (bool, error) {
		waiting, err := orZero(k.composeQueue.Get(ctx, sequence))
		g.Composes = append(g.Composes, withComposeID(waiting, composeFromKey(key)))
		return false, err
	})
}

func (k *Keeper) exportEarnings(ctx context.Context, g *types.GenesisState) error {
	var worker []byte
	return k.earnings.Walk(ctx, nil, func(key []byte, held math.Int) (bool, error) {
		if !bytes.Equal(worker, key[:wordSize]) {
			worker, g.Earnings = bytes.Clone(key[:wordSize]), append(g.Earnings, types.Earnings{Worker: formatKey(key)})
		}
		last := &g.Earnings[len(g.Earnings)-1]
		last.Amount = append(last.Amount, sdk.Coin{Denom: string(key[wordSize:]), Amount: held})
		return false, nil
	})
}
