package app

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"cosmossdk.io/math"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govkeeper "github.com/cosmos/cosmos-sdk/x/gov/keeper"
	govlegacy "github.com/cosmos/cosmos-sdk/x/gov/migrations/v3"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	govv1beta1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1beta1"
	minttypes "github.com/cosmos/cosmos-sdk/x/mint/types"
)

// answer is the step around every module's queries. It answers in place of a stock
// module where that would fail a wallet or an explorer, and keeps every list to its page.
func (app *App) answer(ctx sdk.Context, request any, stock handler) (any, error) {
	return fitPage(ctx, request, func(ctx sdk.Context, request any) (any, error) {
		return wholePage(ctx, request, func(ctx sdk.Context, request any) (any, error) {
			switch request := request.(type) {
			case *govv1beta1.QueryProposalRequest:
				return app.legacyProposal(ctx, request)
			case *govv1beta1.QueryProposalsRequest:
				return app.legacyProposals(ctx, request)
			case *banktypes.QueryDenomsMetadataRequest:
				return app.denomsMetadata(ctx, request)
			case *banktypes.QueryDenomMetadataRequest:
				if metadata, ok := app.impliedMetadata(ctx, request.Denom); ok {
					return &banktypes.QueryDenomMetadataResponse{Metadata: metadata}, nil
				}
			case *banktypes.QueryDenomMetadataByQueryStringRequest:
				if metadata, ok := app.impliedMetadata(ctx, request.Denom); ok {
					return &banktypes.QueryDenomMetadataByQueryStringResponse{Metadata: metadata}, nil
				}
			}
			return stock(ctx, request)
		})
	})
}

func (app *App) legacyProposal(ctx sdk.Context, request *govv1beta1.QueryProposalRequest) (any, error) {
	found, err := govkeeper.NewQueryServer(app.GovKeeper).Proposal(ctx, &govv1.QueryProposalRequest{ProposalId: request.ProposalId})
	if err != nil {
		return nil, err
	}
	proposal, err := asLegacy(*found.Proposal)
	return &govv1beta1.QueryProposalResponse{Proposal: proposal}, err
}

func (app *App) legacyProposals(ctx sdk.Context, request *govv1beta1.QueryProposalsRequest) (any, error) {
	found, err := govkeeper.NewQueryServer(app.GovKeeper).Proposals(ctx, &govv1.QueryProposalsRequest{
		ProposalStatus: govv1.ProposalStatus(request.ProposalStatus), Voter: request.Voter, Depositor: request.Depositor, Pagination: request.Pagination,
	})
	if err != nil {
		return nil, err
	}
	response := &govv1beta1.QueryProposalsResponse{Proposals: make([]govv1beta1.Proposal, len(found.Proposals)), Pagination: found.Pagination}
	for i, proposal := range found.Proposals {
		if response.Proposals[i], err = asLegacy(*proposal); err != nil {
			return nil, err
		}
	}
	return response, nil
}

// asLegacy gives a proposal in the older form, which has room for one message. One with
// none or several becomes text that names them, so that no voter takes it for text alone.
func asLegacy(proposal govv1.Proposal) (govv1beta1.Proposal, error) {
	if len(proposal.Messages) != 1 {
		text := []string{proposal.Summary}
		for _, msg := range proposal.Messages {
			text = append(text, "If it passes, it runs "+msg.TypeUrl+".")
		}
		content, err := govv1.NewLegacyContent(govv1beta1.NewTextProposal(proposal.Title, strings.Join(text, "\n\n")), Governance().String())
		if err != nil {
			return govv1beta1.Proposal{}, err
		}
		packed, err := codectypes.NewAnyWithValue(content)
		if err != nil {
			return govv1beta1.Proposal{}, err
		}
		proposal.Messages = []*codectypes.Any{packed}
	}
	return govlegacy.ConvertToLegacyProposal(proposal)
}

// impliedMetadata describes a coin that exists and has no metadata stored. Only the name of the
// staking token, or of the default one, is taken to mean millionths: "usdc" is no millionth of "sdc".
func (app *App) impliedMetadata(ctx sdk.Context, denom string) (banktypes.Metadata, bool) {
	if sdk.ValidateDenom(denom) != nil || app.BankKeeper.HasDenomMetaData(ctx, denom) || !app.BankKeeper.HasSupply(ctx, denom) {
		return banktypes.Metadata{}, false
	}
	metadata := banktypes.Metadata{Base: denom, Display: denom, Name: denom, Symbol: denom, DenomUnits: []*banktypes.DenomUnit{{Denom: denom}}}
	whole, micro := strings.CutPrefix(denom, "u")
	if !micro || strings.HasPrefix(denom, "usd") || sdk.ValidateDenom(whole) != nil {
		return metadata, true
	}
	if staked, _ := app.StakingKeeper.BondDenom(ctx); denom == staked || denom == DefaultDenom {
		metadata.Display, metadata.Name, metadata.Symbol = whole, strings.ToUpper(whole), strings.ToUpper(whole)
		metadata.DenomUnits = append(metadata.DenomUnits, &banktypes.DenomUnit{Denom: whole, Exponent: 6})
	}
	return metadata, true
}

func (app *App) denomsMetadata(ctx sdk.Context, request *banktypes.QueryDenomsMetadataRequest) (any, error) {
	known := map[string]bool{}
	note := func(denom string) (bool, error) {
		known[denom] = true
		return false, nil
	}
	if err := app.BankKeeper.Supply.Walk(ctx, nil, func(denom string, _ math.Int) (bool, error) { return note(denom) }); err != nil {
		return nil, err
	}
	if err := app.BankKeeper.BaseViewKeeper.DenomMetadata.Walk(ctx, nil, func(denom string, _ banktypes.Metadata) (bool, error) { return note(denom) }); err != nil {
		return nil, err
	}
	denoms, page, err := pageOfKeys(slices.Sorted(maps.Keys(known)), request.Pagination)
	response := &banktypes.QueryDenomsMetadataResponse{Pagination: page}
	for _, denom := range denoms {
		metadata, implied := app.impliedMetadata(ctx, denom)
		if !implied {
			metadata, _ = app.BankKeeper.GetDenomMetaData(ctx, denom)
		}
		response.Metadatas = append(response.Metadatas, metadata)
	}
	return response, err
}

// noInflation answers x/mint's queries, from which wallets work out the yield of staking.
type noInflation struct{ app *App }

func (n noInflation) Params(ctx context.Context, _ *minttypes.QueryParamsRequest) (*minttypes.QueryParamsResponse, error) {
	params, zero := minttypes.DefaultParams(), math.LegacyZeroDec()
	params.InflationRateChange, params.InflationMax, params.InflationMin = zero, zero, zero
	params.BlocksPerYear = uint64(365 * 24 * time.Hour / n.blockTime(sdk.UnwrapSDKContext(ctx)))
	var err error
	params.MintDenom, err = n.app.StakingKeeper.BondDenom(ctx)
	return &minttypes.QueryParamsResponse{Params: params}, err
}

// blockTime is the mean of the last hundred blocks, or else the default.
func (n noInflation) blockTime(ctx sdk.Context) time.Duration {
	const blocks = 100
	last, errLast := n.app.StakingKeeper.GetHistoricalInfo(ctx, ctx.BlockHeight())
	first, errFirst := n.app.StakingKeeper.GetHistoricalInfo(ctx, ctx.BlockHeight()-blocks)
	if errLast != nil || errFirst != nil {
		return DefaultCometConfig().Consensus.TimeoutCommit
	}
	return max(last.Header.Time.Sub(first.Header.Time)/blocks, time.Millisecond)
}

func (noInflation) Inflation(context.Context, *minttypes.QueryInflationRequest) (*minttypes.QueryInflationResponse, error) {
	return &minttypes.QueryInflationResponse{Inflation: math.LegacyZeroDec()}, nil
}

func (noInflation) AnnualProvisions(context.Context, *minttypes.QueryAnnualProvisionsRequest) (*minttypes.QueryAnnualProvisionsResponse, error) {
	return &minttypes.QueryAnnualProvisionsResponse{AnnualProvisions: math.LegacyZeroDec()}, nil
}
