package keeper

import (
	"bytes"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// Route is the message's, unless it was brought by hand and so runs here alone.
func (m *signed) Route() *oip.CrossChainScope {
	if m.byHand {
		return nil
	}
	return m.Message.Route()
}

// mayComeByHand reports whether each chain that the message names may take it by itself, as under version 1.
func (m *signed) mayComeByHand() bool {
	return m.Message.Route() != nil && m.Scope() == nil && !m.Forced() && m.Header.Routing.Atomicity == oip.BestEffort
}

// noteByHand lets a chain that cannot run a BEST_EFFORT message's round run its own part.
func (k Keeper) noteByHand(ctx sdk.Context, m *signed) error {
	if !m.mayComeByHand() || !slices.Contains(m.Route().TargetChains, k.name(ctx)) {
		return nil
	}
	refusal := k.checkCoordinator(ctx, m, k.name(ctx))
	if refusal == nil {
		refusal = m.realm.checkParticipants(ctx, m.Route().TargetChains)
	}
	if m.byHand = oip.CodeOf(refusal) != ""; m.byHand {
		return nil
	}
	return refusal
}

// runByHand runs the message once, although its round may have come first. The ACK says that it ran here only.
func (k Keeper) runByHand(ctx sdk.Context, m *signed) (*oip.Ack, error) {
	parts, err := firstValues(ctx, k.participations, within(m.id()), 0)
	if err != nil {
		return nil, err
	}
	ack := processed(m.id(), nil)
	switch i := slices.IndexFunc(parts, func(part types.Participation) bool { return bytes.Equal(part.Rank, m.rank()) }); {
	case i < 0 || parts[i].Phase == types.PhaseRollback:
		ack, err = k.dispatch(ctx, m)
	case parts[i].Open():
		err = k.closePart(ctx, &parts[i], true)
	}
	if err != nil {
		return nil, err
	}
	addResult(ack, "chains", []string{k.name(ctx)})
	return ack, nil
}

// cameByHand reports whether this chain has run the message already, without its round.
func (k Keeper) cameByHand(ctx sdk.Context, m *signed) (bool, error) {
	if !m.mayComeByHand() {
		return false, nil
	}
	receipt, err := find(ctx, k.receipts, m.id())
	if err != nil || receipt == nil || !bytes.Equal(receipt.Digest, m.digest) {
		return false, err
	}
	coordinated, err := k.rounds.Has(ctx, m.id())
	return !coordinated, err
}
