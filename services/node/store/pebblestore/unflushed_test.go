package pebblestore

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
)

func TestLookUpsSeeEveryWriteWhereverItIs(t *testing.T) {
	dir := t.TempDir()
	s, want := open(t, dir, Options{}), map[string]string{}
	check := func() {
		t.Helper()
		var keys [][]byte
		for i := range 20 {
			keys = append(keys, fmt.Append(nil, "key ", i))
		}
		pairs, err := s.GetMany(t.Context(), keys)
		require.NoError(t, err)
		got := map[string]string{}
		for _, p := range pairs {
			got[string(p.Key)] = string(p.Value)
		}
		require.Equal(t, want, got)
	}
	for i := range 15 {
		if i%3 == 0 {
			s.unflushed.Load().count = filterKeys
		}
		changes := []store.Pair{{Key: fmt.Append(nil, "key ", i), Value: fmt.Append(nil, i)}}
		want[string(changes[0].Key)] = string(changes[0].Value)
		// This one is in a table by now.
		if i%4 == 3 {
			require.NoError(t, s.db.Flush())
			changes = append(changes, store.Pair{Key: fmt.Append(nil, "key ", i-3)})
			delete(want, string(changes[1].Key))
		}
		require.NoError(t, s.Write(t.Context(), changes...))
		check()
	}
	require.NotNil(t, s.unflushed.Load().earlier)
	for _, opts := range []Options{{readOnly: true}, {}} {
		require.NoError(t, s.Close())
		s = open(t, dir, opts)
		check()
	}
}
