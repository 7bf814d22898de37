package keeper_test

import (
	"context"
	"testing"
	"time"

	errorsmod "cosmossdk.io/errors"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	umsv, uwink, ublink = "umsv", "uwink", "ublink"
	// uplay exists on east-1, and nobody grants credit for it.
	uplay       = "uplay"
	playBalance = 1_000_000
)

var (
	alice, bob, admin = testchain.Alice, testchain.Bob, testchain.Admin
	escrowAddress     = authtypes.NewModuleAddress(types.ModuleName)
)

// world is a hub with two zones, as in the local network.
type world struct {
	*testing.T
	network         *testchain.Network
	hub, east, west *testchain.Chain
	links           []testrelay.Link
	logs            map[string]*testrelay.Log
	// frozen is a bank restriction on every chain: nothing can be paid to these addresses.
	frozen map[string]func(sdk.Context) error
}

func emptyWorld(t *testing.T) *world {
	return &world{T: t, network: testchain.NewNetwork(), logs: map[string]*testrelay.Log{}, frozen: map[string]func(sdk.Context) error{}}
}

func newWorld(t *testing.T) *world {
	t.Helper()
	w := emptyWorld(t)
	w.hub, w.east, w.west = w.newChain("hub-1", umsv), w.newChain("east-1", uwink), w.newChain("west-1", ublink)
	var err error
	w.links, err = testrelay.Star(w.hub, w.east, w.west)
	require.NoError(t, err)
	return w
}

func (w *world) newChain(id, denom string) *testchain.Chain {
	w.Helper()
	w.logs[id] = &testrelay.Log{}
	config := testchain.Config{ID: id, Denom: denom, Setup: func(a *app.App) {
		w.logs[id].Attach(a)
		a.BankKeeper.AppendSendRestriction(func(ctx context.Context, _, to sdk.AccAddress, _ sdk.Coins) (sdk.AccAddress, error) {
			if refuse := w.frozen[to.String()]; refuse != nil {
				return to, refuse(sdk.UnwrapSDKContext(ctx))
			}
			return to, nil
		})
	}}
	if denom == uwink {
		config.Balances = []banktypes.Balance{{Address: alice.String(), Coins: sdk.NewCoins(coin(playBalance, uplay))}}
	}
	chain, err := w.network.NewChain(config)
	require.NoError(w, err)
	return chain
}

func coin(amount int64, denom string) sdk.Coin {
	return sdk.Coin{Denom: denom, Amount: math.NewInt(amount)}
}

// transfer returns a message that sends from one account to Bob.
func transfer(from testchain.Account, to *testchain.Chain, amount sdk.Coin) *types.MsgSend {
	return &types.MsgSend{Sender: from.String(), Destination: testrelay.Name(to), Recipient: bob.String(), Amount: amount}
}

func (w *world) in(d time.Duration) uint64 { return uint64(w.network.Now().Add(d).UnixNano()) }

func (w *world) deliver(chain *testchain.Chain, signer testchain.Account, msgs ...sdk.Msg) {
	w.Helper()
	_, err := chain.Deliver(signer, msgs...)
	require.NoError(w, err)
}

// send has an account send tokens to Bob on another chain.
func (w *world) send(chain *testchain.Chain, from testchain.Account, to *testchain.Chain, amount sdk.Coin) queuetypes.PacketID {
	w.Helper()
	return w.submit(chain, from, transfer(from, to, amount))
}

func (w *world) submit(chain *testchain.Chain, from testchain.Account, msg *types.MsgSend) queuetypes.PacketID {
	w.Helper()
	result, err := chain.Deliver(from, msg)
	require.NoError(w, err)
	var response types.MsgSendResponse
	require.NoError(w, testchain.Response(result, 0, &response))
	return queuetypes.PacketID{ChainID: response.ChainID, Sequence: response.Sequence}
}

func (w *world) relay(from, to *testchain.Chain, kinds testrelay.Kind) {
	w.Helper()
	relayed, err := testrelay.Relay(from, to, kinds, 0)
	require.NoError(w, err)
	require.True(w, relayed, "nothing to relay from %s to %s", from.ID, to.ID)
}

// drain relays everything, and checks that nothing is left in a queue or in escrow.
func (w *world) drain() {
	w.Helper()
	require.NoError(w, testrelay.Drain(w.links...))
	for _, link := range w.links {
		for _, ends := range [][2]*testchain.Chain{{link.A, link.B}, {link.B, link.A}} {
			conn, err := testrelay.Connection(ends[0], ends[1])
			require.NoError(w, err)
			require.True(w, conn.Drained() && conn.InLength == 0, "%s has not drained: %v", ends[0].ID, &conn)
			for _, account := range w.checkEscrow(ends[0]).Accounts {
				require.True(w, account.Escrow.IsZero(), "escrow on %s: %v", ends[0].ID, &account)
			}
		}
	}
}

// checkEscrow compares the module's books with its bank balance, and returns them.
func (w *world) checkEscrow(chain *testchain.Chain) *types.GenesisState {
	w.Helper()
	ctx := chain.Ctx()
	state, err := chain.App.CreditKeeper.ExportGenesis(ctx)
	require.NoError(w, err)
	require.NoError(w, state.Validate())
	// ICS-23 cannot prove a key absent beside an empty value.
	entries := ctx.KVStore(chain.App.StoreKey(queuetypes.StoreKey)).Iterator(nil, nil)
	for ; entries.Valid(); entries.Next() {
		require.NotEmpty(w, entries.Value(), "queue key %q on %s", entries.Key(), chain.ID)
	}
	require.NoError(w, entries.Close())
	owed := sdk.NewCoins()
	for _, account := range state.Accounts {
		owed = owed.Add(sdk.NewCoin(account.Denom, account.Escrow))
	}
	for _, claim := range state.Claims {
		owed = owed.Add(claim.Amount)
	}
	require.Equal(w, owed.String(), chain.App.BankKeeper.GetAllBalances(ctx, escrowAddress).String(), "books and bank on %s", chain.ID)
	return state
}

// credit returns host's books for remote.
func (w *world) credit(host, remote *testchain.Chain, denom string) types.Credit {
	w.Helper()
	response, err := types.NewQueryClient(host.Conn()).Credit(w.Context(), &types.QueryCreditRequest{ChainId: testrelay.Name(remote), Denom: denom})
	require.NoError(w, err)
	return response.Credit
}

func (w *world) available(host, remote *testchain.Chain, denom string) int64 {
	w.Helper()
	return w.credit(host, remote, denom).Available.Int64()
}

// result returns a packet's final result as a client finds it, in the chain's events.
func (w *world) result(chain *testchain.Chain, id queuetypes.PacketID) queuetypes.Result {
	w.Helper()
	step, found := queuetypes.FindStep(w.logs[chain.ID].Events, queuetypes.StepSettled, id)
	require.True(w, found, "%s has not settled on %s", id, chain.ID)
	return step.Result
}

func (w *world) requireRefused(chain *testchain.Chain, id queuetypes.PacketID, want *errorsmod.Error, at *testchain.Chain) {
	w.Helper()
	result := w.result(chain, id)
	require.True(w, result.Is(want), "got %s, want %s", result.Reason(), want)
	require.Equal(w, at.ID, result.ChainID)
}

// counterfeit gives Alice tokens that no issuer minted, as a dishonest chain can.
func (w *world) counterfeit(chain *testchain.Chain, amount sdk.Coin) {
	w.Helper()
	require.NoError(w, chain.Apply(func(a *app.App, ctx sdk.Context) error {
		if err := a.BankKeeper.MintCoins(ctx, types.ModuleName, sdk.NewCoins(amount)); err != nil {
			return err
		}
		return a.BankKeeper.SendCoins(ctx, escrowAddress, alice.Address, sdk.NewCoins(amount))
	}))
}

// supply is how much of a token exists on all chains.
func (w *world) supply(denom string) int64 {
	return w.hub.Supply(denom) + w.east.Supply(denom) + w.west.Supply(denom)
}
