package keeper

import (
	"context"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// SetDelegate names the one account that may configure an app and clear its
// packets. The zero address removes it.
func (k *Keeper) SetDelegate(ctx context.Context, app, delegate packet.Address) error {
	emitConfigured(ctx, "delegate", app, 0)
	if delegate.IsZero() {
		return k.delegates.Remove(ctx, app[:])
	}
	return k.delegates.Set(ctx, app[:], delegate[:])
}

func (k *Keeper) delegate(ctx context.Context, app packet.Address) (delegate packet.Address, err error) {
	stored, err := orZero(k.delegates.Get(ctx, app[:]))
	copy(delegate[:], stored)
	return delegate, err
}

// authorize passes the app and its delegate. The zero address, under which the defaults are kept, is neither.
func (k *Keeper) authorize(ctx context.Context, caller, app packet.Address) error {
	if !caller.IsZero() && !app.IsZero() {
		if caller == app {
			return nil
		}
		if delegate, err := k.delegate(ctx, app); err != nil || caller == delegate {
			return err
		}
	}
	return types.ErrUnauthorized.Wrapf("%s is neither %s nor its delegate", types.FormatAddress(caller), types.FormatAddress(app))
}

// SetPeer names the remote app that an app talks to, and the options put before
// those of each message that it sends there. A zero peer means none.
func (k *Keeper) SetPeer(ctx context.Context, app packet.Address, eid uint32, peer packet.Address, enforced []byte) error {
	if err := types.ValidateEID(eid); err != nil {
		return err
	}
	if err := types.ValidateEnforcedOptions(enforced); err != nil {
		return err
	}
	emitConfigured(ctx, "peer", app, eid)
	if peer.IsZero() && len(enforced) == 0 {
		return k.peers.Remove(ctx, appKey(app, eid))
	}
	return k.peers.Set(ctx, appKey(app, eid), types.Peer{
		App: types.FormatAddress(app), Eid: eid, Peer: types.FormatOptionalAddress(peer), EnforcedOptions: enforced,
	})
}

// IsPeer reports whether a path's sender is its receiver's peer. A module can answer AllowPath with it.
func (k *Keeper) IsPeer(ctx context.Context, path packet.Path) (bool, error) {
	record, err := orZero(k.peers.Get(ctx, appKey(path.Receiver, path.SrcEID)))
	return err == nil && record.Peer == types.FormatAddress(path.Sender), err
}

// plainAccount is the app of every address that no module has registered.
type plainAccount struct{ k *Keeper }

var _ types.Composer = plainAccount{}

func (a plainAccount) AllowPath(ctx context.Context, path packet.Path) (bool, error) {
	return a.k.IsPeer(ctx, path)
}

// Receive checks the peer again, because the endpoint stops asking once a path has been used.
func (a plainAccount) Receive(ctx context.Context, received types.Received) error {
	header := received.Packet.Header
	switch isPeer, err := a.k.IsPeer(ctx, header.Path); {
	case err != nil:
		return err
	case !isPeer:
		return types.ErrNoPeer.Wrapf("%s on endpoint %d", types.FormatAddress(header.Sender), header.SrcEID)
	}
	return a.keep(ctx, header.Receiver, types.InboxMessage{
		SrcEid: header.SrcEID, Sender: types.FormatAddress(header.Sender), Nonce: header.Nonce,
		Guid: received.Packet.GUID.String(), Message: received.Packet.Message, Value: received.Value,
	})
}

// Compose takes messages from the chain's modules, the account itself and its delegate, so strangers cannot fill an inbox.
func (a plainAccount) Compose(ctx context.Context, composed types.Composed) error {
	sender, err := a.k.moduleApp(ctx, composed.From)
	if err != nil {
		return err
	}
	if sender == nil {
		if err := a.k.authorize(ctx, composed.From, composed.To); err != nil {
			return err
		}
	}
	return a.keep(ctx, composed.To, types.InboxMessage{
		Sender: types.FormatAddress(composed.From), Guid: composed.GUID.String(), Message: composed.Message, Value: composed.Value,
	})
}

func (a plainAccount) keep(ctx context.Context, app packet.Address, message types.InboxMessage) error {
	last, err := orZero(a.k.inboxCounters.Get(ctx, app[:]))
	if err != nil {
		return err
	}
	message.App, message.Id, message.Height = types.FormatAddress(app), last+1, height(ctx)
	if err := a.k.inboxCounters.Set(ctx, app[:], message.Id); err != nil {
		return err
	}
	return a.k.inbox.Set(ctx, inboxKey(app, message.Id), message)
}

func (k *Keeper) discardInbox(ctx context.Context, app packet.Address, through uint64) (uint32, error) {
	var keys [][]byte
	oldest := new(collections.Range[[]byte]).StartInclusive(inboxKey(app, 0)).EndInclusive(inboxKey(app, through))
	err := k.inbox.Walk(ctx, oldest, func(key []byte, _ types.InboxMessage) (bool, error) {
		keys = append(keys, inboxKey(app, trailingNumber(key)))
		return len(keys) == types.MaxDiscard, nil
	})
	if err != nil {
		return 0, err
	}
	for _, key := range keys {
		if err := k.inbox.Remove(ctx, key); err != nil {
			return 0, err
		}
	}
	return uint32(len(keys)), nil
}
