package audit_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var (
	alice, bob = testchain.Alice, testchain.Bob
	escrow     = authtypes.NewModuleAddress(credittypes.ModuleName)
)

// star is a hub and two zones, after 100uwink has gone from east-1 to west-1.
type star struct {
	*testing.T
	network         *testnode.Network
	hub, east, west *testnode.Node
}

func newStar(t *testing.T) *star {
	s := &star{T: t, network: testnode.NewNetwork(t)}
	s.hub = s.network.Start(testchain.Config{ID: "hub-1"})
	s.east = s.network.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	s.west = s.network.Start(testchain.Config{ID: "west-1", Denom: "ublink"})
	s.network.Connect(s.hub, s.east)
	s.network.Connect(s.hub, s.west)
	s.do(func() error { return errors.Join(send(s.east, s.west, bob.Address, 100), s.drain()) })
	return s
}

// do changes the chains, and gives each the header that proves the change.
func (s *star) do(change func() error) {
	s.network.Do(func() {
		assert.NoError(s, errors.Join(change(), s.hub.Commit(), s.east.Commit(), s.west.Commit()))
	})
}

func (s *star) drain() error {
	return testrelay.Drain(testrelay.Link{A: s.hub.Chain, B: s.east.Chain}, testrelay.Link{A: s.hub.Chain, B: s.west.Chain})
}

func send(from, to *testnode.Node, recipient sdk.AccAddress, amounts ...int64) error {
	msg := &credittypes.MsgMultiSend{Sender: alice.String(), Destination: to.ID}
	for _, amount := range amounts {
		msg.Outputs = append(msg.Outputs, credittypes.Output{Recipient: recipient.String(), Amount: from.Coin(amount)})
	}
	_, err := from.Deliver(alice, msg)
	return err
}

func (s *star) audit(nodes ...*testnode.Node) *audit.Report {
	if nodes == nil {
		nodes = []*testnode.Node{s.hub, s.east, s.west}
	}
	var sources []audit.Source
	for _, node := range nodes {
		sources = append(sources, audit.FromNode(node.Client()))
	}
	return audit.Run(s.Context(), sources...)
}

func (s *star) requireFindings(report *audit.Report, want ...string) {
	s.Helper()
	var got []string
	for _, finding := range report.Findings {
		got = append(got, finding.String())
	}
	require.Equal(s, want, got)
	require.Equal(s, want == nil, report.OK())
}

func counterfeit(denom string, amount int64) testchain.Change {
	return func(a *app.App, ctx sdk.Context) error {
		coins := sdk.NewCoins(sdk.NewInt64Coin(denom, amount))
		return errors.Join(a.BankKeeper.MintCoins(ctx, credittypes.ModuleName, coins), a.BankKeeper.SendCoins(ctx, escrow, alice.Address, coins))
	}
}

func TestBooksAddUpAtEveryStepOfATransfer(t *testing.T) {
	s := newStar(t)
	s.do(func() error {
		return errors.Join(send(s.east, s.west, bob.Address, slices.Repeat([]int64{1}, 20)...), send(s.east, s.west, escrow, 7))
	})
	token := func(report *audit.Report) audit.Token {
		return report.Tokens[slices.IndexFunc(report.Tokens, func(t audit.Token) bool { return t.Denom == "uwink" })]
	}
	require.EqualValues(t, 27, token(s.audit()).InFlight.Int64())
	for _, hop := range [][2]*testnode.Node{{s.east, s.hub}, {s.hub, s.east}, {s.hub, s.west}, {s.west, s.hub}, {s.hub, s.east}} {
		s.do(func() error {
			_, err := testrelay.Relay(hop[0].Chain, hop[1].Chain, testrelay.Everything, 0)
			return err
		})
		s.requireFindings(s.audit())
	}
	want := audit.Token{Denom: "uwink", Issuers: []string{"east-1"}, Supply: math.NewInt(5 * testchain.InitialBalance), Abroad: math.NewInt(120), InFlight: math.ZeroInt()}
	require.Equal(t, want, token(s.audit()))
}

func TestBooksAddUpWhileTransfersGoOn(t *testing.T) {
	s := newStar(t)
	ctx, stop := context.WithCancel(t.Context())
	hub := s.hub.Client()
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	load.Go(func() {
		hops := [][2]*testnode.Node{{s.east, s.hub}, {s.hub, s.west}, {s.west, s.hub}, {s.hub, s.east}}
		for i := 0; ctx.Err() == nil; i++ {
			s.do(func() error {
				_, err := testrelay.Relay(hops[i%4][0].Chain, hops[i%4][1].Chain, testrelay.Everything, 0)
				return errors.Join(err, send(s.east, s.west, bob.Address, 1), send(s.west, s.east, escrow, 2))
			})
			// The nodes answer nothing inside Do, so the load leaves them some time.
			for range 30 {
				_, _ = hub.RPC().Status(ctx)
			}
		}
	})
	for range 3 {
		s.requireFindings(s.audit())
	}
}

func TestDishonestZoneIsNamed(t *testing.T) {
	s := newStar(t)
	s.do(func() error { return s.west.Apply(counterfeit("uwink", 5)) })
	s.requireFindings(s.audit(), "wrong: west-1 ⇄ hub-1: west-1 holds 105uwink, but its connections account for 100")

	// It covers its tracks, and so differs from the hub.
	s.do(func() error {
		return s.west.Apply(func(a *app.App, ctx sdk.Context) error {
			state, err := a.CreditKeeper.ExportGenesis(ctx)
			state.Accounts[0].TotalIn, state.Ledgers[0].Minted = math.NewInt(105), math.NewInt(105)
			return errors.Join(err, a.CreditKeeper.InitGenesis(ctx, state))
		})
	})
	cooked := "wrong: hub-1 ⇄ west-1: hub-1 counts 100uwink as sent, but west-1 counts 105 as received"
	s.requireFindings(s.audit(), cooked)

	s.do(func() error { return s.west.Apply(counterfeit("umsv", 9)) })
	s.requireFindings(s.audit(), cooked, "wrong: west-1 ⇄ hub-1: west-1 holds 9umsv that no connection brought, but hub-1 issues that token")
}

func TestEscrowIsComparedWithItsTransfersAndTheBank(t *testing.T) {
	s := newStar(t)
	s.do(func() error {
		return errors.Join(send(s.east, s.hub, bob.Address, 30), s.east.Apply(func(a *app.App, ctx sdk.Context) error {
			data, err := (&credittypes.Transfer{Sender: alice.Address, Recipient: bob.Address, Denom: "uwink", Amount: math.NewInt(4)}).Marshal()
			_, sendErr := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: s.hub.ID, Type: credittypes.PacketType}, data)
			return errors.Join(err, sendErr, a.BankKeeper.SendCoins(ctx, escrow, bob.Address, sdk.NewCoins(s.east.Coin(1))))
		}), send(s.east, s.hub, bob.Address, 10))
	})
	s.requireFindings(s.audit(),
		"wrong: east-1 ⇄ hub-1: 4uwink is in flight with no escrow behind it",
		"wrong: east-1: escrow and claims come to 40uwink, but their account holds 39",
		"wrong: east-1: the chain has paused uwink: the escrow lacks 1uwink")
}

func TestDoubledTransferIsWrongUntilItIsCovered(t *testing.T) {
	s := newStar(t)
	admin := testchain.Admin
	s.do(func() error {
		err := send(s.east, s.hub, bob.Address, 30)
		_, relayErr := testrelay.Relay(s.east.Chain, s.hub.Chain, testrelay.Packets, 0)
		_, shutErr := s.east.Deliver(admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: s.hub.ID})
		return errors.Join(err, relayErr, shutErr)
	})
	s.requireFindings(s.audit(), "wrong: east-1 ⇄ hub-1: 30uwink reached hub-1 and was also refunded by a hard shutdown; east-1 has yet to rule on it")
	s.do(func() error {
		_, err := s.east.Deliver(admin, &credittypes.MsgResolveDispute{Authority: admin.String(), ChainID: s.hub.ID, Amount: s.east.Coin(30), Ruling: credittypes.RulingCover})
		return err
	})
	s.requireFindings(s.audit())
}

func TestWhatCannotBeReadIsNoSuccess(t *testing.T) {
	s := newStar(t)
	missing := "unknown: hub-1 ⇄ west-1: the connection has carried packets, and west-1 was not read"
	s.requireFindings(s.audit(s.hub, s.east), missing)

	down := audit.Source{Name: "west-1", Open: func(context.Context) (*light.Client, error) { return nil, errors.New("no answer") }}
	s.requireFindings(audit.Run(t.Context(), audit.FromNode(s.hub.Client()), audit.FromNode(s.east.Client()), down), "unknown: west-1: no answer", missing)
	require.False(t, audit.Run(t.Context()).OK())
}
