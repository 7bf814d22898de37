package oip_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/oip/types"
)

// noEID is an endpoint that no chain of the tests has.
const noEID = 7

func (c chain) do(signer testchain.Account, msgs ...sdk.Msg) {
	c.t.Helper()
	_, err := c.Deliver(signer, msgs...)
	require.NoError(c.t, err)
}

// selfVerified makes an account its own DVN, with the worker as its executor.
func selfVerified(sender, worker testchain.Account) (*endpointtypes.UlnConfig, *endpointtypes.ExecutorConfig) {
	return &endpointtypes.UlnConfig{RequiredCount: 1, RequiredDvns: []string{sender.String()}},
		&endpointtypes.ExecutorConfig{Executor: worker.String(), MaxMessageSize: 100}
}

func (c chain) openEndpoint() {
	uln, executor := selfVerified(admin, admin)
	c.do(admin,
		&endpointtypes.MsgSetDefaultConfig{Authority: admin.String(), Library: "uln", Side: endpointtypes.SideSend, Eid: noEID, Uln: uln, Executor: executor},
		&endpointtypes.MsgSetDefaultLibrary{Authority: admin.String(), Library: "uln", Side: endpointtypes.SideSend, Eid: noEID})
}

// hire has a worker charge a payer the fee for each packet, and returns the message that sends one.
func (c chain) hire(payer, worker testchain.Account, fee sdk.Coin) sdk.Msg {
	price := endpointtypes.FlatPrice(fee)
	price.MaxGas = 100
	uln, executor := selfVerified(payer, worker)
	c.do(worker, &endpointtypes.MsgSetPrice{Worker: worker.String(), DstEid: noEID, Price: &price})
	c.do(payer, &endpointtypes.MsgSetConfig{Signer: payer.String(), Library: "uln", Side: endpointtypes.SideSend, Eid: noEID, Uln: uln, Executor: executor})
	return &endpointtypes.MsgSend{Sender: payer.String(), DstEid: noEID, Receiver: bob.String(), Options: options.ForGas(1), MaxFee: sdk.NewCoins(fee.Add(fee))}
}

func TestFrozenEarningsStayAndLockNoOtherCoin(t *testing.T) {
	for _, holders := range [][]string{nil, {alice.String()}} {
		c := newChain(t, boundTo(holders...))
		c.openEndpoint()
		c.do(bob, c.hire(bob, alice, coins(400)[0]))
		c.do(bob, c.hire(bob, alice, c.Coin(70)))
		c.submit(c.action(oip.Freeze))
		withdraw := &endpointtypes.MsgWithdraw{Worker: alice.String(), Recipient: treasury.String()}
		c.do(alice, withdraw)
		require.EqualValues(t, 71, c.Balance(treasury.Address, c.Denom))
		require.ErrorIs(t, c.run(alice, withdraw), errStopped)
		require.Zero(t, c.Balance(treasury.Address, denom))

		c.submit(c.action(oip.Recover))
		c.do(alice, withdraw)
		require.EqualValues(t, 400, c.Balance(treasury.Address, denom))
	}
}

func TestFrozenRewardsGoToTheirOwnerAndLockNoOtherCoin(t *testing.T) {
	c := newChain(t)
	operator := c.Operators()[0]
	validator := sdk.ValAddress(operator.Address).String()
	c.do(operator, &distrtypes.MsgSetWithdrawAddress{DelegatorAddress: operator.String(), WithdrawAddress: treasury.String()})
	c.do(bob, &distrtypes.MsgDepositValidatorRewardsPool{Depositor: bob.String(), ValidatorAddress: validator, Amount: coins(500).Add(c.Coin(500))})
	c.submit(naming(c.action(oip.Freeze), operator))
	c.do(operator, &distrtypes.MsgWithdrawDelegatorReward{DelegatorAddress: operator.String(), ValidatorAddress: validator})
	require.Zero(t, c.Balance(treasury.Address, denom))
	require.Greater(t, c.Balance(treasury.Address, c.Denom), int64(400))
	require.Greater(t, c.Balance(operator.Address, denom), int64(400))
}

func TestGovernanceCannotSpendAFrozenToken(t *testing.T) {
	c := newChain(t)
	governance := app.Governance()
	c.do(bob, banktypes.NewMsgSend(bob.Address, governance, coins(5)), &distrtypes.MsgFundCommunityPool{Depositor: bob.String(), Amount: coins(5)})
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, c.Govern(banktypes.NewMsgSend(governance, treasury.Address, coins(5))), errStopped)
	require.ErrorIs(t, c.Govern(&distrtypes.MsgCommunityPoolSpend{Authority: governance.String(), Recipient: treasury.String(), Amount: coins(5)}), errStopped)
}

func TestTokensThatTheChainRunsOnCannotBeBound(t *testing.T) {
	c := newChain(t)
	c.submit(c.sync("issuer", oip.InitialSync, newAsset("new")))
	params := must(c.App.GovKeeper.Params.Get(c.Ctx()))
	deposit := func(denom string) error {
		params.MinDeposit, params.ExpeditedMinDeposit = sdk.NewCoins(sdk.NewInt64Coin(denom, 1)), sdk.NewCoins(sdk.NewInt64Coin(denom, 2))
		return c.Govern(&govv1.MsgUpdateParams{Authority: app.Governance().String(), Params: params})
	}
	require.ErrorIs(t, deposit(denom), types.Err(oip.ErrInvalidBinding))
	require.NoError(t, deposit("uvote"))
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		state := must(a.PayerKeeper.ExportGenesis(ctx))
		state.Params.Denom = "ufee"
		return a.PayerKeeper.InitGenesis(ctx, state)
	}))
	for _, essential := range []string{"uvote", "ufee"} {
		require.ErrorIs(t, c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: "new", Denom: essential}), types.Err(oip.ErrInvalidBinding))
	}
}

func TestRestrictionLimitsAWholeTransaction(t *testing.T) {
	c := newChain(t, boundTo(alice.String()))
	c.openEndpoint()
	c.do(bob, c.hire(bob, alice, coins(6)[0]))
	c.submit(c.action(oip.Restrict)) // At most 10, to Bob.
	send := func(amount int64) sdk.Msg { return banktypes.NewMsgSend(alice.Address, bob.Address, coins(amount)) }
	six := banktypes.NewOutput(bob.Address, coins(6))
	for name, msgs := range map[string][]sdk.Msg{
		"outputs":  {banktypes.NewMsgMultiSend(banktypes.NewInput(alice.Address, coins(12)), []banktypes.Output{six, six})},
		"messages": {send(6), send(5)},
		"modules":  {send(5), &endpointtypes.MsgWithdraw{Worker: alice.String(), Recipient: bob.String()}},
	} {
		_, err := c.Deliver(alice, msgs...)
		require.ErrorIs(t, err, errStopped, name)
	}
	c.do(alice, send(6), send(4))
	c.do(alice, send(10))
}

func TestSeizureTakesLockedCoinsAndRecoveryLocksThemAgain(t *testing.T) {
	c := newChain(t)
	heir := testchain.NewAccount("heir")
	c.do(alice, vestingtypes.NewMsgCreateVestingAccount(alice.Address, heir.Address, coins(300).Add(c.Coin(9)), c.Time().Add(48*time.Hour).Unix(), true))
	require.NoError(t, c.send(bob, heir, 20))
	spendable := func() sdk.Coins { return c.App.BankKeeper.SpendableCoins(c.Ctx(), heir.Address) }
	for _, last := range []oip.Action{oip.Recover, oip.Confiscate} {
		require.Equal(t, coins(20), spendable())
		c.submit(naming(c.action(oip.Freeze), heir))
		c.submit(naming(c.action(oip.Seize), heir))
		require.EqualValues(t, 320, c.Balance(types.CustodyAddress(bond), denom))
		require.NoError(t, c.ExportImport())
		c.pass(appealPeriod)
		c.submit(naming(c.action(last), heir))
	}
	require.EqualValues(t, 320, c.Balance(treasury.Address, denom))
	c.pass(48 * time.Hour)
	require.Equal(t, sdk.NewCoins(c.Coin(9)), spendable())
}

func TestLargeVestingAccountsCannotStallASeizure(t *testing.T) {
	const periods = 3800
	c := newChain(t, func(config *testchain.Config, _ *types.GenesisState) {
		config.Balances[0].Coins = coins(types.SweepBatch * periods)
	})
	schedule := slices.Repeat([]vestingtypes.Period{{Length: 1, Amount: coins(1)}}, periods)
	var msgs []sdk.Msg
	for i := range types.SweepBatch {
		heir := sdk.AccAddress(fmt.Sprintf("\x00%19d", i))
		msgs = append(msgs, vestingtypes.NewMsgCreatePeriodicVestingAccount(alice.Address, heir, c.Time().AddDate(1, 0, 0).Unix(), schedule))
	}
	require.NoError(t, c.Govern(msgs...))
	c.submit(c.action(oip.Freeze))
	for _, step := range []struct {
		action oip.Action
		held   int64
	}{{oip.Seize, c.Supply(denom)}, {oip.Recover, 0}} {
		c.submit(c.action(step.action))
		for blocks := 0; c.asset(bond).Regulation.Settling; blocks++ {
			require.Less(t, blocks, 30, step.action)
			c.pass(0)
		}
		require.Equal(t, step.held, c.Balance(types.CustodyAddress(bond), denom))
	}
}
