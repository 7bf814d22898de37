package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/oip/types"
)

// InitGenesis imports the module's state and rebuilds its indexes.
func (k Keeper) InitGenesis(goCtx context.Context, s *types.GenesisState) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	return errors.Join(
		k.params.Set(ctx, s.Params),
		each(s.Regulations, func(v types.Regulation) error { return k.storeRegulation(ctx, v) }),
		load(ctx, k.charters, s.Charters, func(v types.Charter) string { return v.Denom }),
		load(ctx, k.locks, s.Locks, func(v types.Lock) string { return v.AssetID }),
		each(s.Custody, func(v types.Custody) error { return k.setCustody(ctx, v) }),
		load(ctx, k.sweeps, s.Sweeps, func(v types.Sweep) string { return types.Subject(v.AssetID, v.Holder) }),
		load(ctx, k.history, s.History, func(v types.HistoryEntry) collections.Pair[string, uint64] {
			return collections.Join(v.AssetID, v.Sequence)
		}),
		load(ctx, k.snapshots, s.Snapshots, snapshotKey),
		load(ctx, k.attestations, s.Attestations, attestationKey),
		load(ctx, k.rounds, s.Rounds, func(v types.Round) string { return v.MessageID }),
		load(ctx, k.roundMessages, s.RoundMessages, func(v types.RoundMessage) string { return v.MessageID }),
		load(ctx, k.deadLetters, s.DeadLetters, func(v types.DeadLetter) pair { return collections.Join(v.MessageID, v.ChainID) }),
		load(ctx, k.auditAcks, s.AuditAcks, func(v types.AuditAck) pair { return collections.Join(v.MessageID, v.NodeID) }),
		load(ctx, k.registry, s.Registry, registryKey),
		load(ctx, k.proposals, s.Proposals, func(v types.Proposal) string { return v.ProposalID }),
		load(ctx, k.ballots, s.Ballots, func(v types.Ballot) pair { return collections.Join(v.ProposalID, v.Voter) }),
		load(ctx, k.heartbeats, s.Heartbeats, func(v types.Heartbeat) string { return v.NodeID }),
		load(ctx, k.receipts, s.Receipts, func(v types.Receipt) string { return v.MessageID }),
		each(s.Documents, func(v types.Document) error { return k.importDocument(ctx, v) }),
		each(s.Bindings, func(v types.Binding) error { return k.addBinding(ctx, v) }),
		each(s.Participations, func(v types.Participation) error { return k.savePart(ctx, &v) }),
		each(s.Timers, func(v types.Timer) error { return k.setTimer(ctx, v.Kind, v.Subject, v.DueAt) }),
		each(s.ProtectedAccounts, func(v string) error { return k.protected.Set(ctx, sdk.MustAccAddressFromBech32(v)) }),
		k.importExpiry(ctx, s.Expiry),
		k.dateRegulations(ctx),
	)
}

func (k Keeper) importExpiry(ctx sdk.Context, expiry *types.Expiry) error {
	if expiry != nil {
		if err := k.expiry.Set(ctx, *expiry); err != nil {
			return err
		}
	}
	return k.indexFinished(ctx)
}

// importDocument gives an asset that is new in genesis its first snapshots, which QUERY reads.
func (k Keeper) importDocument(ctx sdk.Context, document types.Document) error {
	id := document.AssetID
	past, err := firstValues(ctx, k.snapshots, collections.NewPrefixedTripleRange[string, string, int64](id), 1)
	if err != nil {
		return err
	}
	if len(past) > 0 {
		return k.documents.Set(ctx, id, document)
	}
	return errors.Join(k.setDocument(ctx, id, &document), k.snapshotStatus(ctx, id))
}

// ExportGenesis exports the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	params, err := k.params.Get(ctx)
	s := &types.GenesisState{Params: params}
	if err == nil {
		s.Expiry, err = k.findExpiry(ctx)
	}
	return s, errors.Join(err,
		dump(ctx, k.documents, &s.Documents),
		dump(ctx, k.regulations, &s.Regulations),
		dump(ctx, k.charters, &s.Charters),
		dump(ctx, k.locks, &s.Locks),
		dump(ctx, k.bindings, &s.Bindings),
		dump(ctx, k.custody, &s.Custody),
		dump(ctx, k.sweeps, &s.Sweeps),
		dump(ctx, k.history, &s.History),
		dump(ctx, k.snapshots, &s.Snapshots),
		dump(ctx, k.attestations, &s.Attestations),
		dump(ctx, k.rounds, &s.Rounds),
		dump(ctx, k.roundMessages, &s.RoundMessages),
		dump(ctx, k.participations, &s.Participations),
		dump(ctx, k.deadLetters, &s.DeadLetters),
		dump(ctx, k.auditAcks, &s.AuditAcks),
		dump(ctx, k.registry, &s.Registry),
		dump(ctx, k.proposals, &s.Proposals),
		dump(ctx, k.ballots, &s.Ballots),
		dump(ctx, k.heartbeats, &s.Heartbeats),
		dump(ctx, k.receipts, &s.Receipts),
		dump(ctx, k.timers, &s.Timers),
		k.protected.Walk(ctx, nil, func(account sdk.AccAddress) (bool, error) {
			s.ProtectedAccounts = append(s.ProtectedAccounts, account.String())
			return false, nil
		}),
	)
}

func each[V any](values []V, do func(V) error) error {
	for _, value := range values {
		if err := do(value); err != nil {
			return err
		}
	}
	return nil
}

func load[K, V any](ctx context.Context, m collections.Map[K, V], values []V, key func(V) K) error {
	return each(values, func(value V) error { return m.Set(ctx, key(value), value) })
}

func dump[K, V any](ctx context.Context, m collections.Map[K, V], into *[]V) (err error) {
	*into, err = firstValues(ctx, m, nil, 0)
	return err
}
