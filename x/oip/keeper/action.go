package keeper

import (
	"fmt"
	"math/big"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/oip/types"
)

// conditionInterval is how often a MANUAL_ONLY action tries its conditions again.
const conditionInterval = time.Minute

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
		ctx.GasMeter().ConsumeGas(gasPerCondition*uint64(len(schedule.Conditions)), "OIP conditions")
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

// planAction checks an action against this chain's state and returns its effect.
func (k Keeper) planAction(ctx sdk.Context, m *signed, p oip.RegulatoryPayload) (*types.Effect, error) {
	target, err := k.getAsset(ctx, p.TargetAssetID)
	if err != nil {
		return nil, err
	}
	authority, err := k.authorize(ctx, m, p.ActionType, target.Asset, []string{k.name(ctx)})
	if err != nil {
		return nil, err
	}
	if err := k.checkIdle(ctx, m, target); err != nil {
		return nil, err
	}
	if err := k.checkAccounts(ctx, p); err != nil {
		return nil, err
	}
	next, err := k.nextRegulation(ctx, target.regulation, p, authority)
	if err != nil {
		return nil, err
	}
	return &types.Effect{
		AssetID: p.TargetAssetID, MessageID: m.id(), NodeID: m.node.NodeID, Regulation: next, Action: p.ActionType, Reason: p.Reason,
	}, nil
}

// checkIdle checks that no earlier action on the asset is still under way.
func (k Keeper) checkIdle(ctx sdk.Context, m *signed, target *asset) error {
	if err := k.checkUnclaimed(ctx, m, target.AssetID, statusHalf); err != nil {
		return err
	}
	if target.regulation.Settling {
		return oip.ErrAssetBusy.Errorf("", "the balances of asset %q are still being moved", target.AssetID)
	}
	return nil
}

func (k Keeper) nextRegulation(ctx sdk.Context, current types.Regulation, p oip.RegulatoryPayload, authority *oip.Authority) (*types.Regulation, error) {
	status, err := current.Status(false).Apply(p.ActionType)
	if err != nil {
		return nil, err
	}
	next := &types.Regulation{
		AssetID: current.AssetID, Primary: status.Primary, Secondary: status.Secondary,
		AuthorityID: authority.AuthorityID, Level: authority.Level, Destination: p.Destination,
		Settling: p.ActionType != oip.Freeze && p.ActionType != oip.Restrict,
	}
	outranked := !authority.Level.AtLeast(current.Level)
	if outranked {
		next.Level = current.Level
	}
	switch p.ActionType {
	case oip.Restrict:
		next.AllowedRecipients = p.Restrictions.AllowedRecipients
		// Without leading zeros, which the SDK would read as octal.
		if limit, ok := new(big.Int).SetString(p.Restrictions.MaxAmount, 10); ok {
			next.MaxAmount = limit.String()
		}
	case oip.Seize:
		params, err := k.params.Get(ctx)
		if err != nil {
			return nil, err
		}
		next.AppealDeadline = new(ctx.BlockTime().Add(types.Seconds(max(params.AppealPeriodSeconds, p.AppealPeriodSeconds))))
	case oip.Confiscate:
		if deadline := current.AppealDeadline; deadline != nil && ctx.BlockTime().Before(*deadline) {
			return nil, oip.ErrAppealPeriodNotExpired.Errorf("", "the appeal period runs until %s", oip.NewTimestamp(*deadline))
		}
	case oip.Recover:
		if outranked {
			return nil, oip.ErrNotAuthorized.Errorf("", "a %s authority cannot undo the action of a %s one", authority.Level, current.Level)
		}
		next.Level = ""
	}
	return next, nil
}

// checkAccounts checks the accounts that an action names.
func (k Keeper) checkAccounts(ctx sdk.Context, p oip.RegulatoryPayload) error {
	if p.Restrictions != nil {
		for i, recipient := range p.Restrictions.AllowedRecipients {
			if _, err := types.ParseAccount(fmt.Sprintf("payload.payload.restrictions.allowedRecipients[%d]", i), recipient); err != nil {
				return err
			}
		}
	}
	if p.Destination == "" {
		return nil
	}
	return k.checkOrdinary(ctx, "payload.payload.destination", p.Destination)
}

// planEscalation returns the action by which a lock or a sync moves an asset to
// a stricter state. It acts on this chain only.
func (k Keeper) planEscalation(ctx sdk.Context, m *signed, state oip.LockState, reason string) (*types.Effect, error) {
	action, ok := map[oip.LockState]oip.Action{oip.Restricted: oip.Freeze, oip.Seized: oip.Seize}[state]
	if !ok {
		return nil, oip.ErrInvalidStateTransition.Errorf("", "only RESTRICTED and SEIZED can be reached by escalation, not %s", state)
	}
	return k.planAction(ctx, m, oip.RegulatoryPayload{ActionType: action, TargetAssetID: m.AssetID(), Reason: reason})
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
	ctx.GasMeter().ConsumeGas(gasPerCondition*uint64(len(schedule.Conditions)), "OIP conditions")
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
	return k.setTimer(ctx, types.TimerSchedule, round.MessageID, ctx.BlockTime().Add(conditionInterval))
}
