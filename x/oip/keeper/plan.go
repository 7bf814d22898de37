package keeper

import (
	"fmt"
	"math/big"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// action returns the action that a message is, or that its escalation amounts to.
func (m *signed) action() (oip.RegulatoryPayload, error) {
	p := oip.RegulatoryPayload{TargetAssetID: m.AssetID()}
	switch payload := m.Payload.(type) {
	case *oip.RegulatoryAction:
		return payload.Payload, nil
	case *oip.LockManagement:
		p.Reason = payload.EscalationReason
	}
	if p.ActionType = map[oip.LockState]oip.Action{oip.Restricted: oip.Freeze, oip.Seized: oip.Seize}[m.Escalation()]; p.ActionType == "" {
		return p, oip.ErrInvalidStateTransition.Errorf("", "only RESTRICTED and SEIZED can be reached by escalation, not %s", m.Escalation())
	}
	return p, nil
}

func (m *signed) freezes() bool {
	p, err := m.action()
	return err == nil && p.ActionType == oip.Freeze
}

// escalate runs a lock or a sync as the action that it amounts to, with all of that action's checks and routing.
func (k Keeper) escalate(ctx sdk.Context, m *signed) (*oip.Ack, error) {
	p, err := m.action()
	if err != nil {
		return nil, err
	}
	m.AppendSlip(k.slipEntry(ctx, "routing", oip.Object{"actionType": p.ActionType}, &oip.Mutations{TypeChanged: oip.TypeRegulatoryAction}))
	if m.Route() != nil {
		return k.openRound(ctx, m, nil)
	}
	effect, err := k.planAction(ctx, m)
	if err != nil {
		return nil, err
	}
	return processed(m.id(), oip.Object{"lockStatus": effect.Regulations()[0].Status(false)}), k.applyNow(ctx, effect)
}

// subjects returns the holders that an action names here, or the empty one that stands for the whole asset.
func (k Keeper) subjects(ctx sdk.Context, m *signed) []string {
	if holders := m.Holders(k.name(ctx)); len(holders) > 0 {
		return holders
	}
	return []string{""}
}

// planAction checks an action against this chain's state and returns its effect.
func (k Keeper) planAction(ctx sdk.Context, m *signed) (*types.Effect, error) {
	p, err := m.action()
	if err != nil {
		return nil, err
	}
	target, err := k.getAsset(ctx, p.TargetAssetID)
	if err != nil {
		return nil, err
	}
	authority, err := k.authorize(ctx, m, p.ActionType, target.Asset, []string{k.name(ctx)})
	if err != nil {
		return nil, err
	}
	if err := k.checkAccounts(ctx, p); err != nil {
		return nil, err
	}
	effect := &types.Effect{
		AssetID: p.TargetAssetID, MessageID: m.id(), NodeID: m.node.NodeID, Action: p.ActionType, Reason: p.Reason,
		Level: authority.Level, SignedAt: new(m.Header.Timestamp.Time()),
	}
	if sync, ok := m.Payload.(*oip.StateSync); ok && sync.DriverAttestation != nil {
		effect.Attestation = usedAttestation(sync)
	}
	return effect, each(k.subjects(ctx, m), func(holder string) error {
		next, err := k.planRegulation(ctx, m, p, authority, holder)
		if holder == "" {
			effect.Regulation = next
		} else if err == nil {
			effect.Holders = append(effect.Holders, *next)
		}
		return err
	})
}

func (k Keeper) planRegulation(ctx sdk.Context, m *signed, p oip.RegulatoryPayload, authority *oip.Authority, holder string) (*types.Regulation, error) {
	if err := k.checkNameable(ctx, p, holder); err != nil {
		return nil, err
	}
	if err := k.clearClaim(ctx, m, authority.Level, p.TargetAssetID, statusOf(holder)); err != nil {
		return nil, err
	}
	current, err := k.regulationOf(ctx, p.TargetAssetID, holder)
	if err != nil {
		return nil, err
	}
	// A freeze moves nothing, so it runs beside a lower authority's settlement.
	if current.Settling && (p.ActionType != oip.Freeze || current.Level.AtLeast(authority.Level)) {
		return nil, stillSettling(current)
	}
	scope := m.Route()
	next, err := k.nextRegulation(ctx, current, p, authority, m.Forced() || scope != nil && len(scope.TargetChains) > 1)
	if err != nil {
		return nil, err
	}
	// A freeze takes nothing, so what lower authorities have done since cannot stand in its way.
	counted := oip.LevelRegional
	if p.ActionType == oip.Freeze {
		counted = authority.Level
	}
	if changed := current.LastChange(counted); changed.After(m.Header.Timestamp.Time()) {
		return nil, oip.ErrStateHashMismatch.Errorf("header.timestamp",
			"%s changed at %s, after the action was signed; check its state and sign again", describe(current), oip.NewTimestamp(changed))
	}
	return next, nil
}

func describe(regulation types.Regulation) string {
	if regulation.Holder == "" {
		return fmt.Sprintf("asset %q", regulation.AssetID)
	}
	return fmt.Sprintf("asset %q of %s", regulation.AssetID, regulation.Holder)
}

// checkNameable checks that an action which names a holder would reach its tokens.
func (k Keeper) checkNameable(ctx sdk.Context, p oip.RegulatoryPayload, holder string) error {
	const path = "header.routing.targetScope.targetAddresses"
	if holder == "" {
		return nil
	}
	binding, err := find(ctx, k.bindings, p.TargetAssetID)
	switch {
	case err != nil:
		return err
	case binding == nil || !covers(binding, holder):
		return oip.ErrInvalidBinding.Errorf(path, "asset %q is bound to no balance of %s on %s", p.TargetAssetID, holder, k.name(ctx))
	case holder == p.Destination:
		return oip.ErrInvalidAddressFormat.Errorf(path, "%s is also the destination", holder)
	case p.ActionType == oip.Recover:
		return nil
	}
	return k.checkOrdinary(ctx, path, holder)
}

func covers(binding *types.Binding, holder string) bool {
	return len(binding.Holders) == 0 || slices.Contains(binding.Holders, holder)
}

// checkIdle checks that no earlier action on the same subject is still under way.
func (k Keeper) checkIdle(ctx sdk.Context, current types.Regulation) error {
	if err := k.clearClaim(ctx, nil, "", current.AssetID, statusOf(current.Holder)); err != nil || !current.Settling {
		return err
	}
	return stillSettling(current)
}

func stillSettling(current types.Regulation) error {
	return oip.ErrAssetBusy.Errorf("", "the balances of %s are still being moved", describe(current))
}

// transition is the table, and one rule more: what another authority has done, or
// has been done on one chain alone, is no veto against an action that goes as far.
func transition(current types.Regulation, action oip.Action, level oip.AuthorityLevel, acrossChains bool) (oip.LockStatus, error) {
	from := current.Status(false)
	status, err := from.Apply(action)
	higher := !current.Level.AtLeast(level)
	switch joins := higher || acrossChains; {
	case err == nil:
	case joins && action == oip.Freeze && from.Primary != oip.Terminated, joins && action == oip.Seize && from.Primary == oip.Seized:
		return from, nil
	case action == oip.Restrict && from.Primary == oip.Restricted && (higher || joins && level == current.Level && from.Secondary == oip.Conditional):
		return oip.LockStatus{Primary: oip.Restricted, Secondary: oip.Conditional}, nil
	}
	return status, err
}

// afterTermination lets a higher authority freeze what a lower one has ended, and lift
// that freeze. Otherwise ending an asset on one chain would veto its freeze on all. It returns nil for any other action.
func afterTermination(current types.Regulation, action oip.Action, authority *oip.Authority) *types.Regulation {
	mayReplace := authority.Level.AtLeast(current.FrozenBy)
	switch {
	case current.Primary != oip.Terminated, current.Level.AtLeast(authority.Level):
		return nil
	case action == oip.Recover && current.FrozenBy != "" && mayReplace:
		current.FrozenBy = ""
	case action != oip.Freeze:
		return nil
	case mayReplace:
		current.FrozenBy = authority.Level
	}
	current.AuthorityID, current.Settling = authority.AuthorityID, false
	return &current
}

func (k Keeper) nextRegulation(ctx sdk.Context, current types.Regulation, p oip.RegulatoryPayload, authority *oip.Authority, acrossChains bool) (*types.Regulation, error) {
	if next := afterTermination(current, p.ActionType, authority); next != nil {
		return next, nil
	}
	status, err := transition(current, p.ActionType, authority.Level, acrossChains)
	if err != nil {
		return nil, err
	}
	next := &types.Regulation{
		AssetID: current.AssetID, Holder: current.Holder, Primary: status.Primary, Secondary: status.Secondary, ChangedAt: current.ChangedAt,
		AuthorityID: authority.AuthorityID, Level: authority.Level, Destination: p.Destination,
		Settling: p.ActionType != oip.Freeze && p.ActionType != oip.Restrict,
	}
	outranked := !authority.Level.AtLeast(current.Level)
	if outranked {
		if p.ActionType != oip.Freeze && p.ActionType != oip.Seize {
			return nil, oip.ErrNotAuthorized.Errorf("", "a %s authority cannot %s what a %s one has acted on", authority.Level, p.ActionType, current.Level)
		}
		// It may tighten the higher one's action, which stays that one's to end.
		next.Level, p.AppealPeriodSeconds = current.Level, 0
	}
	switch p.ActionType {
	case oip.Freeze:
		next.AppealDeadline, next.AppealSeconds = current.AppealDeadline, current.AppealSeconds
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
		next.AppealSeconds = max(params.AppealPeriodSeconds, p.AppealPeriodSeconds)
		// Only a higher authority can shorten a period that is running.
		if current.Level.AtLeast(authority.Level) {
			next.AppealDeadline = current.AppealDeadline
		}
		if outranked && current.Primary == oip.Seized {
			next.AppealSeconds, next.Settling = current.AppealSeconds, false
		}
	case oip.Confiscate:
		if deadline := current.AppealDeadline; deadline != nil && ctx.BlockTime().Before(*deadline) {
			return nil, oip.ErrAppealPeriodNotExpired.Errorf("", "the appeal period runs until %s", oip.NewTimestamp(*deadline))
		}
	case oip.Recover:
		next.Level = ""
	}
	return next, nil
}

// checkAccounts checks the accounts that an action's payload names.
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
