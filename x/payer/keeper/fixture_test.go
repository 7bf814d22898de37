package keeper_test

import (
	"slices"
	"strings"
	"testing"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const coin = fee.UnitsPerCoin

var admin, alice, bob = testchain.Admin, testchain.Alice, testchain.Bob

func payerOf(account testchain.Account) string {
	return types.FormatPayer(payloads.Must(types.PayerOf(account.Key.PubKey())))
}

func owner(node uint32) sdk.AccAddress { return testchain.NewAccount(string(rune(node))).Address }

type fixture struct {
	*testchain.Chain
	t *testing.T
}

// newFixture has three nodes and charging on. Every test ends by replaying its
// blocks and by exporting and importing its state.
func newFixture(t *testing.T) fixture {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, chain.Replay())
		require.NoError(t, chain.ExportImport())
	})
	f, msgs := fixture{chain, t}, []sdk.Msg{&types.MsgSetCharging{Authority: admin.String(), Charging: true}}
	for _, id := range []uint32{100, 200, 300} {
		msgs = append(msgs, &registrytypes.MsgAddNode{
			Authority: admin.String(), Owner: owner(id).String(), PublicKey: payloads.PublicKey(payloads.Key(id)), Url: "http://node",
		})
	}
	require.NoError(t, f.send(admin, msgs...))
	return f
}

// send also checks, whatever the result, that the books match the bank to the unit.
func (f fixture) send(signer testchain.Account, msgs ...sdk.Msg) error {
	f.t.Helper()
	_, err := f.Deliver(signer, msgs...)
	state := f.state()
	require.Equal(f.t, state.Held().Int64(), coin*f.Balance(authtypes.NewModuleAddress(types.ModuleName), f.Denom))
	collected := math.ZeroInt()
	for _, account := range state.Accounts {
		collected = collected.Add(account.Spent).Add(math.MinInt(account.Balance, math.ZeroInt()))
	}
	for _, earnings := range state.Earnings {
		collected = collected.Sub(earnings.Earned)
		require.Equal(f.t, earnings.Earned.Sub(earnings.Unpaid).Int64(), coin*f.Balance(sdk.MustAccAddressFromBech32(earnings.Owner), f.Denom))
	}
	for _, presence := range state.Presences {
		collected = collected.Sub(presence.Held)
	}
	require.True(f.t, collected.IsZero(), "%s units were debited and not earned", collected)
	return err
}

func (f fixture) state() *types.GenesisState {
	state, err := f.App.PayerKeeper.ExportGenesis(f.Ctx())
	require.NoError(f.t, err)
	return state
}

func (f fixture) account(of testchain.Account) types.Account {
	response, err := types.NewQueryClient(f.Conn()).Account(f.t.Context(), &types.QueryAccountRequest{Payer: payerOf(of)})
	require.NoError(f.t, err)
	return response.Account
}

func (f fixture) deposit(to testchain.Account, coins int64) {
	require.NoError(f.t, f.send(admin, &types.MsgDeposit{Depositor: admin.String(), Payer: payerOf(to), Amount: f.Coin(coins)}))
}

func owes(account testchain.Account, units uint64) types.Usage {
	return types.Usage{Payer: payerOf(account), Fee: units, Envelopes: 1}
}

func report(first, last uint64, usage ...types.Usage) types.Report {
	slices.SortFunc(usage, func(a, b types.Usage) int { return strings.Compare(a.Payer, b.Payer) })
	return types.Report{Originator: 100, FirstSequence: first, LastSequence: last, Usage: usage, Traffic: types.NewTraffic(fee.Traffic{})}
}

func signed(chainID string, r types.Report, nodes ...uint32) *types.MsgSettle {
	msg := &types.MsgSettle{Submitter: bob.String(), Report: r}
	for _, id := range nodes {
		msg.Signatures = append(msg.Signatures, payloads.Must(types.SignReport(id, payloads.Key(id), r.Digest(chainID))))
	}
	return msg
}

func (f fixture) settle(r types.Report) error { return f.send(bob, signed(f.ID, r, 100, 200)) }
