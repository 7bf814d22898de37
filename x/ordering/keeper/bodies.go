package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// bodyKey is the digestKey of the body itself, so a resend is known whichever way it comes.
func bodyKey(body *types.Body) collections.Pair[int32, []byte] {
	return collections.Join(int32(types.KindCommit), body.Hash)
}

// orderHeld orders a commit by its hash. The nodes that vouch for it have checked
// its content and its dependencies, and its payer was billed for the entry of their logs.
func (k Keeper) orderHeld(ctx sdk.Context, s *submission, payload types.Payload) (types.Receipt, error) {
	held := payload.Held
	if !s.params.LargeCommits {
		return types.Receipt{}, types.ErrTooLarge.Wrap("this chain orders no commit by its hash, as large_commits is off")
	}
	if payload.Size() != (&types.Payload{Held: held}).Size() {
		return types.Receipt{}, types.ErrInvalidPayload.Wrap("a payload with a held commit has no other field")
	}
	if err := held.Body.Validate(held.Topic); err != nil {
		return types.Receipt{}, err
	}
	if first, err := k.digests.Get(ctx, bodyKey(&held.Body)); !errors.Is(err, collections.ErrNotFound) {
		return types.Receipt{Kind: types.KindCommit, Sequence: first, Repeat: true}, err
	}
	if err := k.checkHeld(ctx, held); err != nil {
		return types.Receipt{}, err
	}
	entry := s.next(ctx, types.KindCommit, held.Topic)
	entry.Body = &held.Body
	return types.Receipt{Kind: types.KindCommit, Sequence: entry.Sequence}, k.put(ctx, bodyKey(entry.Body), entry)
}

// checkHeld asks as many signatures as an acknowledgement needs disks.
func (k Keeper) checkHeld(ctx sdk.Context, held *types.HeldCommit) error {
	if k.registry == nil {
		return types.ErrNotHeld.Wrap("this chain has no registry of nodes")
	}
	if held.Body.TimeNs < ctx.BlockTime().Add(-types.MaxBodyAge).UnixNano() {
		return types.ErrNotHeld.Wrapf("its body is more than %.0f days old", types.MaxBodyAge.Hours()/24)
	}
	enabled, err := k.registry.EnabledNodes(ctx)
	if err != nil {
		return err
	}
	setting, err := k.registry.Copies(ctx)
	if err != nil {
		return err
	}
	copies := registrytypes.CopiesInForce(setting, len(enabled))
	if err := registrytypes.CheckSigned(enabled, copies, held.Body.Digest(ctx.ChainID(), held.Topic), held.Signatures); err != nil {
		return types.ErrNotHeld.Wrap(err.Error())
	}
	return nil
}

// void keeps a commit's place in the log, and takes it off its topic. Its sender may publish it again.
func (k Keeper) void(ctx context.Context, sequence uint64) error {
	entry, err := k.entry(ctx, types.KindCommit, sequence)
	switch {
	case errors.Is(err, collections.ErrNotFound):
		return types.ErrNotVoidable.Wrapf("the state has no commit %d", sequence)
	case err != nil:
		return err
	case entry.Body == nil:
		return types.ErrNotVoidable.Wrapf("the state holds commit %d itself", sequence)
	case entry.Void:
		return types.ErrNotVoidable.Wrapf("commit %d is void already", sequence)
	}
	entry.Void = true
	if err := k.entries.Set(ctx, collections.Join(int32(types.KindCommit), sequence), entry); err != nil {
		return err
	}
	if err := k.unindexCommit(ctx, entry); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventVoided{Sequence: sequence})
}
