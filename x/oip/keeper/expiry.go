package keeper

import (
	"context"
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"cosmossdk.io/collections"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/oip/types"
)

// removalBatch bounds the audit ACKs or ballots that one step removes.
const removalBatch = 100

func (k Keeper) findExpiry(ctx context.Context) (*types.Expiry, error) {
	expiry, err := k.expiry.Get(ctx)
	if errors.Is(err, collections.ErrNotFound) {
		return nil, nil
	}
	return &expiry, err
}

// expire removes a bounded share of what has been finished for longer than the retention, oldest first.
func (k Keeper) expire(ctx sdk.Context) error {
	expiry, err := k.findExpiry(ctx)
	if err != nil {
		return err
	}
	// An upgraded chain loses nothing for one retention, in which governance can choose another.
	if expiry == nil {
		return k.expiry.Set(ctx, types.Expiry{Since: ctx.BlockTime()})
	}
	params, err := k.params.Get(ctx)
	cutoff := ctx.BlockTime().Add(-params.Retention())
	if err != nil || cutoff.Before(expiry.Since) {
		return err
	}
	var due []finishedKey
	before := new(collections.Range[finishedKey]).EndExclusive(collections.TriplePrefix[int64, string, pair](cutoff.UnixMicro()))
	err = k.finished.Walk(ctx, before, func(key finishedKey) (bool, error) {
		due = append(due, key)
		return len(due) == types.MaxExpiriesPerBlock, nil
	})
	if err != nil {
		return err
	}
	spent, horizon := storetypes.NewInfiniteGasMeter(), expiry.Horizon
	for _, key := range due {
		if spent.GasConsumed() >= gasPerKind {
			break
		}
		failure := isolate.Run(ctx.WithGasMeter(spent), gasPerTimer, func(ctx sdk.Context) error { return k.forget(ctx, key, expiry.Since) })
		if failure != nil {
			ctx.Logger().Error("OIP expiry failed", "kind", key.K2(), "subject", key.K3().K1(), "err", failure)
		} else if (key.K2() == finishedSnapshot || key.K2() == finishedAction) && key.K1() > micros(horizon) {
			horizon = new(time.UnixMicro(key.K1()).UTC())
		}
	}
	if horizon == expiry.Horizon {
		return nil
	}
	return k.expiry.Set(ctx, types.Expiry{Since: expiry.Since, Horizon: horizon})
}

// forget removes one finished record. If that takes more steps, its key stays for the next block.
func (k Keeper) forget(ctx sdk.Context, key finishedKey, since time.Time) (err error) {
	subject, more := key.K3(), false
	switch key.K2() {
	case finishedRound:
		more, err = k.forgetRound(ctx, subject.K1())
	case finishedPart:
		err = k.forgetPart(ctx, subject, since)
	case finishedBallots:
		more, err = removeWithin(ctx, k.ballots, subject.K1())
	case finishedAction:
		err = k.forgetAction(ctx, subject)
	default:
		err = k.forgetSnapshot(ctx, collections.Join3(subject.K1(), subject.K2(), key.K1()))
	}
	if err != nil || more {
		return err
	}
	return k.finished.Remove(ctx, key)
}

// forgetRound needs no regard for replays: the message's receipt stays for as long as it could be submitted.
func (k Keeper) forgetRound(ctx sdk.Context, id string) (more bool, err error) {
	if more, err = removeWithin(ctx, k.auditAcks, id); err != nil || more {
		return more, err
	}
	if more, err = removeWithin(ctx, k.deadLetters, id); err != nil || more {
		return more, err
	}
	return false, errors.Join(k.roundMessages.Remove(ctx, id), k.rounds.Remove(ctx, id))
}

// forgetPart first gives a participation that version 1 began the latest last
// moment that it can have. That version kept no message from which to tell.
func (k Keeper) forgetPart(ctx sdk.Context, key pair, since time.Time) error {
	part, err := k.participations.Get(ctx, key)
	if err != nil {
		return err
	}
	if part.LastMoment != nil {
		return k.participations.Remove(ctx, key)
	}
	begun := max(since.UnixMicro(), micros(part.FinishedAt))
	if len(part.Rank) >= 8 {
		begun = max(begun, int64(binary.BigEndian.Uint64(part.Rank)))
	}
	part.LastMoment = new(time.UnixMicro(begun).UTC().Add(oip.MaxRoundLife))
	return errors.Join(k.savePart(ctx, &part), k.finished.Set(ctx, partFinished(&part)))
}

func (k Keeper) forgetAction(ctx sdk.Context, next pair) error {
	sequence, err := strconv.ParseUint(next.K2(), 10, 64)
	if err != nil {
		return err
	}
	return k.history.Remove(ctx, collections.Join(next.K1(), sequence-1))
}

// forgetSnapshot removes the snapshot before next, and next too if all that it says is that the asset is gone.
func (k Keeper) forgetSnapshot(ctx sdk.Context, next versionKey) error {
	half := collections.NewSuperPrefixedTripleRange[string, string, int64](next.K1(), next.K2())
	oldest, err := firstValues(ctx, k.snapshots, half, 3)
	if err != nil || len(oldest) < 2 {
		return err
	}
	if err := k.snapshots.Remove(ctx, snapshotKey(oldest[0])); err != nil || len(oldest) > 2 || !isRemoval(&oldest[1]) {
		return err
	}
	return k.snapshots.Remove(ctx, snapshotKey(oldest[1]))
}

// removeWithin removes a batch of the entries under first, and reports whether others remain.
func removeWithin[V any](ctx context.Context, m collections.Map[pair, V], first string) (more bool, err error) {
	var keys []pair
	err = m.Walk(ctx, within(first), func(key pair, _ V) (bool, error) {
		if more = len(keys) == removalBatch; !more {
			keys = append(keys, key)
		}
		return more, nil
	})
	return more, errors.Join(err, each(keys, func(key pair) error { return m.Remove(ctx, key) }))
}

// checkRemembered refuses a time for which an answer could rest on what has expired.
func (k Keeper) checkRemembered(ctx sdk.Context, at time.Time) error {
	expiry, err := k.findExpiry(ctx)
	if err != nil || expiry == nil || expiry.Horizon == nil || !at.Before(*expiry.Horizon) {
		return err
	}
	return oip.ErrNotFound.Errorf("payload.asOfTimestamp", "the past has expired up to %s; ask an archive node at an earlier height", oip.NewTimestamp(*expiry.Horizon))
}
