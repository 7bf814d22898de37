package chainnode

import (
	"bytes"
	"time"

	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
)

// rates says which fees buy a place in a block: those in the tokens that this node
// prices, or else that the chain does, or else in the staking token.
func (a *runningApp) rates(ctx sdk.Context) sdk.DecCoins {
	if own := ctx.MinGasPrices(); !own.IsZero() {
		return own
	}
	if shared, err := a.GasPriceKeeper.Prices(ctx); err == nil && !shared.IsZero() {
		return shared
	}
	denom, err := a.StakingKeeper.BondDenom(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()))
	if err != nil {
		return nil
	}
	return sdk.DecCoins{{Denom: denom, Amount: math.LegacyOneDec()}}
}

func (a *runningApp) grantExpiry(ctx sdk.Context, tx sdk.Tx) *time.Time {
	paid, ok := tx.(sdk.FeeTx)
	if !ok || len(paid.FeeGranter()) == 0 {
		return nil
	}
	allowance, err := a.FeeGrantKeeper.GetAllowance(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()), paid.FeeGranter(), paid.FeePayer())
	if err != nil {
		return nil
	}
	expires, _ := allowance.ExpiresAt() // One that cannot be read pays no fee.
	return expires
}

// granters returns the accounts for which messages act by a grant. Naming an account
// that has granted nothing must not count, or anyone could void another's price.
func (a *runningApp) granters(ctx sdk.Context, msgs []sdk.Msg) (accounts []sdk.AccAddress) {
	for _, msg := range msgs {
		exec, ok := msg.(*authz.MsgExec)
		if !ok {
			continue
		}
		// What is malformed fails before it moves anything.
		grantee, _ := sdk.AccAddressFromBech32(exec.Grantee)
		inner, _ := exec.GetMessages()
		for _, msg := range inner {
			signers, _, err := a.Codec.GetMsgV1Signers(msg)
			if err != nil || len(signers) != 1 {
				break
			}
			if !bytes.Equal(signers[0], grantee) {
				if grant, _ := a.AuthzKeeper.GetAuthorization(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()), grantee, signers[0], sdk.MsgTypeURL(msg)); grant == nil {
					break
				}
			}
			accounts = append(append(accounts, signers[0]), a.granters(ctx, []sdk.Msg{msg})...)
		}
	}
	return accounts
}
