package app_test

import (
	"math"
	"slices"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/cosmos/cosmos-sdk/types/query"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govv1beta1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1beta1"
	minttypes "github.com/cosmos/cosmos-sdk/x/mint/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

func TestVestedTokensUnlockInTime(t *testing.T) {
	s, holder := newStock(t), testchain.NewAccount("holder")
	coins := func(amount int64) sdk.Coins { return sdk.NewCoins(s.Coin(amount)) }
	schedule := func(periods int) sdk.Msg {
		return vestingtypes.NewMsgCreatePeriodicVestingAccount(alice.Address, holder.Address, s.Time().Unix(),
			slices.Repeat([]vestingtypes.Period{{Length: 3600, Amount: coins(300)}}, periods))
	}
	_, err := s.Deliver(alice, schedule(5000))
	require.ErrorContains(t, err, "the limit is 65536")
	s.do(alice, schedule(2))
	require.NoError(t, s.ExportImport())

	_, err = s.Deliver(holder, banktypes.NewMsgSend(holder.Address, bob.Address, coins(1)))
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)
	s.wait(time.Hour)
	s.do(holder, banktypes.NewMsgSend(holder.Address, bob.Address, coins(300)))
	_, err = s.Deliver(holder, banktypes.NewMsgSend(holder.Address, bob.Address, coins(1)))
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)
}

func TestOlderGovernanceQueriesShowEveryProposal(t *testing.T) {
	s := newStock(t)
	spend := banktypes.NewMsgSend(app.Governance(), bob.Address, sdk.NewCoins(s.Coin(1)))
	s.do(alice, s.proposal(alice), s.proposal(alice, spend), s.proposal(alice, spend, spend))

	legacy := govv1beta1.NewQueryClient(s.Conn())
	all, err := legacy.Proposals(t.Context(), &govv1beta1.QueryProposalsRequest{})
	require.NoError(t, err)
	require.Len(t, all.Proposals, 3)
	require.Equal(t, sdk.MsgTypeURL(spend), all.Proposals[1].Content.TypeUrl)
	several, err := legacy.Proposal(t.Context(), &govv1beta1.QueryProposalRequest{ProposalId: 3})
	require.NoError(t, err)
	var text govv1beta1.TextProposal
	require.NoError(t, text.Unmarshal(several.Proposal.Content.Value))
	require.Equal(t, "title", text.Title)
	require.Contains(t, text.Description, sdk.MsgTypeURL(spend))
}

func TestWalletsLearnOfInflationAndDenominations(t *testing.T) {
	s := newStock(t)
	mint, err := minttypes.NewQueryClient(s.Conn()).Params(t.Context(), &minttypes.QueryParamsRequest{})
	require.NoError(t, err)
	require.NoError(t, mint.Params.Validate())
	require.True(t, mint.Params.InflationMax.IsZero())
	require.Equal(t, s.Denom, mint.Params.MintDenom)

	describe := func(denom string) (banktypes.Metadata, error) {
		response, err := banktypes.NewQueryClient(s.Conn()).DenomMetadata(t.Context(), &banktypes.QueryDenomMetadataRequest{Denom: denom})
		return response.GetMetadata(), err
	}
	metadata, err := describe("umsv")
	require.NoError(t, err)
	require.NoError(t, metadata.Validate())
	require.Equal(t, &banktypes.DenomUnit{Denom: "msv", Exponent: 6}, metadata.DenomUnits[1])
	_, err = describe("unknown")
	require.Error(t, err)

	metadata.Name = "Stored"
	require.NoError(t, s.Apply(func(a *app.App, ctx sdk.Context) error {
		a.BankKeeper.SetDenomMetaData(ctx, metadata)
		return nil
	}))
	metadata, err = describe("umsv")
	require.NoError(t, err)
	require.Equal(t, "Stored", metadata.Name)
}

// checkPages reads a list in every way that a page can be asked for.
func checkPages[Row any](t *testing.T, list func(*query.PageRequest) ([]Row, *query.PageResponse, error)) {
	t.Helper()
	read := func(page query.PageRequest) ([]Row, *query.PageResponse) {
		t.Helper()
		rows, response, err := list(&page)
		require.NoError(t, err)
		return rows, response
	}
	whole, _ := read(query.PageRequest{})
	require.Greater(t, len(whole), 4)
	for _, reverse := range []bool{false, true} {
		var walked []Row
		for key := []byte{}; key != nil; {
			rows, response := read(query.PageRequest{Key: key, Limit: 2, Reverse: reverse, CountTotal: true})
			require.LessOrEqual(t, len(rows), 2)
			require.EqualValues(t, len(whole), response.Total)
			walked, key = append(walked, rows...), response.NextKey
		}
		require.Equal(t, whole, walked)
		rows, _ := read(query.PageRequest{Offset: 1, Limit: 2, Reverse: reverse})
		require.Equal(t, whole[1:3], rows)
		rows, _ = read(query.PageRequest{Offset: 2, Limit: math.MaxUint64, Reverse: reverse})
		require.Equal(t, whole[2:], rows)
		rows, _ = read(query.PageRequest{Offset: uint64(len(whole)), Reverse: reverse})
		require.Empty(t, rows)
		slices.Reverse(whole)
	}
}

func TestListsHonourEveryPagingParameter(t *testing.T) {
	s, ctx := newStock(t), t.Context()
	east := newChain(t, s.Network, "east-1")
	for _, denom := range []string{"one", "two", "three", "four", "five", "six"} {
		s.receive(denom, "1")
		_, err := s.CreateClient(east)
		require.NoError(t, err)
		_, err = east.Block()
		require.NoError(t, err)
		require.NoError(t, s.UpdateClient("07-tendermint-0", east))
	}
	clients := clienttypes.NewQueryClient(s.Conn())
	checkPages(t, func(page *query.PageRequest) ([]clienttypes.IdentifiedClientState, *query.PageResponse, error) {
		r, err := clients.ClientStates(ctx, &clienttypes.QueryClientStatesRequest{Pagination: page})
		return r.GetClientStates(), r.GetPagination(), err
	})
	checkPages(t, func(page *query.PageRequest) ([]clienttypes.Height, *query.PageResponse, error) {
		r, err := clients.ConsensusStateHeights(ctx, &clienttypes.QueryConsensusStateHeightsRequest{ClientId: "07-tendermint-0", Pagination: page})
		return r.GetConsensusStateHeights(), r.GetPagination(), err
	})
	checkPages(t, func(page *query.PageRequest) ([]banktypes.Metadata, *query.PageResponse, error) {
		r, err := banktypes.NewQueryClient(s.Conn()).DenomsMetadata(ctx, &banktypes.QueryDenomsMetadataRequest{Pagination: page})
		return r.GetMetadatas(), r.GetPagination(), err
	})
	checkPages(t, func(page *query.PageRequest) (rows [][]byte, _ *query.PageResponse, _ error) {
		r, err := authtypes.NewQueryClient(s.Conn()).Accounts(ctx, &authtypes.QueryAccountsRequest{Pagination: page})
		for _, account := range r.GetAccounts() {
			rows = append(rows, account.Value)
		}
		return rows, r.GetPagination(), err
	})
}
