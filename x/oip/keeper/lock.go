package keeper

import (
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func (k Keeper) handleLock(ctx sdk.Context, m *signed, p *oip.LockManagement) (*oip.Ack, error) {
	if m.Regulates() {
		if _, err := k.getAsset(ctx, p.TargetAssetID); err != nil {
			return nil, err
		}
		held, err := k.currentLock(ctx, p.TargetAssetID)
		if err != nil {
			return nil, err
		}
		if err := checkToken(m, p, held); err != nil {
			return nil, err
		}
		return k.escalate(ctx, m)
	}
	if m.Route() != nil {
		return k.openRound(ctx, m, nil)
	}
	effect, err := k.planLock(ctx, m, p)
	switch {
	case oip.CodeOf(err) == oip.ErrAssetBusy && effect != nil:
		return &oip.Ack{AcknowledgedMessageID: m.id(), AckType: oip.AckReceived, ResultCode: "WAITING"}, k.wait(ctx, m, p, effect.Level)
	case err != nil:
		return nil, err
	case p.Operation == oip.LockRelease:
		return processed(m.id(), nil), k.applyLock(ctx, effect)
	}
	return lockAck(m.id(), effect.Lock), k.applyLock(ctx, effect)
}

// planLock checks a lock message against this chain's state and returns its
// effect. For one that may wait its turn, it returns both that and ASSET_BUSY.
func (k Keeper) planLock(ctx sdk.Context, m *signed, p *oip.LockManagement) (*types.Effect, error) {
	target, err := k.getAsset(ctx, p.TargetAssetID)
	if err != nil {
		return nil, err
	}
	held, err := k.currentLock(ctx, p.TargetAssetID)
	if err != nil {
		return nil, err
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return nil, err
	}
	if p.DurationSeconds > params.MaxLockSeconds {
		return nil, oip.ErrLimitExceeded.Errorf("payload.durationSeconds", "got %d, the limit is %d", p.DurationSeconds, params.MaxLockSeconds)
	}
	effect := &types.Effect{AssetID: target.AssetID, MessageID: m.id(), NodeID: m.node.NodeID, Operation: p.Operation}
	if p.Operation == oip.LockAcquire {
		return k.planAcquire(ctx, m, p, effect, target, held)
	}
	if err := checkToken(m, p, held); err != nil {
		return nil, err
	}
	effect.Lock, held.Waiters = held, nil
	if p.Operation == oip.LockExtend {
		held.ExpiresAt = held.ExpiresAt.Add(types.Seconds(p.DurationSeconds))
		if held.ExpiresAt.Sub(held.AcquiredAt) > types.Seconds(params.MaxLockSeconds) {
			return nil, oip.ErrLimitExceeded.Errorf("payload.durationSeconds", "a lock may last %d seconds in all", params.MaxLockSeconds)
		}
	}
	if err := k.clearClaim(ctx, m, "", target.AssetID, lockHalf); err != nil {
		return nil, err
	}
	return effect, nil
}

func checkToken(m *signed, p *oip.LockManagement, held *types.Lock) error {
	if held == nil || held.Token != p.LockToken || held.Holder != m.node.NodeID {
		return oip.ErrInvalidLockToken.Errorf("payload.lockToken", "node %q holds no such lock on asset %q", m.node.NodeID, p.TargetAssetID)
	}
	return nil
}

func (k Keeper) planAcquire(ctx sdk.Context, m *signed, p *oip.LockManagement, effect *types.Effect, target *asset, held *types.Lock) (*types.Effect, error) {
	// Only the asset's maintainers and the authorities over it have reason to
	// lock it, and any other node could use a lock to shut them out.
	authority, refusal := k.authorize(ctx, m, "", target.Asset, []string{k.name(ctx)})
	switch {
	case refusal == nil:
		effect.Level = authority.Level
	case p.ConflictPolicy == oip.ConflictPreempt || oip.CodeOf(refusal) == "":
		return nil, refusal
	case !target.maintainedBy(m.node.NodeID):
		return nil, oip.ErrNotAuthorized.Errorf("header.sourceNodeId", "node %q neither maintains asset %q nor has authority over it", m.node.NodeID, target.AssetID)
	}
	if !mayLock(refusal == nil, target.regulation) {
		_, err := target.regulation.Status(false).Apply(oip.Reserve)
		return nil, err
	}
	var displaces oip.AuthorityLevel
	if p.ConflictPolicy == oip.ConflictPreempt {
		displaces = effect.Level
	}
	if err := k.clearClaim(ctx, m, displaces, target.AssetID, lockHalf); err != nil {
		return nil, err
	}
	// Every chain of a round must end the lock at the same time.
	from := ctx.BlockTime()
	if m.Route() != nil {
		from = m.Header.Timestamp.Time()
	}
	effect.Lock = grant(from, target.AssetID, m.waiter(p, effect.Level), nil)
	switch {
	case !effect.Lock.ExpiresAt.After(ctx.BlockTime()):
		return nil, oip.ErrMessageTTLExpired.Errorf("payload.durationSeconds", "a lock across chains runs from header.timestamp, and this one has ended")
	case held == nil, p.ConflictPolicy == oip.ConflictPreempt && effect.Level.AtLeast(held.Level):
		return effect, nil
	case p.ConflictPolicy == oip.ConflictWait:
		return effect, oip.ErrAssetBusy.Errorf("", "node %q holds the lock on asset %q", held.Holder, held.AssetID)
	default:
		return nil, lockHeld(held)
	}
}

func (m *signed) waiter(p *oip.LockManagement, level oip.AuthorityLevel) types.Waiter {
	return types.Waiter{Token: m.id(), NodeID: m.node.NodeID, DurationSeconds: p.DurationSeconds, Deadline: m.deadline, Authority: level != "", Level: level}
}

// applyLock takes, extends or releases a lock. In a round, it may have expired, or an action ended it, since PREPARE.
func (k Keeper) applyLock(ctx sdk.Context, effect *types.Effect) error {
	lock := *effect.Lock
	held, err := find(ctx, k.locks, lock.AssetID)
	if err != nil {
		return err
	}
	regulation, err := k.regulation(ctx, lock.AssetID)
	if err != nil {
		return err
	}
	switch own := held != nil && held.Token == lock.Token; {
	case effect.Operation == oip.LockRelease && own:
		_, err := k.passOn(ctx, held)
		return err
	case effect.Operation == oip.LockRelease, !own && !mayLock(lock.Level != "", regulation):
		return nil
	case held != nil && !own && effect.Operation == oip.LockExtend:
		return nil
	case held != nil && !own:
		if err := k.amendReceipt(ctx, failed(held.Token, oip.ErrLockConflict)); err != nil {
			return err
		}
	}
	if held != nil {
		lock.Waiters = held.Waiters
	}
	return k.setLock(ctx, &lock)
}

// mayLock lets an authority also lock an asset that is under an action, which
// is how it escalates from RESTRICTED to SEIZED.
func mayLock(authority bool, regulation types.Regulation) bool {
	return regulation.Primary == oip.Available || authority && regulation.Primary != oip.Terminated
}

func (k Keeper) wait(ctx sdk.Context, m *signed, p *oip.LockManagement, level oip.AuthorityLevel) error {
	held, err := k.locks.Get(ctx, p.TargetAssetID)
	if err != nil {
		return err
	}
	expired := func(w types.Waiter) bool { return w.Deadline.Before(ctx.BlockTime()) }
	for _, waiter := range held.Waiters {
		if expired(waiter) {
			if err := k.amendReceipt(ctx, failed(waiter.Token, oip.ErrMessageTTLExpired)); err != nil {
				return err
			}
		}
	}
	held.Waiters = append(slices.DeleteFunc(held.Waiters, expired), m.waiter(p, level))
	if len(held.Waiters) > types.MaxWaiters {
		return oip.ErrLimitExceeded.Errorf("payload.conflictPolicy", "%d nodes already wait for this lock", types.MaxWaiters)
	}
	return k.locks.Set(ctx, held.AssetID, held)
}

func grant(from time.Time, assetID string, request types.Waiter, waiters []types.Waiter) *types.Lock {
	return &types.Lock{
		AssetID: assetID, Token: request.Token, Holder: request.NodeID, Level: request.Level, Waiters: waiters,
		AcquiredAt: from, ExpiresAt: from.Add(types.Seconds(request.DurationSeconds)),
	}
}

// currentLock returns an asset's lock, or nil. It expires the lock itself if
// need be, so a backlog of timers never makes one last longer.
func (k Keeper) currentLock(ctx sdk.Context, assetID string) (*types.Lock, error) {
	lock, err := find(ctx, k.locks, assetID)
	if err != nil || lock == nil || lock.ExpiresAt.After(ctx.BlockTime()) {
		return lock, err
	}
	return k.passOn(ctx, lock)
}

// passOn ends a lock and gives it to the first waiter that can still have it.
func (k Keeper) passOn(ctx sdk.Context, lock *types.Lock) (*types.Lock, error) {
	regulation, err := k.regulation(ctx, lock.AssetID)
	if err != nil {
		return nil, err
	}
	for i, waiter := range lock.Waiters {
		code := oip.ErrMessageTTLExpired
		if !mayLock(waiter.Authority, regulation) {
			code = oip.ErrInvalidStateTransition
		} else if !waiter.Deadline.Before(ctx.BlockTime()) {
			next := grant(ctx.BlockTime(), lock.AssetID, waiter, lock.Waiters[i+1:])
			if err := k.amendReceipt(ctx, lockAck(waiter.Token, next)); err != nil {
				return nil, err
			}
			return next, k.setLock(ctx, next)
		}
		if err := k.amendReceipt(ctx, failed(waiter.Token, code)); err != nil {
			return nil, err
		}
	}
	if err := k.locks.Remove(ctx, lock.AssetID); err != nil {
		return nil, err
	}
	if err := k.clearTimer(ctx, types.TimerLock, lock.AssetID); err != nil {
		return nil, err
	}
	return nil, k.snapshotStatus(ctx, lock.AssetID)
}

// displaceLock ends the lock on an asset that an action has changed, unless the
// asset lives on and the lock is that of the node that acted or of a higher authority.
func (k Keeper) displaceLock(ctx sdk.Context, effect *types.Effect) error {
	lock, err := find(ctx, k.locks, effect.AssetID)
	if err != nil || lock == nil || effect.Regulation == nil {
		return err
	}
	if kept := lock.Holder == effect.NodeID || !effect.Actor().AtLeast(lock.Level); kept && effect.Regulation.Primary != oip.Terminated {
		return nil
	}
	if err := k.amendReceipt(ctx, failed(lock.Token, oip.ErrLockConflict)); err != nil {
		return err
	}
	_, err = k.passOn(ctx, lock)
	return err
}

func (k Keeper) setLock(ctx sdk.Context, lock *types.Lock) error {
	if err := k.locks.Set(ctx, lock.AssetID, *lock); err != nil {
		return err
	}
	if err := k.setTimer(ctx, types.TimerLock, lock.AssetID, lock.ExpiresAt); err != nil {
		return err
	}
	return k.snapshotStatus(ctx, lock.AssetID)
}

func lockAck(messageID string, lock *types.Lock) *oip.Ack {
	return processed(messageID, oip.Object{"lockToken": lock.Token, "expiresAt": oip.NewTimestamp(lock.ExpiresAt)})
}

func lockHeld(lock *types.Lock) error {
	return oip.ErrLockConflict.Errorf("", "node %q holds the lock on asset %q until %s", lock.Holder, lock.AssetID, oip.NewTimestamp(lock.ExpiresAt))
}
