package keeper

import (
	"context"
	"fmt"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/x/ordering/types"
)

// InitGenesis imports a valid state, and rebuilds the inboxes from their logs.
// It takes the genesis file's word for the signatures of smart contract wallets.
func (k Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	if err := k.params.Set(ctx, state.Params); err != nil {
		return err
	}
	for _, entry := range state.Commits {
		if err := k.importEntry(ctx, entry); err != nil {
			return fmt.Errorf("commit %d: %w", entry.Sequence, err)
		}
	}
	var identityLog types.Log
	for _, entry := range state.IdentityUpdates {
		if err := k.importEntry(ctx, entry); err != nil {
			return fmt.Errorf("identity update %d: %w", entry.Sequence, err)
		}
		identityLog = types.Log{LastSequence: entry.Sequence, LastTimestampNs: entry.TimestampNs}
	}
	if err := k.logs.Set(ctx, int32(types.KindCommit), state.CommitLog); err != nil {
		return err
	}
	return k.logs.Set(ctx, int32(types.KindIdentity), identityLog)
}

func (k Keeper) importEntry(ctx context.Context, entry types.Entry) error {
	if entry.Void {
		return k.entries.Set(ctx, collections.Join(int32(types.KindCommit), entry.Sequence), entry)
	}
	if entry.Body != nil {
		return k.put(ctx, bodyKey(entry.Body), entry)
	}
	client, kind, err := types.ParsePayload(entry.ClientEnvelope)
	if err != nil {
		return err
	}
	if kind == types.KindIdentity {
		change, err := k.judgeUpdate(ctx, client)
		if err != nil {
			return err
		}
		if err := k.changeInbox(ctx, change, entry.Sequence); err != nil {
			return err
		}
	}
	return k.put(ctx, digestKey(kind, client), entry)
}

// ExportGenesis returns all of the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (state *types.GenesisState, err error) {
	state = &types.GenesisState{}
	if state.Params, err = k.params.Get(ctx); err != nil {
		return nil, err
	}
	if state.CommitLog, err = k.log(ctx, types.KindCommit); err != nil {
		return nil, err
	}
	return state, k.entries.Walk(ctx, nil, func(key collections.Pair[int32, uint64], entry types.Entry) (bool, error) {
		if types.Kind(key.K1()) == types.KindCommit {
			state.Commits = append(state.Commits, entry)
		} else {
			state.IdentityUpdates = append(state.IdentityUpdates, entry)
		}
		return false, nil
	})
}
