package keeper

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"cosmossdk.io/core/store"
)

// noEnd is past every sequence.
const noEnd = math.MaxUint64

type entry[E any] interface {
	*E
	Marshal() ([]byte, error)
	Unmarshal([]byte) error
}

// queue stores one direction's entries. It is not a collection because both
// directions share the prefix "ibc:" and differ only after the chain id.
type queue[E any, P entry[E]] struct {
	service store.KVStoreService
	key     func(chainID string, sequence uint64) []byte
}

func (q queue[E, P]) get(ctx context.Context, chainID string, sequence uint64) (e E, found bool, err error) {
	value, err := q.service.OpenKVStore(ctx).Get(q.key(chainID, sequence))
	if err != nil || value == nil {
		return e, false, err
	}
	err = P(&e).Unmarshal(value)
	return e, err == nil, err
}

func (q queue[E, P]) set(ctx context.Context, chainID string, sequence uint64, e P) error {
	value, err := e.Marshal()
	if err != nil {
		return err
	}
	return q.service.OpenKVStore(ctx).Set(q.key(chainID, sequence), value)
}

func (q queue[E, P]) remove(ctx context.Context, chainID string, sequence uint64) error {
	return q.service.OpenKVStore(ctx).Delete(q.key(chainID, sequence))
}

// scan visits encoded entries from first up to but not including end, while visit returns true.
func (q queue[E, P]) scan(ctx context.Context, chainID string, first, end uint64, visit func(sequence uint64, value []byte) bool) error {
	if first >= end {
		return nil
	}
	iterator, err := q.service.OpenKVStore(ctx).Iterator(q.key(chainID, first), q.key(chainID, end))
	if err != nil {
		return err
	}
	for ; iterator.Valid(); iterator.Next() {
		key := iterator.Key()
		if !visit(binary.BigEndian.Uint64(key[len(key)-8:]), iterator.Value()) {
			break
		}
	}
	return iterator.Close()
}

// list returns up to limit entries from first up to but not including end. It
// stops before they pass maxBytes, but not before the first one.
func (q queue[E, P]) list(ctx context.Context, chainID string, first, end uint64, limit, maxBytes int) ([]E, error) {
	var entries []E
	var decodeErr error
	err := q.scan(ctx, chainID, first, end, func(_ uint64, value []byte) bool {
		if maxBytes -= len(value); maxBytes < 0 && len(entries) > 0 {
			return false
		}
		entries = append(entries, *new(E))
		decodeErr = P(&entries[len(entries)-1]).Unmarshal(value)
		return decodeErr == nil && len(entries) < limit
	})
	return entries, errors.Join(err, decodeErr)
}
