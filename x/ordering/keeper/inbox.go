package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/x/ordering/types"
)

// inboxChange is a valid identity update that is not written yet.
type inboxChange struct {
	topic         []byte
	actions       []identity.Action
	signatures    []identity.SignatureID
	before, after identity.State
	// stored is before as the store has it.
	stored storedInbox
	// bytes is the weight of the log before it, and weight its own.
	bytes, weight uint64
	// vouched is set if it is valid only on the word of the nodes.
	vouched bool
}

// judgeUpdate validates an identity update against its inbox (XIP-46), and writes nothing.
// It leaves the signatures of smart contract wallets to the caller.
func (k Keeper) judgeUpdate(ctx context.Context, client envelope.Client) (inboxChange, error) {
	update, err := identity.Decode(client.Payload)
	if err != nil {
		return inboxChange{}, types.ErrInvalidIdentity.Wrap(err.Error())
	}
	verified, err := update.VerifyVouched()
	if err != nil {
		return inboxChange{}, types.ErrInvalidIdentity.Wrap(err.Error())
	}
	stored, err := k.readInbox(ctx, update.InboxID)
	if err != nil && !errors.Is(err, collections.ErrNotFound) {
		return inboxChange{}, err
	}
	change := inboxChange{
		topic: client.Topic, actions: update.Actions, signatures: verified.Signatures(),
		before: stored.whole().State(), stored: stored, vouched: verified.Vouched(),
	}
	change.weight = types.InboxWeight(client.Bytes)
	if change.bytes, err = k.inboxBytes.Get(ctx, client.Topic); err != nil && !errors.Is(err, collections.ErrNotFound) {
		return change, err
	}
	if change.after, err = verified.Apply(change.before); err != nil {
		return change, types.ErrInvalidIdentity.Wrap(err.Error())
	}
	for _, id := range change.signatures {
		used, err := k.signatures.Has(ctx, collections.Join(change.topic, id[:]))
		if err != nil {
			return change, err
		}
		if used {
			return change, types.ErrInvalidIdentity.Wrap(identity.ErrReplay.Error())
		}
	}
	return change, nil
}

// checkRoom lets a full log still lose members. Otherwise a stolen installation
// could fill the log in order never to be revoked.
func (c inboxChange) checkRoom(params types.Params) error {
	if len(c.after.Members) > types.MaxMembers {
		return types.ErrInboxFull.Wrapf("an inbox has at most %d members", types.MaxMembers)
	}
	total := c.bytes + c.weight
	if c.stored.head.Updates < params.MaxInboxUpdates && total <= types.FullInboxBytes {
		return nil
	}
	for _, action := range c.actions {
		if action.Verb != identity.Revoke || !c.before.Has(action.Subject) {
			return types.ErrInboxFull.Wrapf("after %d updates it only takes revocations of members, and so it does beyond %d bytes", params.MaxInboxUpdates, types.FullInboxBytes)
		}
	}
	// A log that grew past the limit before there was one must still be able to lose members.
	if total > types.MaxInboxBytes && c.bytes <= types.MaxInboxBytes {
		return types.ErrInboxFull.Wrapf("it would have %d bytes, and the limit is %d", total, types.MaxInboxBytes)
	}
	return nil
}

func (k Keeper) changeInbox(ctx context.Context, c inboxChange, sequence uint64) error {
	if err := k.writeInbox(ctx, c.stored, c.after); err != nil {
		return err
	}
	if err := k.inboxBytes.Set(ctx, c.topic, c.bytes+c.weight); err != nil {
		return err
	}
	for _, id := range c.signatures {
		if err := k.signatures.Set(ctx, collections.Join(c.topic, id[:])); err != nil {
			return err
		}
	}
	for _, action := range c.actions {
		if action.Verb == identity.ChangeRecovery || action.Subject.Kind == identity.Installation {
			continue
		}
		if err := k.unlink(ctx, action.Subject.Value, c.after.InboxID); err != nil {
			return err
		}
		if action.Verb == identity.Revoke {
			continue
		}
		if err := k.link(ctx, action.Subject.Value, c.after.InboxID, sequence); err != nil {
			return err
		}
	}
	return nil
}

func (k Keeper) link(ctx context.Context, identifier, inboxID string, sequence uint64) error {
	if err := k.links.Set(ctx, collections.Join(identifier, sequence), inboxID); err != nil {
		return err
	}
	return k.memberships.Set(ctx, collections.Join(identifier, inboxID), sequence)
}

func (k Keeper) unlink(ctx context.Context, identifier, inboxID string) error {
	sequence, err := k.memberships.Get(ctx, collections.Join(identifier, inboxID))
	if errors.Is(err, collections.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := k.links.Remove(ctx, collections.Join(identifier, sequence)); err != nil {
		return err
	}
	return k.memberships.Remove(ctx, collections.Join(identifier, inboxID))
}

// inboxOf returns the inbox that an identifier joined last and has not left, or "".
func (k Keeper) inboxOf(ctx context.Context, id identity.Identifier) (inboxID string, err error) {
	newestFirst := collections.NewPrefixedPairRange[string, uint64](id.Value).Descending()
	err = k.links.Walk(ctx, newestFirst, func(_ collections.Pair[string, uint64], found string) (bool, error) {
		inboxID = found
		return true, nil
	})
	return inboxID, err
}
