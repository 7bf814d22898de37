package keeper_test

import (
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func TestDeposit(t *testing.T) {
	f := newFixture(t)
	const checksummed = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"
	for _, c := range []struct {
		payer  string
		amount sdk.Coin
		want   error
	}{
		{checksummed, f.Coin(5), nil},
		{strings.ToLower(checksummed), f.Coin(2), nil},
		{strings.Replace(checksummed, "6053", "6054", 1), f.Coin(1), types.ErrInvalidPayer},
		{checksummed[2:], f.Coin(1), types.ErrInvalidPayer},
		{alice.String(), f.Coin(1), types.ErrInvalidPayer},
		{checksummed, f.Coin(0), types.ErrInvalidAmount},
		{checksummed, sdk.Coin{Denom: f.Denom, Amount: math.NewInt(-1)}, types.ErrInvalidAmount},
		{checksummed, sdk.NewCoin(f.Denom, math.NewIntFromBigInt(new(big.Int).Lsh(big.NewInt(1), 255))), types.ErrInvalidAmount},
		{checksummed, sdk.NewInt64Coin("uplay", 1), types.ErrInvalidAmount},
		{checksummed, f.Coin(testchain.InitialBalance), sdkerrors.ErrInsufficientFunds},
	} {
		require.ErrorIs(t, f.send(bob, &types.MsgDeposit{Depositor: bob.String(), Payer: c.payer, Amount: c.amount}), c.want, "%v", c)
	}
	require.Len(t, f.state().Accounts, 1)
	require.EqualValues(t, 7*coin, f.state().Accounts[0].Balance.Int64())
}

func TestWithdrawalWaitsForSettlement(t *testing.T) {
	f := newFixture(t)
	request := func(by testchain.Account, coins int64) error {
		return f.send(by, &types.MsgRequestWithdrawal{Owner: by.String(), Amount: f.Coin(coins)})
	}
	withdraw, cancel := &types.MsgWithdraw{Owner: alice.String()}, &types.MsgCancelWithdrawal{Owner: alice.String()}
	f.deposit(alice, 10)
	require.ErrorIs(t, f.send(alice, withdraw), types.ErrNoWithdrawal)
	require.ErrorIs(t, f.send(alice, cancel), types.ErrNoWithdrawal)
	require.ErrorIs(t, request(bob, 1), types.ErrInsufficientBalance)
	require.NoError(t, request(alice, 6))
	require.ErrorIs(t, request(alice, 5), types.ErrInsufficientBalance)
	require.NoError(t, f.send(alice, cancel))
	require.EqualValues(t, 10*coin, f.account(alice).Spendable().Int64())

	require.NoError(t, request(alice, 1))
	f.Network.Advance(47 * time.Hour)
	require.NoError(t, request(alice, 9))
	f.Network.Advance(47 * time.Hour)
	require.ErrorIs(t, f.send(alice, withdraw), types.ErrWithdrawalNotDue, "a second request restarts the delay")
	require.NoError(t, f.settle(report(1, 1, owes(alice, 2*coin+1))))
	require.NoError(t, f.ExportImport())

	f.Network.Advance(time.Hour)
	require.NoError(t, f.send(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName}))
	require.ErrorIs(t, f.settle(report(2, 2)), rolestypes.ErrPaused)
	require.NoError(t, f.send(alice, withdraw))
	require.EqualValues(t, testchain.InitialBalance+7, f.Balance(alice.Address, f.Denom))
	require.EqualValues(t, coin-1, f.account(alice).Balance.Int64())
	require.ErrorIs(t, f.send(alice, withdraw), types.ErrNoWithdrawal)
}

func TestReportSettlesExactlyOnce(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 100)
	first := report(1, 10, owes(alice, 30*coin+2))
	require.ErrorIs(t, f.settle(report(2, 10)), types.ErrGap)
	require.NoError(t, f.settle(first))
	require.NoError(t, f.ExportImport())
	require.ErrorIs(t, f.settle(first), types.ErrOverlap)
	require.ErrorIs(t, f.settle(report(10, 20, owes(alice, 1))), types.ErrOverlap)
	require.ErrorIs(t, f.settle(report(12, 20, owes(alice, 1))), types.ErrGap)
	require.EqualValues(t, 70*coin-2, f.account(alice).Balance.Int64())
	for _, id := range []uint32{100, 200, 300} {
		require.EqualValues(t, 10, f.Balance(owner(id), f.Denom))
	}
	first.Originator = 200
	require.NoError(t, f.settle(first), "each originator has its own cursor")
}

func TestBadReportsAreRefused(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 100)
	valid := func() types.Report { return report(1, 10, owes(alice, coin), owes(bob, coin)) }
	changed := func(change func(*types.Report)) *types.MsgSettle {
		msg := signed(f.ID, valid(), 100, 200)
		change(&msg.Report)
		return msg
	}
	impostor := signed(f.ID, valid(), 100, 900)
	impostor.Signatures[1].NodeId = 200
	for name, c := range map[string]struct {
		msg  *types.MsgSettle
		want error
	}{
		"no signature":        {signed(f.ID, valid()), types.ErrNoMajority},
		"one of three":        {signed(f.ID, valid(), 100), types.ErrNoMajority},
		"one signature twice": {signed(f.ID, valid(), 100, 100), types.ErrNoMajority},
		"a stranger":          {signed(f.ID, valid(), 100, 900), types.ErrNoMajority},
		"an impostor":         {impostor, types.ErrInvalidSignature},
		"another chain":       {signed("hub-2", valid(), 100, 200), types.ErrInvalidSignature},
		"a raised fee":        {changed(func(r *types.Report) { r.Usage[0].Fee++ }), types.ErrInvalidSignature},
		"a longer range":      {changed(func(r *types.Report) { r.LastSequence++ }), types.ErrInvalidSignature},
		"another originator":  {changed(func(r *types.Report) { r.Originator = 200 }), types.ErrInvalidSignature},
		"other traffic":       {changed(func(r *types.Report) { r.Traffic.Counts[4]++ }), types.ErrInvalidSignature},
		"an unknown node":     {changed(func(r *types.Report) { r.Originator = 1 }), registrytypes.ErrUnknownNode},
		"a payer twice":       {changed(func(r *types.Report) { r.Usage[1] = r.Usage[0] }), types.ErrInvalidReport},
		"too many envelopes":  {changed(func(r *types.Report) { r.Usage[0].Envelopes = 10 }), types.ErrInvalidReport},
		"an empty range":      {changed(func(r *types.Report) { r.LastSequence = 0 }), types.ErrInvalidReport},
	} {
		require.ErrorIs(t, f.send(bob, c.msg), c.want, name)
	}
	crowded := changed(func(r *types.Report) { r.Usage = make([]types.Usage, types.MaxWideReportPayers+1) })
	require.ErrorContains(t, crowded.Report.Validate(), "the limit is 12000")
	require.True(t, f.account(alice).Spent.IsZero())

	require.NoError(t, f.send(admin, &registrytypes.MsgDisableNode{Authority: admin.String(), NodeId: 100}))
	require.ErrorIs(t, f.settle(valid()), types.ErrNoMajority, "half is no majority, and a disabled node has no vote")
	require.NoError(t, f.send(bob, signed(f.ID, report(1, 1, owes(alice, 4*coin)), 100, 200, 300)))
	require.Zero(t, f.Balance(owner(100), f.Denom))
	require.EqualValues(t, 2, f.Balance(owner(200), f.Denom))
}

func TestDebtIsPaidByTheNextDeposit(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 3)
	f.deposit(bob, 30)
	require.NoError(t, f.settle(report(1, 2, owes(alice, 9*coin), owes(bob, 3*coin))))
	require.EqualValues(t, -6*coin, f.account(alice).Balance.Int64())
	require.EqualValues(t, 2, f.Balance(owner(100), f.Denom), "nobody is paid with another payer's deposit")
	require.NoError(t, f.ExportImport())
	f.deposit(alice, 3)
	f.deposit(alice, 10)
	require.EqualValues(t, 7*coin, f.account(alice).Balance.Int64())
	require.EqualValues(t, 4, f.Balance(owner(100), f.Denom))
}

func TestOwnerThatCannotReceiveHoldsNobodyUp(t *testing.T) {
	f, blocked := newFixture(t), authtypes.NewModuleAddress(authtypes.FeeCollectorName)
	f.deposit(alice, 30)
	require.NoError(t, f.send(admin, &registrytypes.MsgTransferNode{Authority: admin.String(), NodeId: 100, NewOwner: blocked.String()}))
	require.NoError(t, f.settle(report(1, 1, owes(alice, 30*coin))))
	require.EqualValues(t, 10, f.Balance(owner(200), f.Denom))
	require.EqualValues(t, 10*coin, f.state().Held().Int64())
}

func TestNodeSubmittedCommitIsChargedOnce(t *testing.T) {
	f, key := newFixture(t), payloads.Must(crypto.ToECDSA(alice.Key.Key))
	client := payloads.Commit(payloads.Group("a"), []byte("commit"), nil)
	promise := payloads.Must(envelope.ParsePayer(payloads.Paid(key, 200, client)))
	submit := func(target uint32, more ...orderingtypes.Payload) error {
		paid := orderingtypes.Payload{ClientEnvelope: client, PayerSignature: promise.Signature, TargetOriginator: target}
		return f.send(bob, &orderingtypes.MsgSubmit{Submitter: bob.String(), SkipRefused: len(more) > 0,
			Batches: []orderingtypes.Batch{{Payloads: append([]orderingtypes.Payload{paid}, more...)}}})
	}
	require.ErrorIs(t, submit(200), orderingtypes.ErrUnpaid)
	f.deposit(alice, 1000)
	require.ErrorIs(t, submit(100), orderingtypes.ErrUnpaid, "the payer signed for node 200")
	require.NoError(t, submit(200, orderingtypes.Payload{ClientEnvelope: []byte("garbage")}))
	require.True(t, f.account(alice).Spent.IsZero(), "a refused batch costs the payer nothing")

	require.NoError(t, submit(200))
	require.NoError(t, submit(200))
	price := fee.Rates(types.DefaultParams().Rates).Ordered(len(client))
	require.Equal(t, price, f.account(alice).Spent.Uint64())
	require.EqualValues(t, price/coin, f.Balance(owner(200), f.Denom))
	page, err := orderingtypes.NewQueryClient(f.Conn()).Entries(t.Context(), &orderingtypes.QueryEntriesRequest{Kind: orderingtypes.KindCommit})
	require.NoError(t, err)
	require.Equal(t, price, page.Entries[0].Fee)
}

func TestAuthoritySetsRates(t *testing.T) {
	f := newFixture(t)
	require.ErrorIs(t, f.send(bob, &types.MsgSetRates{Authority: bob.String()}), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, f.send(admin, &types.MsgSetRates{Authority: admin.String(), Rates: types.Rates{ByteDay: 1e18}}), types.ErrInvalidParams)
	require.ErrorIs(t, f.send(admin, &types.MsgSetSchedule{Authority: admin.String(), WithdrawalDelaySeconds: 10, ReportIntervalSeconds: 10}), types.ErrInvalidParams)
	require.NoError(t, f.send(admin, &types.MsgSetSchedule{Authority: admin.String(), WithdrawalDelaySeconds: 40, ReportIntervalSeconds: 10}))
	require.Len(t, f.state().Periods, 2)

	var msgs []sdk.Msg
	for i := range uint64(types.MaxPeriods + 5) {
		msgs = append(msgs, &types.MsgSetRates{Authority: admin.String(), Rates: types.Rates{Message: i}})
	}
	require.NoError(t, f.send(admin, msgs...))
	require.NoError(t, f.send(admin, &types.MsgSetCharging{Authority: admin.String()}))
	schedule := types.Schedule(f.state().Periods)
	require.Len(t, schedule, types.MaxPeriods)
	require.EqualValues(t, types.MaxPeriods+4, schedule.At(f.Time().UnixNano()-1).Message)
	require.Zero(t, schedule.At(f.Time().UnixNano()))
}

func TestChangesListEachAccountOnce(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 1)
	f.deposit(bob, 1)
	f.deposit(alice, 1)
	for after, want := range [][]types.Account{{f.account(bob), f.account(alice)}, {f.account(bob), f.account(alice)}, {f.account(alice)}, nil} {
		changes, err := types.NewQueryClient(f.Conn()).Changes(t.Context(), &types.QueryChangesRequest{AfterRevision: uint64(after)})
		require.NoError(t, err)
		require.Equal(t, want, changes.Accounts)
		require.EqualValues(t, 3, changes.Revision)
	}
}

func TestPayerGenesisIsChecked(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 1)
	state := f.state()
	state.Accounts[0].Balance = state.Accounts[0].Balance.AddRaw(1)
	require.NoError(t, state.Validate())
	require.ErrorContains(t, f.App.PayerKeeper.InitGenesis(f.Ctx(), state), "has 1umsv, but owes 1.000001umsv")
	state.Accounts = append(state.Accounts, state.Accounts[0])
	require.ErrorIs(t, state.Validate(), types.ErrInvalidPayer)
}

// The fixture checks the books against the bank after every step.
func TestBooksBalanceUnderRandomUse(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(5, 49))
	settled, withdrawn := uint64(0), 0
	for range 200 {
		payer := []testchain.Account{alice, bob}[random.IntN(2)]
		switch random.IntN(5) {
		case 0:
			f.deposit(payer, 1+random.Int64N(40))
		case 1, 2:
			require.NoError(t, f.settle(report(settled+1, settled+1, owes(payer, random.Uint64N(15*coin)))))
			settled++
		case 3:
			if err := f.send(payer, &types.MsgRequestWithdrawal{Owner: payer.String(), Amount: f.Coin(1 + random.Int64N(20))}); err != nil {
				require.ErrorIs(t, err, types.ErrInsufficientBalance)
			}
		case 4:
			f.Network.Advance(30 * time.Hour)
			if f.send(payer, &types.MsgWithdraw{Owner: payer.String()}) == nil {
				withdrawn++
			}
		}
	}
	require.Positive(t, withdrawn)
}
