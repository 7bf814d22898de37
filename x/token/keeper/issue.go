package keeper

import (
	"cmp"
	"context"
	"errors"

	errorsmod "cosmossdk.io/errors"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/token/types"
)

func (k *Keeper) creationFee(ctx context.Context) (sdk.Coins, error) {
	params, err := k.storedParams(ctx)
	if err != nil || params.Free || len(params.CreationFee) > 0 {
		return params.CreationFee, err
	}
	denom, err := k.deps.Staking.BondDenom(ctx)
	if err != nil {
		return nil, err
	}
	return sdk.NewCoins(sdk.NewInt64Coin(denom, types.DefaultCreationFee)), nil
}

func (k *Keeper) create(ctx context.Context, issuer packet.Address, terms types.Terms, description types.Description) (types.Token, error) {
	eid, eidErr := k.deps.Endpoint.EID(ctx)
	terms = terms.WithDefaults(eid)
	if err := cmp.Or(eidErr, k.gate.CheckRunning(ctx), terms.Validate(), description.Validate()); err != nil {
		return types.Token{}, err
	}
	token := types.NewToken(issuer, terms)
	switch exists, err := k.tokens.Has(ctx, token.Denom); {
	case err != nil:
		return token, err
	case exists:
		return token, types.ErrExists.Wrap(token.Denom)
	case k.deps.Bank.GetSupply(ctx, token.Denom).IsPositive():
		return token, types.ErrExists.Wrapf("this chain has coins named %s from elsewhere", token.Denom)
	}
	if terms.HomeEid != eid {
		if _, err := k.deps.Endpoint.RemoteChain(ctx, terms.HomeEid); err != nil {
			return token, err
		}
	}
	fee, err := k.creationFee(ctx)
	if err != nil {
		return token, err
	}
	if !fee.IsZero() {
		if err := k.deps.Pool.FundCommunityPool(ctx, fee, issuer.Account()); err != nil {
			return token, errorsmod.Wrapf(err, "creating a token costs %s", fee)
		}
	}
	if !token.Locks(eid) {
		k.deps.Bank.SetDenomMetaData(ctx, token.Metadata(description))
	}
	return token, errors.Join(
		k.addToken(ctx, token),
		k.deps.Endpoint.SetDelegate(ctx, token.Address(), issuer),
		events.EmitTyped(ctx, &types.EventCreated{Denom: token.Denom, Issuer: token.Admin, App: token.App}),
	)
}

func (k *Keeper) addToken(ctx context.Context, token types.Token) error {
	app := token.Address()
	return errors.Join(k.tokens.Set(ctx, token.Denom, token), k.apps.Set(ctx, app[:], token.Denom))
}

// setAdmin also makes the admin the token's delegate on the endpoint, who chooses its security stack. Zero means none.
func (k *Keeper) setAdmin(ctx context.Context, token types.Token, admin packet.Address) error {
	token.Admin = endpointtypes.FormatOptionalAddress(admin)
	return errors.Join(
		k.tokens.Set(ctx, token.Denom, token),
		k.deps.Endpoint.SetDelegate(ctx, token.Address(), admin),
		events.EmitTyped(ctx, &types.EventAdminSet{Denom: token.Denom, Admin: token.Admin}),
	)
}

func checkPositive(amount sdk.Coin) error {
	err := types.ValidateAmount("the amount", amount.Amount)
	if err == nil && amount.IsZero() {
		return types.ErrInvalidAmount.Wrap("the amount is zero")
	}
	return err
}

func (k *Keeper) mint(ctx context.Context, token types.Token, recipient packet.Address, amount sdk.Coin) error {
	eid, err := k.deps.Endpoint.EID(ctx)
	if err := cmp.Or(err, k.gate.CheckRunning(ctx), checkPositive(amount)); err != nil {
		return err
	}
	// Tokens on other chains count, as they were minted here.
	total := token.Minted.Sub(token.Burned).Add(amount.Amount)
	switch {
	case token.Terms.Underlying != "":
		return types.ErrNotMintable.Wrapf("it stands for locked %s", token.Terms.Underlying)
	case token.Terms.HomeEid != eid:
		return types.ErrNotMintable.Wrapf("its home is endpoint %d", token.Terms.HomeEid)
	case token.Terms.Cap.IsPositive() && total.GT(token.Terms.Cap):
		return types.ErrCap.Wrapf("%s would exist, and the cap is %s", total, token.Terms.Cap)
	}
	if err := types.ValidateAmount("the supply", total); err != nil {
		return err
	}
	if err := k.credit(ctx, &token, eid, recipient, amount); err != nil {
		return err
	}
	token.Minted = token.Minted.Add(amount.Amount)
	return errors.Join(k.tokens.Set(ctx, token.Denom, token),
		events.EmitTyped(ctx, &types.EventMinted{Recipient: endpointtypes.FormatAddress(recipient), Amount: amount}))
}

func (k *Keeper) burn(ctx context.Context, holder packet.Address, amount sdk.Coin) error {
	eid, eidErr := k.deps.Endpoint.EID(ctx)
	token, err := k.token(ctx, amount.Denom)
	if err := cmp.Or(eidErr, err, k.gate.CheckRunning(ctx), checkPositive(amount)); err != nil {
		return err
	}
	if token.Locks(eid) {
		return types.ErrNotMintable.Wrapf("this chain holds it as %s", token.Terms.Underlying)
	}
	if err := k.debit(ctx, &token, eid, holder, amount); err != nil {
		return err
	}
	token.Burned = token.Burned.Add(amount.Amount)
	return errors.Join(k.tokens.Set(ctx, token.Denom, token),
		events.EmitTyped(ctx, &types.EventBurned{Holder: endpointtypes.FormatAddress(holder), Amount: amount}))
}

// debit burns or locks. It is the only way in, and starts with a send, which a freeze on the holder stops.
func (k *Keeper) debit(ctx context.Context, token *types.Token, eid uint32, holder packet.Address, coin sdk.Coin) error {
	if err := k.deps.Bank.IsSendEnabledCoins(ctx, coin); err != nil {
		return err
	}
	if err := k.deps.Bank.SendCoinsFromAccountToModule(ctx, holder.Account(), types.ModuleName, sdk.Coins{coin}); err != nil || token.Locks(eid) {
		return err
	}
	return k.deps.Bank.BurnCoins(ctx, types.ModuleName, sdk.Coins{coin})
}

// credit mints or releases. It is the only way out, and ends with a send, which a freeze on the recipient stops.
func (k *Keeper) credit(ctx context.Context, token *types.Token, eid uint32, recipient packet.Address, coin sdk.Coin) error {
	if err := k.deps.Bank.IsSendEnabledCoins(ctx, coin); err != nil {
		return err
	}
	if !token.Locks(eid) {
		if err := k.deps.Bank.MintCoins(ctx, types.ModuleName, sdk.Coins{coin}); err != nil {
			return err
		}
	}
	return k.deps.Bank.SendCoinsFromModuleToAccount(ctx, types.ModuleName, recipient.Account(), sdk.Coins{coin})
}

// Owed returns the coins that the module holds for others: those locked for tokens on other chains.
func (k *Keeper) Owed(ctx context.Context) (sdk.Coins, error) {
	eid, err := k.deps.Endpoint.EID(ctx)
	if err != nil {
		return nil, err
	}
	owed := sdk.MapCoins{}
	err = k.tokens.Walk(ctx, nil, func(_ string, token types.Token) (bool, error) {
		if token.Locks(eid) && token.Away().IsPositive() {
			owed.Add(token.Coin(eid, token.Away()))
		}
		return false, nil
	})
	return owed.ToCoins(), err
}
