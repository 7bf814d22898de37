package follower

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// maxOpenGaps bounds the gaps that are watched for late envelopes. Beyond it
// the oldest are given up.
const maxOpenGaps = 1024

// gap records that some of a log is missing from After+1 to Last.
type gap struct {
	Originator uint32    `json:"originator"`
	After      uint64    `json:"after"`
	Last       uint64    `json:"last"`
	Found      time.Time `json:"found"`
}

func (g gap) key() []byte {
	key := binary.BigEndian.AppendUint32(append([]byte{}, prefixGaps...), g.Originator)
	return binary.BigEndian.AppendUint64(key, g.Last)
}

// openGaps is what a feed has stepped over and still lacks. A store does not
// report an envelope that fills a gap, so it is looked for here. Nil watches nothing.
type openGaps struct {
	*env
	open []gap
	// due is set when some may have been filled.
	due  atomic.Bool
	wake chan struct{}
}

// loadGaps returns the recorded gaps up to a cursor, less what fills them already.
// A timeline is shown that too, as a crash may have kept it from getting a position.
func loadGaps(ctx context.Context, e *env, until envelope.Cursor) (*openGaps, error) {
	records, err := e.Store.Scan(ctx, prefixGaps, store.PrefixEnd(prefixGaps), maxOpenGaps)
	if err != nil {
		return nil, err
	}
	gaps := &openGaps{env: e, wake: make(chan struct{}, 1)}
	for _, record := range records {
		var g gap
		if err := json.Unmarshal(record.Value, &g); err != nil {
			return nil, fmt.Errorf("read a record of a gap from the store: %w", err)
		}
		g.Last = min(g.Last, until[g.Originator])
		gaps.add(g)
	}
	if e.Timelines {
		return gaps, nil
	}
	return gaps, gaps.announceFilled(ctx, func([]store.Envelope) {})
}

func (o *openGaps) add(g gap) {
	if o != nil && g.After < g.Last {
		o.open = append(o.open[max(0, len(o.open)-maxOpenGaps+1):], g)
		o.due.Store(true)
	}
}

// recheck says that this server has written below the end of a log.
func (o *openGaps) recheck() {
	o.due.Store(true)
	task.Notify(o.wake, struct{}{})
}

// tick stands in for the word that other servers do not send.
func (o *openGaps) tick() {
	if o != nil && o.Shared {
		o.due.Store(true)
	}
}

func (o *openGaps) wakes() <-chan struct{} {
	if o == nil {
		return nil
	}
	return o.wake
}

// announceFilled gives each envelope that has filled a gap to announce, once.
func (o *openGaps) announceFilled(ctx context.Context, announce func([]store.Envelope)) error {
	if o == nil || !o.due.Swap(false) {
		return nil
	}
	unchecked := o.open
	for o.open = nil; len(unchecked) > 0; {
		g := &unchecked[0]
		found, err := o.logs.read(ctx, g.Originator, g.After, g.Last)
		if err != nil {
			o.open = append(o.open, unchecked...)
			o.due.Store(true)
			return err
		}
		if len(found) == 0 {
			if g.After < g.Last && time.Since(g.Found) <= o.Timing.History {
				o.open = append(o.open, *g)
			}
			unchecked = unchecked[1:]
			continue
		}
		for i := range found {
			o.add(gap{Originator: g.Originator, After: g.After, Last: found[i].Sequence - 1, Found: g.Found})
			g.After = found[i].Sequence
		}
		announce(found)
	}
	return nil
}
