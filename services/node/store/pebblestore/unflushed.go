package pebblestore

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/cockroachdb/pebble"
)

// Every envelope is looked for before it is written, and nearly none is found.
// A table's Bloom filter says so at once. A memory table has none, and a search
// there costs a tenth of a signature. So the store keeps a filter of its own.

const (
	filterWords = 1 << 16
	// filterKeys is how many keys a filter takes before the next begins. About one absent key in 500 then passes it.
	filterKeys = 3 * filterWords
)

// keyFilter is a Bloom filter with each key's bits in one word.
type keyFilter [filterWords]atomic.Uint64

func place(hash uint64) (word int, bits uint64) {
	return int(hash % filterWords), 1<<(hash>>16&63) | 1<<(hash>>22&63) | 1<<(hash>>28&63) | 1<<(hash>>34&63)
}

func (f *keyFilter) add(hash uint64) {
	word, bits := place(hash)
	f[word].Or(bits)
}

func (f *keyFilter) mayHold(hash uint64) bool {
	word, bits := place(hash)
	return f[word].Load()&bits == bits
}

// unflushed covers each digest and record that may have been set or deleted since the tables were last written.
type unflushed struct {
	seed    maphash.Seed
	current *keyFilter
	// earlier is the filter before it, whose keys are all in tables once flushed closes.
	earlier *keyFilter
	flushed <-chan struct{}
	// count is how many keys current has. It belongs to the writer.
	count int
}

// noUnflushed is the state of a store that has just been opened for writing, when Pebble has put its log into tables.
func noUnflushed() *unflushed { return &unflushed{seed: maphash.MakeSeed(), current: new(keyFilter)} }

func (u *unflushed) isFlushing() bool {
	select {
	case <-u.flushed:
		return false
	default:
		return u.earlier != nil
	}
}

// mayHold reports whether the memory tables may know more of a key than the tables do.
// A nil filter knows nothing. Flushing is what isFlushing said before the tables were opened.
func (u *unflushed) mayHold(key []byte, flushing bool) bool {
	if u == nil {
		return true
	}
	hash := maphash.Bytes(u.seed, key)
	return u.current.mayHold(hash) || flushing && u.earlier.mayHold(hash)
}

// noteKeys adds the keys of a batch before it is applied. The caller holds s.applying.
func (s *Store) noteKeys(batch *pebble.Batch) error {
	u := s.unflushed.Load()
	if u == nil {
		return nil
	}
	if u.count >= filterKeys && !u.isFlushing() {
		flushed, err := s.db.AsyncFlush()
		if err != nil {
			return err
		}
		u = &unflushed{seed: u.seed, current: new(keyFilter), earlier: u.current, flushed: flushed}
		s.unflushed.Store(u)
	}
	for reader := batch.Reader(); ; {
		kind, key, _, ok, err := reader.Next()
		if !ok {
			return err
		}
		if kind != pebble.InternalKeyKindLogData && (key[0] == prefixDigest || key[0] == prefixKV) {
			u.current.add(maphash.Bytes(u.seed, key))
			u.count++
		}
	}
}
