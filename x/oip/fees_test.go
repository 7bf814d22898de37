package oip_test

import (
	"testing"

	"cosmossdk.io/math"
	"cosmossdk.io/x/feegrant"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// newGrantor has Alice, whom alone the asset covers, let Bob pay his fees from her account and send for her.
func newGrantor(t *testing.T) (c chain, send func(amount int64) sdk.Msg) {
	c = newChain(t, boundTo(alice.String()))
	c.do(alice,
		must(feegrant.NewMsgGrantAllowance(&feegrant.BasicAllowance{}, alice.Address, bob.Address)),
		must(authz.NewMsgGrant(alice.Address, bob.Address, authz.NewGenericAuthorization(sdk.MsgTypeURL(&banktypes.MsgSend{})), nil)))
	return c, func(amount int64) sdk.Msg { return banktypes.NewMsgSend(alice.Address, bob.Address, coins(amount)) }
}

func (c chain) paying(signer testchain.Account, fee testchain.Fee, msg sdk.Msg) error {
	_, err := c.DeliverWithFee(signer, fee, msg)
	return err
}

func TestFrozenHolderPaysNoFeeInTheToken(t *testing.T) {
	c, _ := newGrantor(t)
	tryBoth := func() []error {
		return []error{
			c.paying(alice, testchain.Fee{Amount: coins(5)}, banktypes.NewMsgSend(alice.Address, bob.Address, sdk.NewCoins(c.Coin(1)))),
			c.paying(bob, testchain.Fee{Amount: coins(5), Granter: alice.Address}, banktypes.NewMsgSend(bob.Address, admin.Address, coins(1))),
		}
	}
	require.Equal(t, []error{nil, nil}, tryBoth())
	c.submit(c.action(oip.Freeze))
	for _, err := range tryBoth() {
		require.ErrorContains(t, err, string(oip.ErrTransferStopped))
	}
	require.EqualValues(t, funds-10, c.Balance(alice.Address, denom))
}

func TestFeeCountsAgainstARestrictionsLimit(t *testing.T) {
	c, send := newGrantor(t)
	restrict := c.action(oip.Restrict) // At most 10.
	terms(restrict).Payload.Restrictions.AllowedRecipients = nil
	c.submit(restrict)
	for amount, want := range map[int64]error{4: nil, 5: errStopped} {
		require.ErrorIs(t, c.paying(alice, testchain.Fee{Amount: coins(6)}, send(amount)), want)
		forHer := new(authz.NewMsgExec(bob.Address, []sdk.Msg{send(amount)}))
		require.ErrorIs(t, c.paying(bob, testchain.Fee{Amount: coins(6), Granter: alice.Address}, forHer), want)
	}
	require.ErrorContains(t, c.paying(alice, testchain.Fee{Amount: coins(11)}, send(1)), string(oip.ErrTransferStopped))
}

func TestRelayFeeInAFrozenTokenIsNotTakenButIsStillPaidOut(t *testing.T) {
	s := newStar(t)
	c := s.hub
	c.do(admin, &queuetypes.MsgSetRelayFee{Authority: admin.String(), ChainID: "east-1", Denom: denom, Receipt: 7})
	transfer := &credittypes.MsgSend{Sender: alice.String(), Destination: "east-1", Recipient: bob.String(), Amount: c.Coin(1)}
	c.do(alice, transfer)
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, c.run(alice, transfer), errStopped)
	s.drain()
	require.EqualValues(t, 7, c.Balance(testchain.Relayer.Address, denom))
	require.ErrorIs(t, c.send(testchain.Relayer, bob, 1), errStopped)
}

func TestSlashedRedelegationPaysFrozenRewardsToTheirOwner(t *testing.T) {
	c := newChain(t, withTwoValidators)
	from, to := sdk.ValAddress(c.Operators()[0].Address), sdk.ValAddress(c.Operators()[1].Address)
	stake := c.Coin(5_000_000)
	c.do(alice, stakingtypes.NewMsgDelegate(alice.String(), from.String(), stake),
		&distrtypes.MsgSetWithdrawAddress{DelegatorAddress: alice.String(), WithdrawAddress: treasury.String()})
	fault := c.Height()
	c.do(alice, stakingtypes.NewMsgBeginRedelegate(alice.String(), from.String(), to.String(), stake))
	c.do(bob, &distrtypes.MsgDepositValidatorRewardsPool{Depositor: bob.String(), ValidatorAddress: to.String(), Amount: coins(funds)})
	c.submit(naming(c.action(oip.Freeze), alice))
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		consensus := must(must(a.StakingKeeper.GetValidator(ctx, from)).GetConsAddr())
		_, err := a.StakingKeeper.Slash(ctx, consensus, fault, 5, math.LegacyNewDecWithPrec(1, 1))
		return err
	}))
	require.Zero(t, c.Balance(treasury.Address, denom))
	require.Greater(t, c.Balance(alice.Address, denom), int64(funds))
}
