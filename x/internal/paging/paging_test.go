package paging_test

import (
	"testing"

	"cosmossdk.io/collections"
	"cosmossdk.io/collections/colltest"
	"github.com/cosmos/cosmos-sdk/types/query"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/internal/paging"
)

func TestPagesKeepToTheirLimits(t *testing.T) {
	store, ctx := colltest.MockStore()
	numbers := collections.NewMap(collections.NewSchemaBuilder(store), collections.NewPrefix(0), "numbers", collections.Uint64Key, collections.Uint64Value)
	for n := range uint64(paging.MaxLimit + 1) {
		require.NoError(t, numbers.Set(ctx, n, n))
	}
	for _, c := range []struct {
		limits  paging.Limits
		request *query.PageRequest
		want    int
	}{
		{paging.Limits{}, nil, query.DefaultLimit},
		{paging.Limits{}, &query.PageRequest{Limit: 1 << 40}, paging.MaxLimit},
		{paging.Largest, nil, paging.MaxLimit},
		{paging.Largest, &query.PageRequest{Limit: 3}, 3},
		{paging.Limits{Default: 5, Max: 7}, &query.PageRequest{}, 5},
		{paging.Limits{Default: 5, Max: 7}, &query.PageRequest{Limit: 8}, 7},
	} {
		rows, page, err := paging.Values(ctx, numbers, c.limits, c.request)
		require.NoError(t, err)
		require.Len(t, rows, c.want)
		rest, _, err := paging.Values(ctx, numbers, c.limits, &query.PageRequest{Key: page.NextKey})
		require.NoError(t, err)
		require.EqualValues(t, c.want, rest[0])
	}
}

// blob is a row that knows its size, as a protobuf message does.
type blob struct{ n, size int }

func (b *blob) Size() int { return b.size }

func TestPagesOfLargeRowsEndEarlyAndLoseNone(t *testing.T) {
	store, ctx := colltest.MockStore()
	type key = collections.Pair[string, int64]
	sizes := collections.NewMap(collections.NewSchemaBuilder(store), collections.NewPrefix(0), "sizes",
		collections.PairKeyCodec(collections.StringKey, collections.Int64Key), collections.Int64Value)
	const third = paging.MaxBytes / 3
	for n, size := range []int64{third, third, third, third, 2 * paging.MaxBytes, 1, 1} {
		require.NoError(t, sizes.Set(ctx, collections.Join("a", int64(n)), size))
	}
	var got [][]int
	for request := new(query.PageRequest); len(got) == 0 || request.Key != nil; {
		rows, page, err := paging.Rows(ctx, sizes, paging.Largest, request, func(k key, size int64) (blob, error) { return blob{int(k.K2()), int(size)}, nil },
			query.WithCollectionPaginationPairPrefix[string, int64]("a"))
		require.NoError(t, err)
		var numbers []int
		for _, row := range rows {
			numbers = append(numbers, row.n)
		}
		got, request.Key = append(got, numbers), page.NextKey
	}
	require.Equal(t, [][]int{{0, 1, 2}, {3}, {4}, {5, 6}}, got)
}
