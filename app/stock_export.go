package app

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	storetypes "cosmossdk.io/store/types"
	"cosmossdk.io/x/feegrant"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// mendForExport rewrites what the stock modules let anyone store, but cannot
// export or refuse to import. Each record gets the nearest form that they take.
// The writes are discarded, so this also serves for what an earlier version stored.
func (app *App) mendForExport(ctx sdk.Context) error {
	app.mendClients(ctx)
	app.mendVouchers(ctx)
	return errors.Join(app.mendAllowances(ctx), app.mendProposals(ctx))
}

// mendClients handles light clients, which anyone creates and fills.
func (app *App) mendClients(ctx sdk.Context) {
	// ibc-go takes any key that contains "clientState" for a client's, and the
	// bytes of a height can spell that. Such a key only orders headers for pruning.
	store := ctx.KVStore(app.keys[ibcexported.StoreKey])
	var misread [][]byte
	keys := storetypes.KVStorePrefixIterator(store, host.KeyClientStorePrefix)
	for ; keys.Valid(); keys.Next() {
		if _, height, ok := bytes.Cut(keys.Key(), []byte(ibctm.KeyIterateConsensusStatePrefix)); ok && bytes.Contains(height, []byte(host.KeyClientState)) {
			misread = append(misread, bytes.Clone(keys.Key()))
		}
	}
	keys.Close()
	for _, key := range misread {
		store.Delete(key)
	}

	clients := app.IBCKeeper.ClientKeeper
	for _, client := range clients.GetAllGenesisClients(ctx) {
		// JSON would make three bytes of each invalid one, and the id too long.
		if state, ok := client.ClientState.GetCachedValue().(*ibctm.ClientState); ok && !utf8.ValidString(state.ChainId) {
			state.ChainId = strings.ToValidUTF8(state.ChainId, "?")
			clients.SetClientState(ctx, client.ClientId, state)
		}
	}
	for _, client := range clients.GetAllConsensusStates(ctx) {
		for _, stored := range client.ConsensusStates {
			// A header may have no app hash. The sentinel proves nothing either.
			if header, ok := stored.ConsensusState.GetCachedValue().(*ibctm.ConsensusState); ok && header.Root.Empty() {
				header.Root = commitmenttypes.NewMerkleRoot([]byte(ibctm.SentinelRoot))
				clients.SetClientConsensusState(ctx, client.ClientId, stored.Height, header)
			}
		}
	}
}

// mendVouchers handles ICS-20's records of names that another chain chose.
func (app *App) mendVouchers(ctx sdk.Context) {
	for _, trace := range app.TransferKeeper.GetAllDenomTraces(ctx) {
		// Only the first hop is sure to be well formed. The full path, and so the voucher, stays the same.
		if parts := strings.SplitN(trace.GetFullDenomPath(), "/", 3); trace.Validate() != nil && len(parts) == 3 {
			trace = transfertypes.DenomTrace{Path: parts[0] + "/" + parts[1], BaseDenom: parts[2]}
			app.TransferKeeper.SetDenomTrace(ctx, trace)
		}
		// x/bank refuses the metadata that ICS-20 writes. An import writes it again.
		voucher := trace.IBCDenom()
		if metadata, found := app.BankKeeper.GetDenomMetaData(ctx, voucher); found && metadata.Validate() != nil {
			metadata.Display, metadata.DenomUnits = voucher, []*banktypes.DenomUnit{{Denom: voucher}}
			metadata.Symbol = strings.ToUpper(trace.BaseDenom)
			app.BankKeeper.SetDenomMetaData(ctx, metadata)
		}
	}
}

// mendAllowances handles periodic fee grants that have used up one of their tokens.
func (app *App) mendAllowances(ctx sdk.Context) error {
	state, err := app.FeeGrantKeeper.ExportGenesis(ctx)
	if err != nil {
		return err
	}
	for _, grant := range state.Allowances {
		allowance, err := grant.GetGrant()
		if err != nil {
			return err
		}
		if allowance.ValidateBasic() == nil {
			continue
		}
		if allowance, err = withoutSpentTokens(allowance); err != nil {
			return err
		}
		granter, grantee := sdk.MustAccAddressFromBech32(grant.Granter), sdk.MustAccAddressFromBech32(grant.Grantee)
		if err := app.FeeGrantKeeper.UpdateAllowance(ctx, granter, grantee, allowance); err != nil {
			return err
		}
	}
	return nil
}

func withoutSpentTokens(allowance feegrant.FeeAllowanceI) (feegrant.FeeAllowanceI, error) {
	switch a := allowance.(type) {
	case *feegrant.AllowedMsgAllowance:
		inner, err := a.GetAllowance()
		if err == nil {
			inner, err = withoutSpentTokens(inner)
		}
		if err != nil {
			return nil, err
		}
		return a, a.SetAllowance(inner)
	case *feegrant.PeriodicAllowance:
		left := a.Basic.SpendLimit
		// A period whose limit is above what is left starts with all that is left.
		if a.PeriodSpendLimit = slices.DeleteFunc(a.PeriodSpendLimit, func(c sdk.Coin) bool { return left.AmountOf(c.Denom).IsZero() }); a.PeriodSpendLimit.Empty() {
			a.PeriodSpendLimit = left
		}
	}
	return allowance, nil
}

// mendProposals empties a proposal that proposalCheck would have refused.
func (app *App) mendProposals(ctx sdk.Context) error {
	var spoilt []govv1.Proposal
	err := app.GovKeeper.Proposals.Walk(ctx, nil, func(_ uint64, proposal govv1.Proposal) (bool, error) {
		if err := app.checkExportable(proposal); err != nil {
			proposal.Messages, proposal.FailedReason = nil, "its messages could not be exported"
			spoilt = append(spoilt, proposal)
		}
		return false, nil
	})
	for _, proposal := range spoilt {
		err = errors.Join(err, app.GovKeeper.Proposals.Set(ctx, proposal.Id, proposal))
	}
	return err
}

func (app *App) checkExportable(proposal govv1.Proposal) error {
	text, err := app.Codec.MarshalJSON(&proposal)
	if err == nil {
		err = app.Codec.UnmarshalJSON(text, &govv1.Proposal{})
	}
	return err
}

// proposalCheck refuses a proposal that a genesis file could not hold. x/gov
// stores its messages unread, and anyone can submit one.
type proposalCheck struct {
	govtypes.MultiGovHooks
	app *App
}

func (c proposalCheck) AfterProposalSubmission(ctx context.Context, id uint64) error {
	proposal, err := c.app.GovKeeper.Proposals.Get(ctx, id)
	if err != nil {
		return err
	}
	if err := c.app.checkExportable(proposal); err != nil {
		return govtypes.ErrInvalidProposalMsg.Wrapf("it cannot be written as JSON: %.200s", err)
	}
	return nil
}
