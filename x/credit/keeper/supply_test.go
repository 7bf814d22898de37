package keeper_test

import (
	"errors"
	"testing"
	"time"

	"cosmossdk.io/store/prefix"
	sdk "github.com/cosmos/cosmos-sdk/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// forgery queues a transfer to Bob with no escrow and no books.
func forgery(destination string, amount sdk.Coin) testchain.Change {
	return func(a *app.App, ctx sdk.Context) error {
		data, err := (&types.Transfer{Sender: alice.Address, Recipient: bob.Address, Denom: amount.Denom, Amount: amount.Amount}).Marshal()
		if err == nil {
			_, err = a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: destination, Type: types.PacketType}, data)
		}
		return err
	}
}

func (w *world) ledgerOf(chain *testchain.Chain, denom string) types.Ledger {
	w.Helper()
	response, err := types.NewQueryClient(chain.Conn()).Ledgers(w.Context(), &types.QueryLedgersRequest{})
	require.NoError(w, err)
	for _, ledger := range response.Ledgers {
		if ledger.Denom == denom {
			return ledger
		}
	}
	return types.NewLedger(denom)
}

func (w *world) countEvents(chain *testchain.Chain, kind string) (n int) {
	for _, event := range w.logs[chain.ID].Events {
		if event.Type == kind {
			n++
		}
	}
	return n
}

func TestNoRoleCanRaiseANativeSupply(t *testing.T) {
	w := newWorld(t)
	by := admin.String()
	w.deliver(w.hub, admin, &types.MsgGrantCredit{Authority: by, ChainID: w.east.ID, Amount: coin(playBalance, uplay)})
	natives := []string{uwink, uplay}
	for _, denom := range natives {
		w.send(w.east, alice, w.hub, coin(500, denom))
	}
	w.drain()
	for _, denom := range natives {
		w.send(w.east, alice, w.hub, coin(100, denom))
	}
	require.NoError(t, testrelay.Register(w.east, w.west))
	w.deliver(w.east, admin, &queuetypes.MsgShutdown{Authority: by, ChainID: w.hub.ID})

	for _, denom := range natives {
		supply, amount := w.east.Supply(denom), coin(100, denom)
		decisions := func(by string) []sdk.Msg {
			return []sdk.Msg{
				&types.MsgResolveDispute{Authority: by, ChainID: w.hub.ID, Amount: amount, Ruling: types.RulingAccept},
				&types.MsgResolveCredit{Authority: by, ChainID: w.hub.ID, Amount: amount, NewChainID: w.west.ID},
				&types.MsgResolveCredit{Authority: by, ChainID: w.hub.ID, Amount: coin(500, denom), Recipient: by},
			}
		}
		for _, msg := range decisions(by) {
			_, err := w.east.Deliver(admin, msg)
			require.ErrorIs(t, err, types.ErrInflation, msg)
		}
		require.Equal(t, supply, w.east.Supply(denom))
		require.NoError(t, w.east.Govern(decisions(app.Governance().String())...))
		require.Equal(t, supply+500, w.east.Supply(denom))
		require.EqualValues(t, -100, w.ledgerOf(w.east, denom).Minted.Int64(), "what was accepted may still come back")
	}
}

func TestRoleRulesOnForeignTokensAndWritesOffNativeOnes(t *testing.T) {
	w := newWorld(t)
	by := admin.String()
	w.send(w.east, alice, w.west, coin(100, uwink))
	w.send(w.hub, alice, w.west, coin(100, umsv))
	w.drain()
	w.send(w.east, alice, w.west, coin(7, uwink))
	require.NoError(t, testrelay.Drain(w.links[0]))
	w.deliver(w.hub, admin, &queuetypes.MsgShutdown{Authority: by, ChainID: w.west.ID})
	w.deliver(w.hub, admin,
		&types.MsgResolveDispute{Authority: by, ChainID: w.west.ID, Amount: coin(7, uwink), Ruling: types.RulingAccept},
		&types.MsgResolveCredit{Authority: by, ChainID: w.west.ID, Amount: coin(107, uwink), Recipient: bob.String()},
		&types.MsgResolveCredit{Authority: by, ChainID: w.west.ID, Amount: coin(100, umsv)})
	require.EqualValues(t, 107, w.hub.Balance(bob.Address, uwink))
	require.Zero(t, w.available(w.hub, w.west, umsv))
	require.Zero(t, w.countEvents(w.hub, types.EventBreach))
}

func TestGuardHoldsWhenAnAccountIsWrong(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.east, coin(30, umsv))
	w.drain()
	require.NoError(t, w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		state, err := a.CreditKeeper.ExportGenesis(ctx)
		state.Accounts = []types.Account{booksOf(w.east.ID, umsv, 0, 1000)}
		return errors.Join(err, a.CreditKeeper.InitGenesis(ctx, state))
	}))
	supply := w.hub.Supply(umsv)
	for _, amount := range []int64{20, 11, 10, 1} {
		w.forge(w.east, w.hub, coin(amount, umsv))
	}
	w.relay(w.east, w.hub, testrelay.Packets)
	require.Equal(t, supply+30, w.hub.Supply(umsv))
	require.EqualValues(t, 970, w.available(w.hub, w.east, umsv), "a refusal takes no credit")
}

func TestCoverByProposalLeavesOtherDepositsAlone(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.east, coin(30, umsv))
	w.deliver(w.hub, admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: w.east.ID})
	params, err := w.hub.App.GovKeeper.Params.Get(w.hub.Ctx())
	require.NoError(t, err)
	text, err := govv1.NewMsgSubmitProposal(nil, params.MinDeposit, bob.String(), "text", "any", "any", false)
	require.NoError(t, err)
	w.deliver(w.hub, bob, text)

	cover := &types.MsgResolveDispute{Authority: app.Governance().String(), ChainID: w.east.ID, Amount: coin(30, umsv), Ruling: types.RulingCover}
	require.ErrorContains(t, w.hub.Govern(cover), "insufficient funds")
	w.network.Advance(*params.VotingPeriod + time.Second)
	_, err = w.hub.Block()
	require.NoError(t, err)
	require.EqualValues(t, testchain.InitialBalance, w.hub.Balance(bob.Address, umsv))
}

func TestSupplyAboveTheBooksPausesOnlyThatToken(t *testing.T) {
	w := newWorld(t)
	w.send(w.east, alice, w.hub, coin(100, uwink))
	w.drain()
	w.counterfeit(w.hub, coin(1, uwink))
	blocked := transfer(bob, w.east, coin(10, uwink))
	blocked.Recipient = escrowAddress.String()
	w.submit(w.hub, bob, blocked)
	w.send(w.hub, bob, w.east, coin(5, uwink))
	w.send(w.east, alice, w.hub, coin(20, uwink))
	w.relay(w.east, w.hub, testrelay.Packets)
	require.Equal(t, "the supply is 101uwink, but 100 arrived", w.ledgerOf(w.hub, uwink).Breach)

	_, err := w.hub.Deliver(bob, transfer(bob, w.east, coin(1, uwink)))
	require.ErrorIs(t, err, types.ErrTokenPaused)
	arriving, passing := w.send(w.east, alice, w.hub, coin(1, uwink)), w.send(w.east, alice, w.west, coin(1, uwink))
	other := w.send(w.west, alice, w.hub, coin(1, ublink))
	require.NoError(t, w.hub.ExportImport())
	w.drain()
	w.requireRefused(w.east, arriving, types.ErrTokenPaused, w.hub)
	w.requireRefused(w.east, passing, types.ErrTokenPaused, w.hub)
	require.True(t, w.result(w.west, other).OK())
	require.EqualValues(t, 115, w.hub.Balance(bob.Address, uwink), "the refund and the result go on")
	require.Equal(t, 1, w.countEvents(w.hub, types.EventBreach))

	resume := func(signer testchain.Account, repair bool) error {
		_, err := w.hub.Deliver(signer, &types.MsgResumeToken{Authority: signer.String(), Denom: uwink, Repair: repair})
		return err
	}
	require.ErrorIs(t, resume(alice, true), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, resume(admin, false), types.ErrTokenPaused)
	require.NoError(t, resume(admin, true))
	require.ErrorIs(t, resume(admin, true), types.ErrInvalidRequest)
	id := w.send(w.east, alice, w.hub, coin(1, uwink))
	w.drain()
	require.True(t, w.result(w.east, id).OK())
	require.Empty(t, w.ledgerOf(w.hub, uwink).Breach)
}

func TestEscrowThatLacksCoinsPausesItsTokenAndStillSettles(t *testing.T) {
	w := newWorld(t)
	supply := w.east.Supply(uwink)
	w.send(w.east, alice, w.hub, coin(30, uwink))
	require.NoError(t, w.east.Apply(func(a *app.App, ctx sdk.Context) error {
		return a.BankKeeper.SendCoins(ctx, escrowAddress, bob.Address, sdk.NewCoins(coin(10, uwink)))
	}))
	refunded := transfer(alice, w.hub, coin(5, uwink))
	refunded.Recipient = escrowAddress.String()
	w.submit(w.east, alice, refunded)
	require.Equal(t, "the escrow lacks 10uwink", w.ledgerOf(w.east, uwink).Breach)
	require.NoError(t, w.east.ExportImport())

	resume := &types.MsgResumeToken{Authority: admin.String(), Denom: uwink}
	_, err := w.east.Deliver(admin, resume)
	require.ErrorIs(t, err, types.ErrTokenPaused)
	resume.Repair = true
	require.NoError(t, w.east.Apply(func(a *app.App, ctx sdk.Context) error {
		trial, _ := ctx.CacheContext()
		_, err := a.MsgServiceRouter().Handler(resume)(trial, resume)
		require.EqualValues(t, 35, a.BankKeeper.GetBalance(trial, escrowAddress, uwink).Amount.Int64(), "a repair fills the escrow")
		return err
	}))

	w.drain()
	require.Zero(t, w.countEvents(w.east, queuetypes.EventResultFailed))
	require.EqualValues(t, testchain.InitialBalance-30, w.east.Balance(alice.Address, uwink))
	require.Equal(t, supply-20, w.east.Supply(uwink), "what is missing cannot be burnt")
	require.EqualValues(t, -20, w.ledgerOf(w.east, uwink).Minted.Int64())
}

func TestMigrationOpensTheLedgersThatTheBooksImply(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.east, coin(100, umsv))
	w.send(w.east, alice, w.hub, coin(50, uwink))
	w.drain()
	w.send(w.east, bob, w.west, coin(30, umsv))
	w.relay(w.east, w.hub, testrelay.Packets)
	w.send(w.hub, bob, w.west, coin(7, uwink))
	want := []types.Ledger{w.ledgerOf(w.hub, umsv), w.ledgerOf(w.hub, uwink)}
	require.Equal(t, []int64{-100, 50, 7}, []int64{want[0].Minted.Int64(), want[1].Minted.Int64(), want[1].Owed.Int64()})

	require.NoError(t, w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		ledgers := prefix.NewStore(ctx.KVStore(a.StoreKey(types.StoreKey)), types.LedgersPrefix)
		ledgers.Delete([]byte(umsv))
		ledgers.Delete([]byte(uwink))
		return a.CreditKeeper.MigrateToV2(ctx)
	}))
	require.Equal(t, want, []types.Ledger{w.ledgerOf(w.hub, umsv), w.ledgerOf(w.hub, uwink)})
}
