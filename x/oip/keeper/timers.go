package keeper

import (
	"context"
	"time"

	"cosmossdk.io/collections"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/oip/types"
)

const (
	// gasPerKind ends a kind's turn in a block early, when its items are large.
	gasPerKind = 20_000_000
	// gasPerTimer is above the largest item: PREPARE of a full message to every chain of a round.
	gasPerTimer = 200_000_000
	// timerRetry is how long failed work waits, so that it never blocks what is behind it.
	timerRetry = time.Minute
)

type agendaKey = collections.Triple[string, int64, string]

func toAgendaKey(timer types.Timer) agendaKey {
	return collections.Join3(string(timer.Kind), timer.DueAt.UnixMicro(), timer.Subject)
}

// thisBlock returns a time at which a timer is due in the current block.
func thisBlock(ctx sdk.Context) time.Time { return ctx.BlockTime().Truncate(time.Microsecond) }

// setTimer replaces the subject's timer of that kind.
func (k Keeper) setTimer(ctx context.Context, kind types.TimerKind, subject string, at time.Time) error {
	if err := k.clearTimer(ctx, kind, subject); err != nil {
		return err
	}
	// Keys hold microseconds. Rounding up keeps a timer from firing early.
	timer := types.Timer{Kind: kind, Subject: subject, DueAt: at.Add(time.Microsecond - 1).Truncate(time.Microsecond)}
	if err := k.timers.Set(ctx, collections.Join(string(kind), subject), timer); err != nil {
		return err
	}
	return k.agenda.Set(ctx, toAgendaKey(timer))
}

func (k Keeper) clearTimer(ctx context.Context, kind types.TimerKind, subject string) error {
	key := collections.Join(string(kind), subject)
	timer, err := find(ctx, k.timers, key)
	if err != nil || timer == nil {
		return err
	}
	if err := k.agenda.Remove(ctx, toAgendaKey(*timer)); err != nil {
		return err
	}
	return k.timers.Remove(ctx, key)
}

// BeginBlock starts the scheduled actions that are due, so that no transaction of their first block comes before them.
func (k Keeper) BeginBlock(ctx context.Context) error {
	return k.serve(sdk.UnwrapSDKContext(ctx), types.TimerSchedule)
}

// EndBlock does a bounded share of the work that is due, oldest first. Work
// that fails is put off; only a failure of the store itself is returned.
func (k Keeper) EndBlock(goCtx context.Context) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	if err := each(types.TimerKinds(), func(kind types.TimerKind) error { return k.serve(ctx, kind) }); err != nil {
		return err
	}
	return k.expire(ctx)
}

// serve gives one kind of timer a turn. Schedules have two in a block, of half the size.
func (k Keeper) serve(ctx sdk.Context, kind types.TimerKind) error {
	most, gas := types.MaxTimersPerBlock, uint64(gasPerKind)
	if kind == types.TimerSchedule {
		most, gas = most/2, gas/2
	}
	subjects, err := k.due(ctx, kind, most)
	// A pause holds back new rounds. Those under way, and expiries, go on.
	if err != nil || kind == types.TimerSchedule && len(subjects) > 0 && k.gate.CheckRunning(ctx) != nil {
		return err
	}
	spent := storetypes.NewInfiniteGasMeter()
	for _, subject := range subjects {
		if spent.GasConsumed() >= gas {
			break
		}
		failure := k.fire(ctx.WithGasMeter(spent), kind, subject)
		if failure == nil {
			continue
		}
		ctx.Logger().Error("OIP timer failed", "kind", kind, "subject", subject, "err", failure)
		if err := k.setTimer(ctx, kind, subject, ctx.BlockTime().Add(timerRetry)); err != nil {
			return err
		}
		if err := events.EmitTyped(ctx, &types.EventTimerFailed{Kind: kind, Subject: subject}); err != nil {
			return err
		}
	}
	return nil
}

func (k Keeper) due(ctx sdk.Context, kind types.TimerKind, most int) ([]string, error) {
	untilNow := new(collections.Range[agendaKey]).
		StartInclusive(collections.TriplePrefix[string, int64, string](string(kind))).
		EndExclusive(collections.TripleSuperPrefix[string, int64, string](string(kind), ctx.BlockTime().UnixMicro()+1))
	var subjects []string
	err := k.agenda.Walk(ctx, untilNow, func(key agendaKey) (bool, error) {
		subjects = append(subjects, key.K3())
		return len(subjects) == most, nil
	})
	return subjects, err
}

// fire runs one timer in isolation: an error or a panic leaves nothing behind.
func (k Keeper) fire(ctx sdk.Context, kind types.TimerKind, subject string) error {
	return isolate.Run(ctx, gasPerTimer, func(ctx sdk.Context) error {
		if err := k.clearTimer(ctx, kind, subject); err != nil {
			return err
		}
		switch kind {
		case types.TimerSchedule:
			return k.runScheduled(ctx, subject)
		case types.TimerRound:
			return k.expireLegs(ctx, subject)
		case types.TimerSweep:
			return k.sweep(ctx, subject)
		case types.TimerLock:
			_, err := k.currentLock(ctx, subject)
			return err
		case types.TimerTally:
			return k.tally(ctx, subject)
		default:
			return k.receipts.Remove(ctx, subject)
		}
	})
}
