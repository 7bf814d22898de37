package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/task"
)

const (
	// clockTolerance is how far the node's clock may be from the network's.
	clockTolerance = 2 * time.Second
	// freshBlocks is how many blocks later a block's time is certainly after the
	// present. It is that of the votes for the block before, which may be under way.
	freshBlocks = 3
)

// clock is the node's time, checked against its peers' and the chain's. Readers
// sort by stamps, so a wrong one puts a message among the wrong commits.
type clock struct {
	*self
	// origin is a reading of the monotonic clock, which nobody can set.
	origin  time.Time
	verdict atomic.Pointer[verdict]
	// logEnd is the last stamp of the node's own log.
	logEnd atomic.Int64

	// The rest belongs to run.

	sightings []sighting
	chainSays *verdict
}

// verdict is the outcome of a comparison. It stands until the clock is set.
type verdict struct {
	setting time.Time
	// off is the least by which the clock is ahead or, if negative, behind.
	off time.Duration
}

func (v *verdict) standsAt(setting time.Time) bool {
	return v != nil && setting.Sub(v.setting).Abs() <= clockTolerance
}

func (v *verdict) wrong() bool { return v.off.Abs() > clockTolerance }

// sighting is a moment at which the chain had not passed a height. It counts
// from the clock's origin, and so outlasts a setting of the clock.
type sighting struct {
	height int64
	at     time.Duration
}

// read returns the time, and a value that changes only when the clock is set.
func (c *clock) read() (now, setting time.Time) {
	now = c.wallClock().Round(0)
	return now, now.Add(-time.Since(c.origin))
}

// now returns the time, or why it cannot be trusted.
func (c *clock) now() (time.Time, error) {
	now, setting := c.read()
	switch v := c.verdict.Load(); {
	case !v.standsAt(setting):
		return now, follower.ErrClockUnchecked
	case v.wrong() && v.off > 0:
		return now, fmt.Errorf("its clock is %s ahead of the network's, and the limit is %s: set it", v.off.Round(100*time.Millisecond), clockTolerance)
	case v.wrong():
		return now, fmt.Errorf("its clock is %s behind the network's, and the limit is %s: set it", -v.off.Round(100*time.Millisecond), clockTolerance)
	}
	return now, nil
}

// stampAfter returns the first stamp for a log that ends at lastNS. Stamps
// strictly increase, even if the clock does not: clients sort by them, and not stably.
func (c *clock) stampAfter(lastNS int64) (int64, error) {
	now, err := c.now()
	if last := time.Unix(0, lastNS); err == nil && last.Sub(now) > clockTolerance {
		err = fmt.Errorf("a wrong clock has stamped its log up to %s, and it originates again from then", last.UTC().Format(time.RFC3339))
	}
	return max(now.UnixNano(), lastNS+1), err
}

// fault returns why the node may not sign, or nil.
func (c *clock) fault() error {
	_, err := c.stampAfter(c.logEnd.Load())
	return err
}

func (c *clock) run(ctx context.Context) error {
	for {
		c.compare(ctx)
		if heads, err := c.store.Heads(ctx); err == nil && !c.cfg.ReadOnly {
			c.logEnd.Store(heads[c.id].TimeNS)
		}
		rest := c.timing.clock
		if err := c.fault(); err != nil {
			if rest /= 8; !errors.Is(err, follower.ErrClockUnchecked) {
				c.noisy.Do(func() { c.log.Error("a clock fault: the node signs nothing", "error", err) })
			}
		}
		if err := task.Rest(ctx, rest); err != nil {
			return err
		}
	}
}

// compare finds the clock wrong if more of the others say so than not. If none
// can tell, the last verdict stands.
func (c *clock) compare(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, clockTolerance)
	defer cancel()
	_, setting := c.read()
	peers := c.follower.Peers.List()
	said := make([]*verdict, len(peers)+1)
	var asking sync.WaitGroup
	for i, peer := range peers {
		asking.Go(func() { said[i] = c.askPeer(ctx, peer) })
	}
	said[len(peers)] = c.askChain(ctx, setting)
	asking.Wait()

	said = slices.DeleteFunc(said, func(v *verdict) bool { return !v.standsAt(setting) })
	if len(said) > 0 {
		slices.SortFunc(said, func(a, b *verdict) int { return cmp.Compare(a.off.Abs(), b.off.Abs()) })
		c.verdict.Store(said[(len(said)-1)/2])
	}
}

// askPeer calls without a token, which a wrong clock would spoil. It returns nil if the peer does not say.
func (c *clock) askPeer(ctx context.Context, peer uint32) *verdict {
	var header metadata.MD
	before, setting := c.read()
	_, err := metadataapi.NewMetadataApiClient(c.follower.Peers.Anonymous(peer)).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{}, grpc.Header(&header))
	after, _ := c.read()
	theirs, unreadable := time.Parse(time.RFC3339Nano, strings.Join(header.Get(readapi.TimeHeader), ""))
	if err != nil || unreadable != nil {
		return nil
	}
	return &verdict{setting, max(before.Sub(theirs), 0) + min(after.Sub(theirs), 0)}
}

// askChain allows for a chain that has stood still: an old block shows nothing
// until others have followed it.
func (c *clock) askChain(ctx context.Context, setting time.Time) *verdict {
	before, _ := c.read()
	height, blockTime, err := c.chain.LatestBlock(ctx)
	after, _ := c.read()
	if err != nil {
		return c.chainSays
	}
	if n := len(c.sightings); n > 0 && c.sightings[n-1].height >= height {
		c.sightings = c.sightings[:n-1]
	}
	c.sightings = append(c.sightings, sighting{height, before.Sub(setting)})
	passed := slices.IndexFunc(c.sightings, func(s sighting) bool { return s.height+freshBlocks > height })
	switch {
	case before.Sub(blockTime) <= clockTolerance:
		c.chainSays = &verdict{setting, min(after.Sub(blockTime), 0)}
	case passed > 0:
		c.chainSays = &verdict{setting, max(setting.Add(c.sightings[passed-1].at).Sub(blockTime), 0)}
	}
	c.sightings = c.sightings[passed:]
	return c.chainSays
}
