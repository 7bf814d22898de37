package history

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	// protected is how long an upload may take, and how long no other can push it
	// out. An installation that is waiting for an archive fetches it within seconds.
	protected = 10 * time.Minute
	// keyUsed holds the room of all archives, and names the lock on their records.
	keyUsed = "history/used"
	// removalsPerWrite keeps a write short.
	removalsPerWrite = 256
)

var (
	errUnknown = status.Error(codes.NotFound, "there is no such archive, or it has expired: ask the other installation again")
	errNoRoom  = status.Error(codes.Unavailable, "the gateway's room for history is full of recent archives: try again in ten minutes")
	errTooSlow = status.Errorf(codes.DeadlineExceeded, "the upload took longer than %s", protected)
)

// shelf keeps archives in a store, within a total. Each write changes the chunks,
// their archive's record and the total together, so neither a crash nor another
// server can leave bytes that nothing counts.
type shelf struct {
	store    store.Indexed
	ask      func(context.Context, func() error) error
	now      func() time.Time
	keep     time.Duration
	capacity int64
	// writer holds a token during a write, so that those who wait hold no database connection.
	writer chan struct{}
	used   prometheus.Gauge
}

// change writes what edit returns, and the total as edit leaves it.
func (s *shelf) change(ctx context.Context, edit func(records store.Records, used *int64) ([]store.Pair, error)) error {
	select {
	case s.writer <- struct{}{}:
		defer func() { <-s.writer }()
	case <-ctx.Done():
		return ctx.Err()
	}
	var used int64
	errUnchanged := errors.New("nothing to write")
	err := s.store.Update(ctx, keyUsed, func(records store.Records) ([]store.Pair, error) {
		text, err := records.Get(ctx, []byte(keyUsed))
		if err == nil {
			used, err = strconv.ParseInt(string(text), 10, 64)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		changes, err := edit(records, &used)
		if err == nil && len(changes) == 0 {
			err = errUnchanged
		}
		return append(changes, store.Pair{Key: []byte(keyUsed), Value: strconv.AppendInt(nil, used, 10)}), err
	})
	if err != nil && !errors.Is(err, errUnchanged) {
		return err
	}
	s.used.Set(float64(used))
	return nil
}

// extend adds a chunk to an archive. Only the last may be short, or empty.
func (s *shelf) extend(ctx context.Context, a *archive, chunk []byte, last bool) error {
	next := archive{id: a.id, size: a.size + int64(len(chunk)), whole: last}
	need := next.room() - a.room()
	for {
		err := s.change(ctx, func(records store.Records, used *int64) ([]store.Pair, error) {
			if a.size > 0 {
				if _, err := readArchive(ctx, records, a.id); errors.Is(err, errUnknown) {
					return nil, errTooSlow
				} else if err != nil {
					return nil, err
				}
			}
			if *used += need; *used > s.capacity {
				return nil, errNoRoom
			}
			if len(chunk) == 0 {
				return []store.Pair{next.record()}, nil
			}
			return []store.Pair{next.record(), {Key: a.id.chunkKey(a.chunks()), Value: chunk}}, nil
		})
		if err == nil {
			*a = next
		}
		if !errors.Is(err, errNoRoom) {
			return err
		}
		if fits, err := s.makeRoom(ctx, need); err != nil {
			return err
		} else if !fits {
			return errNoRoom
		}
	}
}

// makeRoom removes the archives that have expired, and then the oldest until need more bytes fit.
func (s *shelf) makeRoom(ctx context.Context, need int64) (fits bool, err error) {
	for more := true; more && err == nil; {
		err = s.change(ctx, func(records store.Records, used *int64) (changes []store.Pair, err error) {
			oldest, err := records.Scan(ctx, []byte(prefixArchive), store.PrefixEnd([]byte(prefixArchive)), removalsPerWrite)
			if err != nil {
				return nil, err
			}
			for i := 0; i < len(oldest) && len(changes) < removalsPerWrite; i++ {
				a, err := parseRecord(oldest[i])
				if err != nil {
					return nil, err
				}
				if age := s.now().Sub(a.id.begun()); age <= s.keep && (age <= protected || *used+need <= s.capacity) {
					break
				}
				changes, *used = append(changes, a.removal()...), *used-a.room()
			}
			more, fits = len(changes) >= removalsPerWrite, *used+need <= s.capacity
			return changes, nil
		})
	}
	return fits, err
}

// discard removes an archive.
func (s *shelf) discard(ctx context.Context, name id) error {
	return s.change(ctx, func(records store.Records, used *int64) ([]store.Pair, error) {
		a, err := readArchive(ctx, records, name)
		*used -= a.room()
		return a.removal(), err
	})
}

func readArchive(ctx context.Context, records store.Records, name id) (archive, error) {
	value, err := read(ctx, records, name.key())
	if err != nil {
		return archive{}, err
	}
	return parseRecord(store.Pair{Key: name.key(), Value: value})
}

func read(ctx context.Context, records store.Records, key []byte) ([]byte, error) {
	value, err := records.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, errUnknown
	}
	return value, err
}

// find returns the whole and unexpired archive that a client names.
func (s *shelf) find(ctx context.Context, text string) (a archive, err error) {
	name, ok := parseID(text)
	if !ok || s.now().Sub(name.begun()) > s.keep {
		return a, errUnknown
	}
	err = s.ask(ctx, func() (err error) {
		if a, err = readArchive(ctx, s.store, name); err == nil && !a.whole {
			return errUnknown
		}
		return err
	})
	return a, err
}

func (s *shelf) chunk(ctx context.Context, name id, index int64) (chunk []byte, err error) {
	err = s.ask(ctx, func() (err error) {
		chunk, err = read(ctx, s.store, name.chunkKey(index))
		return err
	})
	return chunk, err
}
