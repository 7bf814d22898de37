package follower

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// A message that is slow to reach enough nodes is released after commits with
// later stamps. Members that took those first cannot decrypt it, and its sender
// encrypts it again only if it takes them first too. But the XMTP SDK sorts each
// page by stamps. So a sender's page ends where the logs stood before the message.

const (
	// resendAge is by how many commits a sender must find its message outdated, to send it again.
	resendAge = 3
	// maxDelays is how many are kept of a group.
	maxDelays = 32
)

// delay stands for the messages of a group that were released after one commit, and stamped before it.
type delay struct {
	// Before is what was released ahead of the first of them.
	Before envelope.Cursor `json:"before"`
	// TimeNS and DependsOn are the lowest of their stamps, and of the commits that their senders had seen.
	TimeNS    int64  `json:"time_ns"`
	DependsOn uint64 `json:"depends_on"`
}

// withDelays returns a group's delays with more among them, in the order of their commits.
func withDelays(all []delay, more ...delay) []delay {
	all = slices.Clone(all)
	for _, d := range more {
		i := slices.IndexFunc(all, func(known delay) bool {
			return known.Before[envelope.CommitOriginator] >= d.Before[envelope.CommitOriginator]
		})
		switch {
		case i < 0:
			all = append(all, d)
		case all[i].Before[envelope.CommitOriginator] > d.Before[envelope.CommitOriginator]:
			all = slices.Insert(all, i, d)
		default:
			all[i] = delay{lowest(all[i].Before, d.Before), min(all[i].TimeNS, d.TimeNS), min(all[i].DependsOn, d.DependsOn)}
		}
	}
	return all[max(len(all)-maxDelays, 0):]
}

// lowest returns what both cursors cover.
func lowest(a, b envelope.Cursor) envelope.Cursor {
	both := envelope.Cursor{}
	for log, sequence := range a {
		both[log] = min(sequence, b[log])
	}
	return both
}

// delays keeps each group's. The records are saved with the clients' cursor.
type delays struct {
	// commitNS is the latest stamp of a released commit. It belongs to the feed.
	commitNS int64

	mu sync.Mutex
	// A list in unsaved is replaced, and never changed.
	unsaved map[string][]delay
}

func delaysKey(group string) []byte { return []byte(prefixDelays + group) }

// note is shown each envelope just before it is released, with what has been so far.
func (d *delays) note(e *store.Envelope, released envelope.Cursor) {
	if e.Originator == envelope.CommitOriginator {
		d.commitNS = max(d.commitNS, e.TimeNS)
		return
	}
	if e.TimeNS >= d.commitNS || !isGroup(e.Topic) {
		return
	}
	o, err := envelope.ParseOriginator(e.Bytes)
	if err != nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	group := string(e.Topic)
	d.unsaved[group] = withDelays(d.unsaved[group], delay{released.Clone(), e.TimeNS, o.Payer.Client.DependsOn[envelope.CommitOriginator]})
}

// pending returns the unsaved delays that made a message outdated, and a function to call once they are saved.
// The others never matter, and would leave a record of every topic that anybody makes up.
func (d *delays) pending(ctx context.Context, s store.Indexed) (_ map[string][]delay, saved func(), _ error) {
	d.mu.Lock()
	saving := maps.Clone(d.unsaved)
	d.mu.Unlock()
	forget := func(group string) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if now := d.unsaved[group]; len(now) > 0 && &now[0] == &saving[group][0] {
			delete(d.unsaved, group)
		}
	}
	kept := map[string][]delay{}
	for group, all := range saving {
		for _, late := range all {
			if outdated, err := late.outdates(ctx, s, []byte(group)); err != nil {
				return nil, nil, err
			} else if outdated {
				kept[group] = append(kept[group], late)
			}
		}
		// At once, so that a save that runs out of time leaves less for the next.
		if kept[group] == nil {
			forget(group)
		}
	}
	return kept, func() {
		for group := range kept {
			forget(group)
		}
	}, nil
}

// delayRows returns the records that hold each group's stored delays and more.
func delayRows(ctx context.Context, records store.Records, pending map[string][]delay) (rows []store.Pair, _ error) {
	for group, more := range pending {
		var stored []delay
		if _, err := ReadRecord(ctx, records, delaysKey(group), &stored); err != nil {
			return nil, err
		}
		value, err := json.Marshal(withDelays(stored, more...))
		if err != nil {
			return nil, err
		}
		rows = append(rows, store.Pair{Key: delaysKey(group), Value: value})
	}
	return rows, nil
}

// InReleaseOrder returns a reader whose page of a group, after a cursor, may be sorted by stamps:
// that would show none of its caller's own messages as timely, which others got too late.
func (r Reader) InReleaseOrder(ctx context.Context, group []byte, after envelope.Cursor) (Reader, error) {
	d := r.feed.delays
	if d == nil || !isGroup(group) {
		return r, nil
	}
	d.mu.Lock()
	unsaved := d.unsaved[string(group)]
	d.mu.Unlock()
	var stored []delay
	if _, err := ReadRecord(ctx, r.store, delaysKey(string(group)), &stored); err != nil {
		return r, err
	}
	seen := after[envelope.CommitOriginator]
	for _, late := range withDelays(stored, unsaved...) {
		// One that is further behind is not the sender, and does best to get the message early.
		if seen < late.DependsOn || seen >= late.Before[envelope.CommitOriginator] {
			continue
		}
		matters, err := r.misleads(ctx, group, late, seen)
		if matters {
			r.until = lowest(r.until, late.Before)
		}
		if matters || err != nil {
			return r, err
		}
	}
	return r, nil
}

// misleads reports whether a delay made a message outdated, by a commit after seen that sorts behind it.
func (r Reader) misleads(ctx context.Context, group []byte, late delay, seen uint64) (bool, error) {
	if outdated, err := late.outdates(ctx, r.store, group); !outdated {
		return false, err
	}
	unseen, err := late.commits(ctx, r.store, group, seen, maxFrameRows)
	return unseen.More || slices.ContainsFunc(unseen.Envelopes, func(c store.Envelope) bool { return c.TimeNS > late.TimeNS }), err
}

// outdates reports whether enough commits came first for a sender to send its message again.
func (d delay) outdates(ctx context.Context, s store.Indexed, group []byte) (bool, error) {
	age, err := d.commits(ctx, s, group, d.DependsOn, resendAge)
	return err == nil && len(age.Envelopes) >= resendAge, err
}

// commits lists a group's commits after one, of those that were released ahead of the messages.
func (d delay) commits(ctx context.Context, s store.Indexed, group []byte, after uint64, limit int) (store.Page, error) {
	q := store.Query{Topics: []store.TopicFilter{{Topic: group}}, After: store.Cursor{envelope.CommitOriginator: after}, Limit: limit, HeadersOnly: true}
	return s.QueryUntil(ctx, q, store.Cursor{envelope.CommitOriginator: d.Before[envelope.CommitOriginator]})
}
