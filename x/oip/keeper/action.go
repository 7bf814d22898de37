package keeper

import (
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/oip/types"
)

const (
	// conditionInterval is how often a MANUAL_ONLY action tries its conditions again.
	conditionInterval = time.Minute
	// Under a charter, which anyone can have, the wait grows with the action's age.
	// That bounds the runs in oip.ConditionWindow, and they are paid for in advance.
	charterWaitShare, charterConditionRuns = 8, 110
)

// conditionRuns returns for how many runs of its conditions a scheduled action pays.
func (r realm) conditionRuns(schedule *oip.ScheduledExecution) uint64 {
	if r.charter != nil && schedule.CancellationPolicy == oip.CancelManualOnly {
		return charterConditionRuns
	}
	return 2
}

func (r realm) conditionWait(age time.Duration) time.Duration {
	if r.charter == nil {
		return conditionInterval
	}
	return max(conditionInterval, age/charterWaitShare)
}

// firstRun returns the earliest time at which a scheduled action can have run.
func (m *signed) firstRun() time.Time {
	at := m.Payload.(*oip.RegulatoryAction).ScheduledExecution.ExecuteAt.Time()
	if signedAt := m.Header.Timestamp.Time(); signedAt.After(at) {
		return signedAt
	}
	return at
}

func (k Keeper) handleAction(ctx sdk.Context, m *signed, action *oip.RegulatoryAction) (*oip.Ack, error) {
	target, err := k.getAsset(ctx, action.Payload.TargetAssetID)
	if err != nil {
		return nil, err
	}
	if action.Payload.Cancels != "" {
		return processed(m.id(), nil), k.cancelAction(ctx, m, action, target)
	}
	if err := k.checkAccounts(ctx, action.Payload); err != nil {
		return nil, err
	}
	if schedule := action.ScheduledExecution; schedule != nil {
		ctx.GasMeter().ConsumeGas(m.realm.conditionRuns(schedule)*oip.ConditionGas(schedule.Conditions), "OIP conditions")
		if err := oip.CheckConditions(schedule.Conditions); err != nil {
			return nil, err
		}
	}
	return k.openRound(ctx, m, action.ScheduledExecution)
}

// cancelAction withdraws an action for the authority that sent it.
func (k Keeper) cancelAction(ctx sdk.Context, m *signed, action *oip.RegulatoryAction, target *asset) error {
	const path = "payload.payload.cancels"
	p := action.Payload
	if _, err := k.authorize(ctx, m, p.ActionType, target.Asset, action.CrossChainScope.TargetChains); err != nil {
		return err
	}
	round, err := find(ctx, k.rounds, p.Cancels)
	switch {
	case err != nil:
		return err
	case round == nil || round.Action != p.ActionType || round.AssetID != p.TargetAssetID:
		return oip.ErrNotFound.Errorf(path, "%s coordinates no %s of %q with that id", k.name(ctx), p.ActionType, p.TargetAssetID)
	case round.AuthorityID != p.Authority.AuthorityID:
		return oip.ErrNotAuthorized.Errorf(path, "only authority %q may cancel that action", round.AuthorityID)
	}
	return k.cancelRound(ctx, round)
}

// runScheduled starts a scheduled action that is due, if its conditions hold.
func (k Keeper) runScheduled(ctx sdk.Context, messageID string) error {
	round, err := k.rounds.Get(ctx, messageID)
	if err != nil || round.State != types.RoundScheduled {
		return err
	}
	err = isolate.Atomically(ctx, func(ctx sdk.Context) error { return k.startScheduled(ctx, round) })
	code := oip.CodeOf(err)
	if code == "" {
		return err
	}
	// The signature, the authority or the chains are no longer what they were, or it is too late.
	round.Abort(code)
	if err := k.bury(ctx, &round, &types.Leg{ChainID: k.name(ctx), Phase: oip.PhasePrepare}, code); err != nil {
		return err
	}
	return k.drive(ctx, &round)
}

func (k Keeper) startScheduled(ctx sdk.Context, round types.Round) error {
	m, err := k.loadMessage(ctx, round.MessageID)
	if err != nil {
		return err
	}
	if last := m.LastStart(); last.Before(ctx.BlockTime()) {
		return oip.ErrMessageTTLExpired.Errorf("payload.scheduledExecution", "its round had to start by %s", oip.NewTimestamp(last))
	}
	target, err := k.getAsset(ctx, round.AssetID)
	if err != nil {
		return err
	}
	locked, err := k.currentLock(ctx, round.AssetID)
	if err != nil {
		return err
	}
	target.LockStatus = new(target.regulation.Status(locked != nil))
	schedule := m.Payload.(*oip.RegulatoryAction).ScheduledExecution
	ctx.GasMeter().ConsumeGas(oip.ConditionGas(schedule.Conditions), "OIP conditions")
	if oip.EvalConditions(schedule.Conditions, oip.Facts{Now: ctx.BlockTime(), Height: ctx.BlockHeight(), Asset: target.Asset}) == nil {
		round.Error = ""
		_, err := k.startRound(ctx, m, &round)
		return err
	}
	if schedule.CancellationPolicy == oip.CancelAutoOnCondition {
		round.Abort(oip.ErrConditionNotMet)
		return k.drive(ctx, &round)
	}
	round.Error = oip.ErrConditionNotMet
	if err := k.rounds.Set(ctx, round.MessageID, round); err != nil {
		return err
	}
	next := ctx.BlockTime().Add(m.realm.conditionWait(ctx.BlockTime().Sub(m.firstRun())))
	return k.setTimer(ctx, types.TimerSchedule, round.MessageID, next)
}
