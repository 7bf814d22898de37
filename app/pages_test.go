package app_test

import (
	"strings"
	"testing"

	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

func TestLargeRowsEndAPageEarly(t *testing.T) {
	const proposals = 30
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	require.NoError(t, chain.Apply(func(a *app.App, ctx sdk.Context) (err error) {
		for id := uint64(1); id <= proposals && err == nil; id++ {
			err = a.GovKeeper.Proposals.Set(ctx, id, govv1.Proposal{Id: id, Summary: strings.Repeat("x", 1<<20)})
		}
		return err
	}))
	for gas, total := range map[uint64]uint64{500_000_000: proposals, 50_000_000: 0} {
		var page *query.PageRequest
		for next := uint64(1); next <= proposals; {
			conn := &baseapp.QueryServiceTestHelper{GRPCQueryRouter: chain.App.GRPCQueryRouter(), Ctx: chain.Ctx().WithGasMeter(storetypes.NewGasMeter(gas))}
			response, err := govv1.NewQueryClient(conn).Proposals(t.Context(), &govv1.QueryProposalsRequest{Pagination: page})
			require.NoError(t, err)
			require.LessOrEqual(t, response.Size(), app.MaxPageBytes)
			require.NotZero(t, len(response.Proposals))
			if next == 1 {
				require.Equal(t, total, response.Pagination.Total)
			}
			for _, proposal := range response.Proposals {
				require.Equal(t, next, proposal.Id)
				next++
			}
			require.Equal(t, next <= proposals, len(response.Pagination.NextKey) > 0)
			page = &query.PageRequest{Key: response.Pagination.NextKey}
		}
	}
}
