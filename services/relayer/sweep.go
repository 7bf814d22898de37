package relayer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	sweepEvery = 3 * time.Second
	// A sweep lists the client's headers among the origin's last recentBlocks, and
	// back to those of the sweep before, up to maxRecentBlocks.
	recentBlocks    = 150
	maxRecentBlocks = 2000
	// It also takes one page of all the client's heights, and compares at most lapChecks of them.
	sweepPage = 200
	lapChecks = 50
	// sweepers is how many headers are compared, or counted, at once.
	sweepers = 8
	// witnessPatience is how long a sweep waits for a witness's header.
	witnessPatience = 10 * time.Second
)

// bookmark is where one sweep of a client leaves off for the next.
type bookmark struct {
	clientID string
	// latest was the client's latest header, under the target's header at.
	latest, at int64
	// key is the next page of the lap round all of the client's headers.
	key []byte
}

// run checks the client's trusting period and headers for ever. The lane checks the
// latest header at once; this finds a forged one hidden below it, and asks the witnesses.
func (w *forkWatch) run(ctx context.Context) {
	var mark bookmark
	for {
		wait := discoverRetry
		if w.origin.named() {
			wait = sweepEvery
			err := w.sweep(ctx, &mark)
			if errors.Is(err, chain.ErrUnreachable) { // the chain's own check reports that
				err = nil
			}
			w.trouble.report("check the client for forks", err)
		}
		if task.Rest(ctx, wait) != nil {
			return
		}
	}
}

// sweep compares the headers that the client has taken since the last sweep, at whatever
// heights, and a few of the rest. Its cost does not depend on how many the client holds.
func (w *forkWatch) sweep(ctx context.Context, mark *bookmark) error {
	at, _ := w.target.Blocks()
	status, err := w.target.status(ctx, w.origin)
	if err != nil {
		return err
	}
	// Whoever froze the client may not have told the origin, and the forged header is still in it.
	if frozen := status.ClientStatus == exported.Frozen.String(); frozen && w.hasAccused() || !frozen && status.ClientStatus != exported.Active.String() {
		return nil
	}
	clientID, latest := status.Connection.ClientID, int64(status.ClientHeight.RevisionHeight)
	if clientID != mark.clientID {
		*mark = bookmark{clientID: clientID, latest: latest}
	}
	if _, err := w.follow(ctx, clientID); err != nil {
		return err
	}

	var reads sync.WaitGroup
	defer reads.Wait()
	since, floor := mark.at, max(1, min(mark.latest, latest-recentBlocks), latest-maxRecentBlocks)
	period := begin(&reads, func() (struct{}, error) { return struct{}{}, w.checkPeriod(ctx, &status.Connection) })
	listRecent := begin(&reads, func() ([]int64, error) { return w.heightsBetween(ctx, clientID, floor, latest) })
	listInserted := begin(&reads, func() ([]int64, error) { return w.inserted(ctx, clientID, floor, since, at) })
	lap, key, lapErr := w.heights(ctx, clientID, mark.key)
	if lap = slices.DeleteFunc(lap, w.remembers); len(lap) > lapChecks {
		lap, key = lap[:lapChecks], mark.key
	}
	recent, recentErr := listRecent()
	inserted, insertedErr := listInserted()
	if overtaken(insertedErr) {
		insertedErr = nil // The node keeps too little state to compare. The lap will get there.
	}
	heights := slices.Concat([]int64{latest}, recent, inserted, lap)
	slices.Sort(heights)
	err = w.checkAll(ctx, clientID, slices.DeleteFunc(slices.Compact(heights), w.remembers), latest)
	if err = cmp.Or(err, lapErr, recentErr, insertedErr); err == nil {
		mark.latest, mark.at, mark.key = latest, at, key
	}
	_, periodErr := period()
	return cmp.Or(err, periodErr)
}

// checkPeriod flags a client that trusts a header for as long as its signers stay bonded:
// they could then take out their stake, and forge the chain at no cost.
func (w *forkWatch) checkPeriod(ctx context.Context, connection *queuetypes.Connection) error {
	client, err := w.readClient(ctx, connection.ClientID)
	if err != nil {
		return err
	}
	staking, err := stakingtypes.NewQueryClient(w.origin).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err != nil {
		return fmt.Errorf("read the unbonding period of %s: %w", w.origin.cfg.ID, err)
	}
	unbonding := staking.Params.UnbondingTime
	w.margin.WithLabelValues().Set((unbonding - client.TrustingPeriod).Seconds())
	if client.TrustingPeriod >= unbonding && connection.State != queuetypes.StateClosed {
		err = fmt.Errorf("client %s on %s has a trusting period of %s, and the unbonding period of %s is %s: "+
			"validators that have left can forge its headers; bind one with a shorter period by `missived tx queue replace-client`",
			connection.ClientID, w.target.cfg.ID, client.TrustingPeriod, w.origin.cfg.ID, unbonding)
	}
	w.overlong.Set(err)
	w.hazard.report("rely on the client", err)
	return nil
}

// checkAll compares headers with the origin's node and with each witness, several at once.
// Evidence goes one at a time, as the first freezes the client. The latest header stands
// for those before it with a witness that is away or behind: it is compared until all agree.
func (w *forkWatch) checkAll(ctx context.Context, clientID string, heights []int64, latest int64) error {
	var (
		group    errgroup.Group
		nodes    = append([]*chain.Client{w.origin.Client}, w.origin.witnesses...)
		conflict = make([]atomic.Int64, len(nodes))
		// A witness that is down or wrong must not stop the comparison with the others.
		failed = make([]atomic.Pointer[error], len(nodes))
	)
	group.SetLimit(sweepers)
	for _, height := range heights {
		group.Go(func() error {
			_, own, err := w.compare(ctx, nodes[0], clientID, height)
			if own != nil {
				conflict[0].CompareAndSwap(0, height)
			}
			if own != nil || err != nil {
				return err
			}
			agreed := 1
			for i := 1; i < len(nodes); i++ {
				if failed[i].Load() != nil {
					continue
				}
				asking, cancel := context.WithTimeout(ctx, witnessPatience)
				_, own, err := w.compare(asking, nodes[i], clientID, height)
				cancel()
				switch {
				case own != nil:
					conflict[i].CompareAndSwap(0, height)
				case err == nil:
					agreed++
				case !errors.Is(err, errBehind):
					failed[i].Store(&err)
				}
			}
			if agreed == len(nodes) || height != latest {
				w.remember(clientID, height)
			}
			return nil
		})
	}
	unread := group.Wait()
	for i, node := range nodes {
		var err error
		if height := conflict[i].Load(); height > 0 {
			_, err = w.check(ctx, node, clientID, height)
		} else if failure := failed[i].Load(); failure != nil {
			err = *failure
		}
		if err != nil && i == 0 {
			return err
		}
		if err != nil && ctx.Err() == nil && time.Since(w.warned[i]) > time.Minute {
			w.warned[i] = time.Now()
			w.log.Warn("a witness did not confirm a header", "witness", i, "error", chain.Reason(err))
		}
	}
	return unread
}

// heightsBetween lists the client's headers from low to high. The chain orders heights
// as text, so each number of digits is a run of its own, with shorter ones strewn in.
func (w *forkWatch) heightsBetween(ctx context.Context, clientID string, low, high int64) (heights []int64, err error) {
	text := func(height int64) string { return w.origin.IBCHeight(height).String() }
	for low <= high {
		nines, _ := strconv.ParseInt("9999999999999999999"[:len(strconv.FormatInt(low, 10))], 10, 64) // Out of range, it is the largest.
		last := min(high, nines)
		for key := []byte(text(low)); len(key) > 0 && string(key) <= text(last); {
			var page []int64
			if page, key, err = w.heights(ctx, clientID, key); err != nil {
				return nil, err
			}
			heights = append(heights, slices.DeleteFunc(page, func(h int64) bool { return h < low || h > last })...)
		}
		if last == high {
			break
		}
		low = last + 1
	}
	return heights, nil
}
