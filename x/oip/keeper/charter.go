package keeper

import (
	"context"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

// charterRegistry stands for the charters in EventRegistryChanged.
const charterRegistry types.Registry = "charters"

// regulateToken gives a token its charter, or replaces that. The first one also
// registers the asset, whose id is the denomination, and binds it.
func (k Keeper) regulateToken(ctx sdk.Context, msg *types.MsgRegulateToken) error {
	if err := k.checkIssuer(ctx, msg.Issuer, msg.Denom); err != nil {
		return err
	}
	terms, err := k.readCharter(ctx, msg.Charter)
	if err != nil {
		return err
	}
	if err := k.checkReach(ctx, msg.Denom, terms); err != nil {
		return err
	}
	charter, err := find(ctx, k.charters, msg.Denom)
	if err != nil {
		return err
	}
	first := charter == nil
	if first {
		charter = &types.Charter{Denom: msg.Denom, EffectiveAt: ctx.BlockTime()}
		// Those who took the token with no charter get the time to part with it.
		if own := k.balances.GetBalance(ctx, sdk.MustAccAddressFromBech32(msg.Issuer), msg.Denom); own.IsLT(k.balances.GetSupply(ctx, msg.Denom)) {
			charter.EffectiveAt = charter.EffectiveAt.Add(types.CharterNotice)
		}
	}
	if charter.Json, err = canonical(terms); err != nil {
		return err
	}
	if err := k.registerToken(ctx, oip.Asset{AssetID: msg.Denom, AssetClass: "TOKEN", Jurisdiction: terms.Jurisdiction}, first); err != nil {
		return err
	}
	if err := k.charters.Set(ctx, msg.Denom, *charter); err != nil {
		return err
	}
	if first {
		if err := k.bind(ctx, types.Binding{AssetID: msg.Denom, Denom: msg.Denom}); err != nil {
			return err
		}
	}
	return events.EmitTyped(ctx, &types.EventRegistryChanged{Registry: charterRegistry, EntryID: msg.Denom})
}

// CheckLinks returns an error if a token can leave for a chain that its charter does not name.
func (k Keeper) CheckLinks(goCtx context.Context, denom string) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	realm, err := k.realmOf(ctx, denom)
	if err != nil || realm.charter == nil {
		return err
	}
	return types.ToABCI(k.checkReach(ctx, denom, realm.charter))
}

// checkReach keeps a token off the chains that even a CRITICAL action would not reach.
func (k Keeper) checkReach(ctx sdk.Context, denom string, terms *oip.Charter) error {
	linked, err := k.tokens.LinkedChains(ctx, denom)
	if err != nil {
		return err
	}
	return each(linked, func(chain string) error {
		if slices.Contains(terms.Chains, chain) {
			return nil
		}
		return oip.ErrWrongChain.Errorf("", "the charter of %s must name %s for the token's link there to be open", denom, chain)
	})
}

func (k Keeper) readCharter(ctx sdk.Context, text string) (*oip.Charter, error) {
	ctx.GasMeter().ConsumeGas(gasPerByte*uint64(len(text)), "OIP parsing")
	terms, err := types.Charter{Json: text}.Decode()
	if err != nil {
		return nil, err
	}
	if !slices.Contains(terms.Chains, k.name(ctx)) {
		return nil, oip.ErrWrongChain.Errorf("chains", "does not include %s", k.name(ctx))
	}
	for _, authority := range terms.Authorities {
		known, err := realm{k: k, charter: terms}.authority(ctx, authority.AuthorityID)
		if err != nil {
			return nil, err
		}
		if known == nil {
			return nil, oip.ErrNotFound.Errorf("authorities", "%q has no nodes, and is not registered on %s", authority.AuthorityID, k.name(ctx))
		}
	}
	ctx.GasMeter().ConsumeGas(gasPerPairing*uint64(len(terms.Nodes())), "OIP proofs of possession")
	return terms, terms.VerifyKeys()
}

// registerToken writes a token's document. The first one replaces whatever a node registered under that id before ids had owners.
func (k Keeper) registerToken(ctx sdk.Context, token oip.Asset, first bool) error {
	current, err := k.findAsset(ctx, token.AssetID)
	if err != nil {
		return err
	}
	if first {
		if err := k.checkNoRound(ctx, token.AssetID); err != nil {
			return err
		}
	}
	if first && current != nil {
		idle, err := k.unused(ctx, current)
		if err != nil {
			return err
		}
		if !idle {
			return oip.ErrAlreadyExists.Errorf("denom", "the chain's own asset %q is in use", token.AssetID)
		}
	}
	document, err := types.NewDocument(token, "")
	if err != nil {
		return err
	}
	return k.setDocument(ctx, token.AssetID, &document)
}

// issuer returns the account that may give a token a charter, or nil.
func (k Keeper) issuer(ctx sdk.Context, denom string) (sdk.AccAddress, error) {
	if k.tokens == nil || k.balances == nil {
		return nil, nil
	}
	return k.tokens.Admin(ctx, denom)
}

func (k Keeper) checkIssuer(ctx sdk.Context, signer, denom string) error {
	issuer, err := k.issuer(ctx, denom)
	if err != nil {
		return err
	}
	if issuer == nil {
		return oip.ErrNotAuthorized.Errorf("denom", "%s has no token %.128q with an admin", k.name(ctx), denom)
	}
	if account, err := sdk.AccAddressFromBech32(signer); err != nil || !account.Equals(issuer) {
		return oip.ErrNotAuthorized.Errorf("issuer", "the admin of %s is %s", denom, issuer)
	}
	return nil
}
