package keeper

import (
	"context"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// channel is the receiving end of a path.
//
// Above the lazy nonce a slot only ever goes from empty to filled. So the
// inbound nonce can be stored instead of being found by a walk, and the filled
// slots beyond the first gap can be kept as runs, each filed under both of its
// ends. Filling a slot joins at most two runs, whatever their length.
type channel struct {
	path packet.Path
	// lazy is the highest nonce received, cleared or skipped.
	lazy uint64
	// inbound is the last nonce before the first empty slot above lazy.
	inbound uint64
}

// closed reports whether a nonce with this slot can never be verified or delivered again.
func (c channel) closed(nonce uint64, slot packet.Hash) bool {
	return slot == packet.EmptyHash() && nonce <= c.lazy
}

func (k *Keeper) channel(ctx context.Context, path packet.Path) (channel, error) {
	nonces, err := orZero(k.inbound.Get(ctx, pathKey(path)))
	return channel{path: path, lazy: nonces.K1(), inbound: nonces.K2()}, err
}

func (k *Keeper) saveChannel(ctx context.Context, c channel) error {
	return k.inbound.Set(ctx, pathKey(c.path), collections.Join(c.lazy, c.inbound))
}

// locate returns the channel of an inbound packet, and what its slot holds.
func (k *Keeper) locate(ctx context.Context, header packet.Header) (channel, packet.Hash, error) {
	if err := k.checkLocal(ctx, header.Path); err != nil {
		return channel{}, packet.Hash{}, err
	}
	c, err := k.channel(ctx, header.Path)
	if err != nil {
		return c, packet.Hash{}, err
	}
	var slot packet.Hash
	stored, err := orZero(k.slots.Get(ctx, nonceKey(header.Path, header.Nonce)))
	copy(slot[:], stored)
	return c, slot, err
}

// fill writes a slot that is not closed and that held previous.
func (k *Keeper) fill(ctx context.Context, c channel, nonce uint64, previous, hash packet.Hash) error {
	if err := k.slots.Set(ctx, nonceKey(c.path, nonce), hash[:]); err != nil || previous != packet.EmptyHash() {
		return err
	}
	last, err := k.absorb(ctx, c.path, nonce, nonce+1)
	if err != nil {
		return err
	}
	if nonce == c.inbound+1 {
		c.inbound = last
		return k.saveChannel(ctx, c)
	}
	first, err := k.absorb(ctx, c.path, nonce, nonce-1)
	if err != nil {
		return err
	}
	if err := k.runs.Set(ctx, nonceKey(c.path, first), last); err != nil {
		return err
	}
	return k.runs.Set(ctx, nonceKey(c.path, last), first)
}

// absorb removes the run that has one end at neighbour, beside the empty slot
// nonce, and returns its far end. With no such run it returns nonce. Nonce 0 is
// in no run, which also covers the neighbour of the highest nonce.
func (k *Keeper) absorb(ctx context.Context, path packet.Path, nonce, neighbour uint64) (uint64, error) {
	far, err := orZero(k.runs.Get(ctx, nonceKey(path, neighbour)))
	if err != nil || far == 0 {
		return nonce, err
	}
	if err := k.runs.Remove(ctx, nonceKey(path, neighbour)); err != nil {
		return 0, err
	}
	return far, k.runs.Remove(ctx, nonceKey(path, far))
}

// verify records a payload hash on a library's word. It replaces an earlier
// one, so that an app can recover from a library that lied.
func (k *Keeper) verify(ctx context.Context, library string, header packet.Header, payloadHash packet.Hash) error {
	if err := k.checkMayVerify(ctx, library, header.Receiver, header.SrcEID); err != nil {
		return err
	}
	c, slot, err := k.locate(ctx, header)
	if err != nil {
		return err
	}
	switch allowed, err := k.pathAllowed(ctx, c); {
	case err != nil:
		return err
	case !allowed:
		return types.ErrPathNotInitializable.Wrapf("%s does not take packets from %s on endpoint %d",
			types.FormatAddress(header.Receiver), types.FormatAddress(header.Sender), header.SrcEID)
	case c.closed(header.Nonce, slot):
		return types.ErrPathNotVerifiable.Wrapf("nonce %d", header.Nonce)
	case payloadHash == packet.EmptyHash():
		return types.ErrInvalidPayloadHash
	}
	if err := k.fill(ctx, c, header.Nonce, slot, payloadHash); err != nil {
		return err
	}
	emitPacket(ctx, types.EventVerified, header, types.AttributePayloadHash, payloadHash.String(), types.AttributeLibrary, library)
	return nil
}

func (k *Keeper) pathAllowed(ctx context.Context, c channel) (bool, error) {
	if c.lazy > 0 {
		return true, nil
	}
	app, err := k.app(ctx, c.path.Receiver)
	if err != nil {
		return false, err
	}
	return app.AllowPath(ctx, c.path)
}

// consume closes the nonce of a verified packet that has no gap before it.
func (k *Keeper) consume(ctx context.Context, p packet.Packet) error {
	nonce := p.Header.Nonce
	c, slot, err := k.locate(ctx, p.Header)
	if err != nil {
		return err
	}
	if nonce > c.inbound {
		return types.ErrInvalidNonce.Wrapf("nonce %d is not verified", c.inbound+1)
	}
	if err := checkSlot(c, nonce, slot, p.PayloadHash()); err != nil {
		return err
	}
	if err := k.slots.Remove(ctx, nonceKey(c.path, nonce)); err != nil || nonce <= c.lazy {
		return err
	}
	c.lazy = nonce
	return k.saveChannel(ctx, c)
}

func checkSlot(c channel, nonce uint64, slot, claimed packet.Hash) error {
	switch {
	case slot == claimed:
		return nil
	case c.closed(nonce, slot):
		return types.ErrPayloadHashNotFound.Wrapf("nonce %d is already closed", nonce)
	default:
		return types.ErrPayloadHashNotFound.Wrapf("nonce %d holds %s, not %s", nonce, slot, claimed)
	}
}

// firstOpen returns the lowest nonce of a path that holds a slot, or 0.
func (k *Keeper) firstOpen(ctx context.Context, path packet.Path) (nonce uint64, err error) {
	err = k.slots.Walk(ctx, withPrefix(pathKey(path)), func(key, _ []byte) (bool, error) {
		nonce = trailingNumber(key)
		return true, nil
	})
	return nonce, err
}

// Clear closes a verified packet without calling its app. The caller is the app or its delegate.
func (k *Keeper) Clear(ctx context.Context, caller packet.Address, p packet.Packet) error {
	if err := k.authorize(ctx, caller, p.Header.Receiver); err != nil {
		return err
	}
	if err := k.consume(ctx, p); err != nil {
		return err
	}
	emitPacket(ctx, types.EventCleared, p.Header)
	return nil
}

// locateFor is locate for an operation that only the app or its delegate may do.
func (k *Keeper) locateFor(ctx context.Context, caller packet.Address, header packet.Header) (channel, packet.Hash, error) {
	if err := k.authorize(ctx, caller, header.Receiver); err != nil {
		return channel{}, packet.Hash{}, err
	}
	return k.locate(ctx, header)
}

// Skip closes the first unverified nonce of a path. The caller is the app or its delegate.
func (k *Keeper) Skip(ctx context.Context, caller packet.Address, header packet.Header) error {
	c, _, err := k.locateFor(ctx, caller, header)
	if err != nil {
		return err
	}
	if header.Nonce != c.inbound+1 || header.Nonce == 0 {
		return types.ErrInvalidNonce.Wrapf("only nonce %d can be skipped, got %d", c.inbound+1, header.Nonce)
	}
	c.lazy = header.Nonce
	if c.inbound, err = k.absorb(ctx, c.path, header.Nonce, header.Nonce+1); err != nil {
		return err
	}
	emitPacket(ctx, types.EventSkipped, header)
	return k.saveChannel(ctx, c)
}

// Nilify makes a nonce undeliverable until it is verified again, without
// holding up later ones. current is what its slot holds, which may be the empty
// hash. The caller is the app or its delegate.
func (k *Keeper) Nilify(ctx context.Context, caller packet.Address, header packet.Header, current packet.Hash) error {
	c, slot, err := k.locateFor(ctx, caller, header)
	if err != nil {
		return err
	}
	if err := checkSlot(c, header.Nonce, slot, current); err != nil {
		return err
	}
	if c.closed(header.Nonce, slot) {
		return types.ErrInvalidNonce.Wrapf("nonce %d is already closed", header.Nonce)
	}
	emitPacket(ctx, types.EventNilified, header, types.AttributePayloadHash, current.String())
	return k.fill(ctx, c, header.Nonce, slot, packet.NilHash())
}

// Burn closes a filled nonce at or below the lazy nonce, without its message.
// current is what its slot holds. The caller is the app or its delegate.
func (k *Keeper) Burn(ctx context.Context, caller packet.Address, header packet.Header, current packet.Hash) error {
	c, slot, err := k.locateFor(ctx, caller, header)
	if err != nil {
		return err
	}
	if err := checkSlot(c, header.Nonce, slot, current); err != nil {
		return err
	}
	if slot == packet.EmptyHash() || header.Nonce > c.lazy {
		return types.ErrInvalidNonce.Wrapf("only a filled nonce up to the lazy nonce %d can be burnt, got %d", c.lazy, header.Nonce)
	}
	emitPacket(ctx, types.EventBurnt, header, types.AttributePayloadHash, current.String())
	return k.slots.Remove(ctx, nonceKey(c.path, header.Nonce))
}
