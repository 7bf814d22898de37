package keeper

import (
	"cmp"
	"slices"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// charterDecidedAttempts bounds the repeats of a decision under a charter, which its sender has paid for.
const charterDecidedAttempts = 24

// drive sends every request that the round is ready for, and stores it.
func (k Keeper) drive(ctx sdk.Context, round *types.Round) error {
	_, err := k.driveNoting(ctx, round)
	return err
}

func (k Keeper) driveNoting(ctx sdk.Context, round *types.Round) (firstRefusal, err error) {
	if _, err := k.lastMoment(ctx, round); err != nil {
		return nil, err
	}
	before := round.State
	for {
		round.Advance()
		i := slices.IndexFunc(round.Legs, func(leg types.Leg) bool { return !leg.Done && leg.Deadline == nil })
		if i < 0 {
			return firstRefusal, k.saveRound(ctx, round, before)
		}
		leg := &round.Legs[i]
		leg.Attempts++
		leg.Deadline = new(ctx.BlockTime().Add(round.Wait(leg)))
		refusal := isolate.Atomically(ctx, func(ctx sdk.Context) error { return k.send(ctx, round, leg) })
		leg.Reached = leg.Reached || refusal == nil
		if leg.Abandoned { // The request is sent once, in case the chain returns.
			leg.Done, leg.Deadline = true, nil
			continue
		}
		if refusal == nil && leg.ChainID != k.name(ctx) {
			continue
		}
		if refusal != nil && oip.CodeOf(refusal) == "" {
			refusal = oip.ErrDeliveryFailed.Errorf("", "%s to %s: %v", leg.Phase, leg.ChainID, refusal)
		}
		if firstRefusal == nil {
			firstRefusal = refusal
		}
		if err := k.hear(ctx, round, leg, oip.CodeOf(refusal)); err != nil {
			return nil, err
		}
	}
}

// send queues a leg's request, or carries it out if the leg is this chain's.
func (k Keeper) send(ctx sdk.Context, round *types.Round, leg *types.Leg) error {
	request := types.Request{Version: types.RequestVersion, Phase: leg.Phase, MessageID: round.MessageID, LastMoment: round.LastMoment}
	if leg.Phase == oip.PhasePrepare {
		stored, err := k.roundMessages.Get(ctx, round.MessageID)
		if err != nil {
			return err
		}
		request.Message, request.RoutingSlip = stored.Message, stored.RoutingSlip
		if round.Version > request.Version && !leg.Version1 {
			request.Version, request.Binding = round.Version, round.Binding
		}
	}
	if leg.ChainID == k.name(ctx) {
		return k.participate(ctx, k.name(ctx), request)
	}
	outgoing := queuetypes.Outgoing{Destination: leg.ChainID, Type: types.ModuleName}
	switch {
	// A request that the round would give up on must not take effect late.
	case !round.Decided(leg) && round.FallbackPolicy != oip.FallbackRetry:
		outgoing.TimeoutTimestamp = uint64(leg.Deadline.UnixNano())
	// A chain of version 1 would take a retry at any age, but its queue keeps this deadline.
	case leg.Phase == oip.PhasePrepare:
		outgoing.TimeoutTimestamp = uint64(round.LastMoment.UnixNano()) + 1
	}
	data, err := request.Marshal()
	if err != nil {
		return err
	}
	_, err = k.queue.Send(ctx, outgoing, data)
	return err
}

// hear takes a chain's answer to a leg's request: its acceptance if code is empty.
func (k Keeper) hear(ctx sdk.Context, round *types.Round, leg *types.Leg, code oip.Code) error {
	if leg.Phase != types.PhaseRollback {
		ack := phaseAck(round.MessageID, leg.ChainID, leg.Phase, code)
		if ack.AckType == oip.AckPhasePrepareOK {
			ack.PhaseContext.ReservedResources = []string{round.AssetID}
		}
		if _, err := announce(ctx, ack); err != nil {
			return err
		}
		leg.AckType, leg.Error = ack.AckType, code
	}
	switch {
	case code == "":
		leg.Done, leg.Deadline = true, nil
		// A chain that had rolled back by itself agrees with the others once they do.
		if leg.Error == oip.ErrReconciliationRequired {
			leg.Error = ""
		}
		return k.unbury(ctx, round, leg)
	case code == oip.ErrReconciliationRequired && (leg.Phase == oip.PhaseFinalize || leg.Phase == types.PhaseRollback):
		leg.Done, leg.Deadline, leg.Error, round.Error = true, nil, code, code
		return k.bury(ctx, round, leg, code)
	case code == oip.ErrReconciliationRequired && round.Decided(leg):
		// FINALIZE meets the same refusal, and ends the leg.
		leg.Done, leg.Deadline = true, nil
		return nil
	case round.Decided(leg), round.FallbackPolicy == oip.FallbackRetry && transient(code):
		return nil // the leg's deadline brings the next attempt
	default:
		return k.giveUp(ctx, round, leg, code)
	}
}

// transient reports whether the same request might be accepted later.
func transient(code oip.Code) bool {
	return code == oip.ErrAssetBusy || code == oip.ErrDeliveryTimeout || code == oip.ErrDeliveryFailed || code == oip.ErrTimestampInFuture
}

func (k Keeper) giveUp(ctx sdk.Context, round *types.Round, leg *types.Leg, code oip.Code) error {
	if err := k.bury(ctx, round, leg, code); err != nil {
		return err
	}
	round.Fail(leg, code)
	return nil
}

// expireLegs applies the fallback policy to each leg whose wait has ended.
func (k Keeper) expireLegs(ctx sdk.Context, messageID string) error {
	round, err := k.rounds.Get(ctx, messageID)
	if err != nil {
		return err
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	last, err := k.lastMoment(ctx, &round)
	if err != nil {
		return err
	}
	realm, err := k.realmOf(ctx, round.AssetID)
	if err != nil {
		return err
	}
	for i := range round.Legs {
		leg := &round.Legs[i]
		if leg.Done || leg.Deadline == nil || leg.Deadline.After(ctx.BlockTime()) {
			continue
		}
		exhausted := leg.Attempts > params.MaxRetries && (!round.Critical || realm.charter != nil)
		_, err := realm.chain(ctx, "", leg.ChainID)
		switch {
		case oip.CodeOf(err) == oip.ErrUnknownChainShortName:
			err = k.abandon(ctx, &round, leg, oip.ErrUnknownChainShortName)
		case err != nil:
		case leg.Phase != oip.PhasePrepare && ctx.BlockTime().Sub(last) > types.AbandonWindow,
			round.Decided(leg) && exhausted && realm.charter != nil && leg.Attempts > charterDecidedAttempts:
			err = k.abandon(ctx, &round, leg, oip.ErrDeliveryTimeout)
		case round.Decided(leg):
			leg.Deadline = nil
			if exhausted {
				err = k.bury(ctx, &round, leg, oip.ErrMaxRetriesExceeded)
			}
		case round.FallbackPolicy != oip.FallbackRetry:
			err = k.giveUp(ctx, &round, leg, oip.ErrDeliveryTimeout)
		case leg.Phase == oip.PhasePrepare && last.Before(ctx.BlockTime()):
			err = k.giveUp(ctx, &round, leg, oip.ErrMessageTTLExpired)
		case exhausted:
			err = k.giveUp(ctx, &round, leg, oip.ErrMaxRetriesExceeded)
		default:
			leg.Deadline = nil
		}
		if err != nil {
			return err
		}
	}
	return k.drive(ctx, &round)
}

// abandon stops waiting for a chain. The decision stays in the queue, which delivers it if the chain returns.
func (k Keeper) abandon(ctx sdk.Context, round *types.Round, leg *types.Leg, code oip.Code) error {
	leg.Abandoned = true
	if !round.Decided(leg) {
		return k.giveUp(ctx, round, leg, code)
	}
	leg.Done, leg.Deadline, leg.Error, round.Error = true, nil, code, cmp.Or(round.Error, code)
	return k.bury(ctx, round, leg, code)
}

func (k Keeper) cancelRound(ctx sdk.Context, round *types.Round) error {
	if !round.Revocable() {
		return oip.ErrInvalidPhase.Errorf("", "round %s is %s and already decided", round.MessageID, round.State)
	}
	round.Abort(oip.ErrCancelled)
	if err := k.clearTimer(ctx, types.TimerSchedule, round.MessageID); err != nil {
		return err
	}
	return k.drive(ctx, round)
}

func (k Keeper) saveRound(ctx sdk.Context, round *types.Round, before types.RoundState) error {
	if round.State.Final() && !before.Final() {
		round.FinishedAt = new(ctx.BlockTime())
		if err := k.finished.Set(ctx, roundFinished(round)); err != nil {
			return err
		}
	}
	if err := k.rounds.Set(ctx, round.MessageID, *round); err != nil {
		return err
	}
	if round.State != before {
		if err := events.EmitTyped(ctx, &types.EventRound{MessageID: round.MessageID, State: round.State, Error: round.Error}); err != nil {
			return err
		}
		// A round that has only just been submitted is answered by the pipeline.
		if before != "" && round.State.Final() {
			if err := k.amendReceipt(ctx, round.Ack()); err != nil {
				return err
			}
		}
	}
	var next *time.Time
	for _, leg := range round.Legs {
		if leg.Deadline != nil && (next == nil || leg.Deadline.Before(*next)) {
			next = leg.Deadline
		}
	}
	if next == nil {
		return k.clearTimer(ctx, types.TimerRound, round.MessageID)
	}
	return k.setTimer(ctx, types.TimerRound, round.MessageID, *next)
}

// bury adds a leg's request to the dead-letter queue, which CRITICAL actions
// skip. The first entry for a chain stays, since it names the cause.
func (k Keeper) bury(ctx sdk.Context, round *types.Round, leg *types.Leg, code oip.Code) error {
	key := collections.Join(round.MessageID, leg.ChainID)
	buried, err := k.deadLetters.Has(ctx, key)
	if err != nil || buried || round.Critical {
		return err
	}
	return k.deadLetters.Set(ctx, key, types.DeadLetter{
		MessageID: round.MessageID, ChainID: leg.ChainID, Phase: leg.Phase, Error: code, Attempts: leg.Attempts, Time: ctx.BlockTime(),
	})
}

// unbury removes a dead letter whose request got through after all.
func (k Keeper) unbury(ctx sdk.Context, round *types.Round, leg *types.Leg) error {
	key := collections.Join(round.MessageID, leg.ChainID)
	letter, err := find(ctx, k.deadLetters, key)
	if err != nil || letter == nil || letter.Phase != leg.Phase {
		return err
	}
	return k.deadLetters.Remove(ctx, key)
}
