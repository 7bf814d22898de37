package follower

import (
	"context"
	"encoding/json"
	"maps"
	"sync"

	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/node/store"
)

// The XMTP SDK syncs a group only if it has not seen the group's newest
// envelope. So the newest must be the last that was released, which is not
// always the last by rank: a commit is stamped a block before it is released,
// and one node's log may arrive after another's.

// overtaken is an envelope of a group that was released after one of a higher rank.
type overtaken struct {
	Originator uint32 `json:"originator"`
	Sequence   uint64 `json:"sequence"`
	// Rank was the highest released at that time. The envelope is its group's
	// newest until that has a higher one.
	Rank int64 `json:"rank"`
}

// newest keeps the last such envelope of each group. The records are saved with the clients' cursor.
type newest struct {
	// rank is at least the highest that has been released. It belongs to the feed.
	rank int64

	mu      sync.Mutex
	unsaved map[string]overtaken
}

func isGroup(t []byte) bool { return len(t) > 0 && topic.Topic(t).Kind() == topic.Group }

func newestKey(t string) []byte { return []byte(prefixNewest + t) }

// note is shown each batch just before it is released.
func (n *newest) note(batch []store.Envelope) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for i := range batch {
		if e := &batch[i]; e.Rank > n.rank {
			n.rank = e.Rank
		} else if isGroup(e.Topic) {
			n.unsaved[string(e.Topic)] = overtaken{e.Originator, e.Sequence, n.rank}
		}
	}
}

// rows returns the records to write, and a function to call once they are.
func (n *newest) rows() (rows []store.Pair, saved func(), err error) {
	n.mu.Lock()
	saving := maps.Clone(n.unsaved)
	n.mu.Unlock()
	for t, o := range saving {
		value, err := json.Marshal(o)
		if err != nil {
			return nil, nil, err
		}
		rows = append(rows, store.Pair{Key: newestKey(t), Value: value})
	}
	return rows, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		maps.DeleteFunc(n.unsaved, func(t string, o overtaken) bool { return saving[t] == o })
	}, nil
}

// Newest returns a topic's newest envelope, or none. Of a group that is the last
// that was released, and otherwise the last by rank.
func (r Reader) Newest(ctx context.Context, t []byte) ([]store.Envelope, error) {
	latest, err := r.store.LatestUntil(ctx, t, r.until)
	byRank := latest[max(len(latest)-1, 0):]
	n := r.feed.newest
	if err != nil || len(latest) < 2 || n == nil || !isGroup(t) {
		return byRank, err
	}
	n.mu.Lock()
	o, unsaved := n.unsaved[string(t)]
	n.mu.Unlock()
	if !unsaved {
		if found, err := ReadRecord(ctx, r.store, newestKey(string(t)), &o); err != nil || !found {
			return byRank, err
		}
	}
	if byRank[0].Rank > o.Rank {
		return byRank, nil
	}
	// It may have been released since this read began. After a crash, it may not be released yet.
	if unsaved || o.Sequence <= r.feed.cursor.In(o.Originator) {
		if e, found, err := r.feed.logs.Entry(ctx, o.Originator, o.Sequence); err != nil || found {
			return []store.Envelope{e}, err
		}
	}
	return byRank, nil
}
