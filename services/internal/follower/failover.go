package follower

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// database is a store that is another machine's.
type database interface {
	Writable() error
	Failovers() (count uint64, next <-chan struct{})
}

// Failovers counts how often a store has gone on with another server. At the next, the channel closes.
func Failovers(s store.Store) (count uint64, next <-chan struct{}) {
	if db, remote := s.(database); remote {
		return db.Failovers()
	}
	return 0, nil
}

// Unavailable returns an error while a store's database is away, or confirms no commit.
func Unavailable(s store.Store) error {
	if db, remote := s.(database); remote {
		if err := db.Writable(); errors.Is(err, store.ErrUnavailable) {
			return err
		}
	}
	return nil
}

// watchFailovers looks for what each failover has lost. Without traffic, nothing else would.
func (f *Follower) watchFailovers(ctx context.Context) {
	for checked := uint64(0); ctx.Err() == nil; {
		count, next := Failovers(f.env.Store)
		if count == checked {
			select {
			case <-next:
			case <-ctx.Done():
			}
			continue
		}
		_, err := f.Logs.Refresh(ctx)
		if err == nil && f.Timeline != nil && f.Timeline.origin.Load() != nil {
			err = f.Timeline.confirm(ctx, 0)
		}
		if err == nil {
			checked = count
		} else {
			_ = task.Pause(ctx, task.LastRetry)
		}
	}
}

var errTimelineLost = errors.New("the store has lost data: the order of the v3 API went back; start the gateway again, and it will rebuild that")

// checkKept fails if the timeline ends before a position that subscribers were given.
func (t *Timeline) checkKept(last, given uint64) error {
	if last >= given {
		return nil
	}
	task.Notify(t.logs.rolledBack, errTimelineLost)
	return errTimelineLost
}

// confirm returns once the positions up to last are durable. A database may show
// the rows of a write that has failed, and lose them in a failover.
func (t *Timeline) confirm(ctx context.Context, last uint64) error {
	given := t.fanout.cursor.In(0)
	// Under a name of its own, it keeps no other server from placing.
	return t.Store.Update(ctx, string(keyTimeline)+"/confirm", func(records store.Records) ([]store.Pair, error) {
		var state timelineState
		data, err := records.Get(ctx, keyTimeline)
		if err == nil {
			err = json.Unmarshal(data, &state)
		}
		if err == nil || errors.Is(err, store.ErrNotFound) {
			err = t.checkKept(state.Last, given)
		}
		if err == nil && state.Last < last {
			err = errOvertaken
		}
		return nil, err
	})
}
