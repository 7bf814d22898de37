package chaindb

import (
	"errors"

	"github.com/cockroachdb/pebble"
	dbm "github.com/cosmos/cosmos-db"
)

// Iterator goes up from start to just before end. Nil leaves a side open.
func (db *DB) Iterator(start, end []byte) (dbm.Iterator, error) { return db.iterate(start, end, false) }

// ReverseIterator goes down over the same keys as Iterator.
func (db *DB) ReverseIterator(start, end []byte) (dbm.Iterator, error) {
	return db.iterate(start, end, true)
}

func (db *DB) iterate(start, end []byte, reverse bool) (dbm.Iterator, error) {
	if start != nil && len(start) == 0 || end != nil && len(end) == 0 {
		return nil, errEmptyKey
	}
	db.mu.RLock()
	defer db.mu.RUnlock()
	if db.closed {
		return nil, pebble.ErrClosed
	}
	var source pebble.Reader = db.pebble
	if db.held != nil {
		// A batch of the iterator's own merges the held writes in. It is never committed.
		view := db.pebble.NewIndexedBatch()
		for key, value := range db.held.values {
			var err error
			switch {
			case key < string(start) || end != nil && key >= string(end):
			case value == nil:
				err = view.Delete([]byte(key), nil)
			default:
				err = view.Set([]byte(key), value, nil)
			}
			if err != nil {
				return nil, err
			}
		}
		source = view
	}
	inner, err := source.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
	if err != nil {
		return nil, err
	}
	if reverse {
		inner.Last()
	} else {
		inner.First()
	}
	return &iterator{inner: inner, start: start, end: end, reverse: reverse}, nil
}

type iterator struct {
	// inner is nil once it is closed: Pebble gives it to the next caller.
	inner      *pebble.Iterator
	start, end []byte
	reverse    bool
}

func (it *iterator) Domain() (start, end []byte) { return it.start, it.end }
func (it *iterator) Valid() bool                 { return it.inner != nil && it.inner.Valid() }
func (it *iterator) Key() []byte                 { return present(it.valid().Key()) }
func (it *iterator) Value() []byte               { return present(it.valid().Value()) }

func (it *iterator) Next() {
	if it.reverse {
		it.valid().Prev()
	} else {
		it.valid().Next()
	}
}

func (it *iterator) valid() *pebble.Iterator {
	if !it.Valid() {
		panic(errors.Join(errors.New("the iterator has ended"), it.Error()))
	}
	return it.inner
}

func (it *iterator) Error() error {
	if it.inner == nil {
		return nil
	}
	return it.inner.Error()
}

func (it *iterator) Close() error {
	inner := it.inner
	if inner == nil {
		return nil
	}
	it.inner = nil
	return inner.Close()
}
