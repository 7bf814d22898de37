package keeper

import (
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func (k Keeper) handleLock(ctx sdk.Context, m *signed, p *oip.LockManagement) (*oip.Ack, error) {
	target, err := k.getAsset(ctx, p.TargetAssetID)
	if err != nil {
		return nil, err
	}
	lock, err := k.currentLock(ctx, p.TargetAssetID)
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
	if p.Operation == oip.LockAcquire {
		return k.acquire(ctx, m, p, target, lock)
	}
	if lock == nil || lock.Token != p.LockToken || lock.Holder != m.node.NodeID {
		return nil, oip.ErrInvalidLockToken.Errorf("payload.lockToken", "node %q holds no such lock on asset %q", m.node.NodeID, p.TargetAssetID)
	}
	switch p.Operation {
	case oip.LockRelease:
		_, err := k.passOn(ctx, lock)
		return processed(m.id(), nil), err
	case oip.LockExtend:
		lock.ExpiresAt = lock.ExpiresAt.Add(types.Seconds(p.DurationSeconds))
		if lock.ExpiresAt.Sub(lock.AcquiredAt) > types.Seconds(params.MaxLockSeconds) {
			return nil, oip.ErrLimitExceeded.Errorf("payload.durationSeconds", "a lock may last %d seconds in all", params.MaxLockSeconds)
		}
		return lockAck(m.id(), lock), k.setLock(ctx, lock)
	default:
		effect, err := k.planEscalation(ctx, m, p.NewPrimaryState, p.EscalationReason)
		if err != nil {
			return nil, err
		}
		return processed(m.id(), oip.Object{"lockStatus": effect.Regulation.Status(true)}), k.applyNow(ctx, effect)
	}
}

func (k Keeper) acquire(ctx sdk.Context, m *signed, p *oip.LockManagement, target *asset, held *types.Lock) (*oip.Ack, error) {
	request := types.Waiter{Token: m.id(), NodeID: m.node.NodeID, DurationSeconds: p.DurationSeconds, Deadline: m.deadline}
	// Only the asset's maintainers and the authorities over it have reason to
	// lock it, and any other node could use a lock to shut them out.
	_, refusal := k.authorize(ctx, m, "", target.Asset, []string{k.name(ctx)})
	request.Authority = refusal == nil
	switch {
	case refusal != nil && (p.ConflictPolicy == oip.ConflictPreempt || oip.CodeOf(refusal) == ""):
		return nil, refusal
	case refusal != nil && !target.maintainedBy(m.node.NodeID):
		return nil, oip.ErrNotAuthorized.Errorf("header.sourceNodeId", "node %q neither maintains asset %q nor has authority over it", m.node.NodeID, target.AssetID)
	case !mayLock(request, target.regulation):
		_, err := target.regulation.Status(false).Apply(oip.Reserve)
		return nil, err
	}
	switch {
	case held == nil:
		lock := grant(ctx, target.AssetID, request, nil)
		return lockAck(m.id(), lock), k.setLock(ctx, lock)
	case p.ConflictPolicy == oip.ConflictPreempt:
		if err := k.amendReceipt(ctx, failed(held.Token, oip.ErrLockConflict)); err != nil {
			return nil, err
		}
		lock := grant(ctx, target.AssetID, request, held.Waiters)
		return lockAck(m.id(), lock), k.setLock(ctx, lock)
	case p.ConflictPolicy == oip.ConflictWait:
		return &oip.Ack{AcknowledgedMessageID: m.id(), AckType: oip.AckReceived, ResultCode: "WAITING"}, k.wait(ctx, held, request)
	default:
		return nil, lockHeld(held)
	}
}

// mayLock lets an authority also lock an asset that is under an action, which
// is how it escalates from RESTRICTED to SEIZED.
func mayLock(request types.Waiter, regulation types.Regulation) bool {
	return regulation.Primary == oip.Available || request.Authority && regulation.Primary != oip.Terminated
}

func (k Keeper) wait(ctx sdk.Context, held *types.Lock, request types.Waiter) error {
	expired := func(w types.Waiter) bool { return w.Deadline.Before(ctx.BlockTime()) }
	for _, waiter := range held.Waiters {
		if expired(waiter) {
			if err := k.amendReceipt(ctx, failed(waiter.Token, oip.ErrMessageTTLExpired)); err != nil {
				return err
			}
		}
	}
	held.Waiters = append(slices.DeleteFunc(held.Waiters, expired), request)
	if len(held.Waiters) > types.MaxWaiters {
		return oip.ErrLimitExceeded.Errorf("payload.conflictPolicy", "%d nodes already wait for this lock", types.MaxWaiters)
	}
	return k.locks.Set(ctx, held.AssetID, *held)
}

func grant(ctx sdk.Context, assetID string, request types.Waiter, waiters []types.Waiter) *types.Lock {
	return &types.Lock{
		AssetID: assetID, Token: request.Token, Holder: request.NodeID, Waiters: waiters,
		AcquiredAt: ctx.BlockTime(), ExpiresAt: ctx.BlockTime().Add(types.Seconds(request.DurationSeconds)),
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
		if !mayLock(waiter, regulation) {
			code = oip.ErrInvalidStateTransition
		} else if !waiter.Deadline.Before(ctx.BlockTime()) {
			next := grant(ctx, lock.AssetID, waiter, lock.Waiters[i+1:])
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
// node that acted holds it and the asset lives on.
func (k Keeper) displaceLock(ctx sdk.Context, effect *types.Effect) error {
	lock, err := find(ctx, k.locks, effect.AssetID)
	if err != nil || lock == nil || lock.Holder == effect.NodeID && effect.Regulation.Primary != oip.Terminated {
		return err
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
