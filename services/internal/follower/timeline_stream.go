package follower

import (
	"context"

	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/node/store"
)

// streamRows bounds the stored rows that a stream reads in one step.
const streamRows = 256

// Stream is one reader's place in some topics of a timeline. Stored and queued
// rows both pass their topic's position, which only rises, so each is sent once.
type Stream struct {
	timeline *Timeline
	caller   string
	query    store.Query
	queue    *subscriber
	topics   [][]byte
	// at holds each topic's position, or its cursor until that has been looked up.
	at map[string]uint64
	// stored lists the topics whose next rows are not in the queue.
	stored [][]byte
}

// Subscribe starts each topic beyond a cursor. It keeps the map. Close the result.
func (t *Timeline) Subscribe(ctx context.Context, cursors map[string]uint64) *Stream {
	s := &Stream{timeline: t, caller: fair.From(ctx).Name, at: cursors}
	for name := range cursors {
		topic := []byte(name)
		s.topics, s.query.Topics = append(s.topics, topic), append(s.query.Topics, store.TopicFilter{Topic: topic})
	}
	s.queue, _ = t.fanout.subscribe(s.caller, &s.query)
	s.queue.fallBehind()
	return s
}

// Close ends the stream.
func (s *Stream) Close() { s.timeline.fanout.unsubscribe(s.caller, &s.query, s.queue) }

// Ready receives when there may be something to deliver.
func (s *Stream) Ready() <-chan struct{} { return s.queue.wake }

// Deliver gives the next rows, if there are any, to send, which returns how many
// of them it has sent. The others come again.
func (s *Stream) Deliver(ctx context.Context, send func([]Row) (int, error)) error {
	rows, err := s.next(ctx)
	if len(rows) > 0 {
		var sent int
		sent, err = send(rows)
		for _, r := range rows[:sent] {
			s.at[string(r.Topic)] = r.Position
		}
	}
	if err != nil {
		s.stored = nil
		s.queue.fallBehind()
	}
	return err
}

func (s *Stream) next(ctx context.Context) (rows []Row, err error) {
	t := s.timeline
	if len(s.stored) > 0 {
		// The queue has not been looked at, and may not wake the reader again.
		s.queue.signal()
		err = t.view.read(ctx, t.view.Progress(), func(Reader) (err error) {
			rows, err = s.readStored(ctx)
			return err
		})
		return rows, err
	}
	queued, behind := s.queue.take()
	if behind {
		s.queue.signal()
		return nil, t.view.read(ctx, t.view.Progress(), func(r Reader) error {
			return t.eachHead(ctx, r, s.topics, func(i int, head timelineHead) error {
				topic := s.topics[i]
				at, err := t.resumeAt(ctx, topic, s.at[string(topic)], &head)
				if err != nil {
					return err
				}
				if s.at[string(topic)] = at; at < head.Last.Position {
					s.stored = append(s.stored, topic)
				}
				return nil
			})
		})
	}
	for i := range queued {
		if r := queuedRow(&queued[i]); r.Position > s.at[string(r.Topic)] {
			rows = append(rows, r)
		}
	}
	return rows, nil
}

// readStored takes the topics in turn, so that a long one delays no other.
func (s *Stream) readStored(ctx context.Context) ([]Row, error) {
	topic := s.stored[0]
	s.stored = s.stored[1:]
	places, err := s.timeline.after(ctx, topic, s.at[string(topic)], streamRows)
	if err != nil || len(places) == 0 {
		return nil, err
	}
	step := places[:fitting(places, stepBytes)]
	if len(step) < len(places) || len(places) == streamRows {
		s.stored = append(s.stored, topic)
	}
	rows, err := s.timeline.load(ctx, topic, step)
	if err == nil && len(rows) == 0 {
		s.at[string(topic)] = step[len(step)-1].Position // They have expired.
	}
	return rows, err
}

// Watch returns the last position that is announced, and a channel that closes when there is a later one.
func (t *Timeline) Watch() (uint64, <-chan struct{}) {
	cursor, moved := t.fanout.cursor.Watch()
	return cursor[0], moved
}

// Following returns the first rows of all topics after a position, and the
// position at which they end. Its errors are gRPC statuses.
func (t *Timeline) Following(ctx context.Context, position uint64) (rows []Row, end uint64, err error) {
	err = t.view.read(ctx, t.view.Progress(), func(Reader) (err error) {
		rows, end, err = t.readJournal(ctx, position, t.fanout.cursor.In(0))
		return err
	})
	return rows, end, err
}
