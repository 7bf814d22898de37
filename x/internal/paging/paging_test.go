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
