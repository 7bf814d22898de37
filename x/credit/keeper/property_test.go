package keeper_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// forSeeds runs a property on two seeds, or on $MISSIVE_SEEDS of them.
func forSeeds(t *testing.T, property func(*testing.T, *rand.Rand)) {
	seeds, err := strconv.Atoi(os.Getenv("MISSIVE_SEEDS"))
	if err != nil {
		seeds = 2
	}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { property(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func TestPropertyThreeChains(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		w := newWorld(t)
		s := newSimulation(w, random, w.east, w.hub, w.west)
		s.run(200, []action{{20, s.sendSome}, {45, s.relaySome}, {8, s.relayLater}, {8, s.repeat}, {6, s.wait}, {1, s.exportImport}})
	})
}

func TestPropertyZoneHubHubZone(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		w := emptyWorld(t)
		w.east, w.hub, w.west = w.newChain("east-1", uwink), w.newChain("hub-1", umsv), w.newChain("west-1", ublink)
		far := w.newChain("far-1", "ufar")
		near, nearErr := testrelay.Star(w.hub, w.east)
		beyond, beyondErr := testrelay.Star(far, w.west)
		between, err := testrelay.Connect(w.hub, far)
		require.NoError(t, errors.Join(nearErr, beyondErr, err))
		w.links = []testrelay.Link{near[0], between, beyond[0]}

		// One hub trusts the other, which gives it little credit in return.
		by := admin.String()
		w.deliver(far, admin,
			&queuetypes.MsgSetRoute{Authority: by, Pattern: "east-*", Gateway: w.hub.ID},
			&types.MsgTrustHub{Authority: by, ChainID: w.hub.ID, Trusted: true})
		w.deliver(w.hub, admin,
			&queuetypes.MsgSetRoute{Authority: by, Pattern: "west-*", Gateway: far.ID},
			&types.MsgGrantCredit{Authority: by, ChainID: far.ID, Amount: coin(2000, ublink)},
			&types.MsgGrantCredit{Authority: by, ChainID: far.ID, Amount: coin(500, far.Denom)})

		s := newSimulation(w, random, w.east, w.hub, far, w.west)
		s.run(450, []action{
			{50, s.sendSome}, {170, s.relaySome}, {15, s.relayLater}, {15, s.repeat}, {10, s.wait}, {2, s.exportImport},
			{6, s.misroute}, {3, s.pause}, {2, s.disconnect}, {2, s.shutdown}, {25, s.mend},
		})
	})
}

type action struct {
	weight int
	do     func()
}

// simulation does random things to a line of chains, and checks them against a ledger after each.
type simulation struct {
	*world
	random *rand.Rand
	chains []*testchain.Chain
	ledger *ledger
	// held are transactions that a slow or repeating relayer may still deliver.
	held []heldTx
	// faults undo pauses and wrong routes.
	faults    []func()
	shutdowns int
}

type heldTx struct {
	to   *testchain.Chain
	msgs []sdk.Msg
}

func newSimulation(w *world, random *rand.Rand, chains ...*testchain.Chain) *simulation {
	return &simulation{world: w, random: random, chains: chains, ledger: newLedger(w, chains)}
}

func (s *simulation) run(steps int, actions []action) {
	var weighted []func()
	for _, a := range actions {
		for range a.weight {
			weighted = append(weighted, a.do)
		}
	}
	for step := range steps {
		pick(s, weighted)()
		if step == steps/2 {
			s.exportImport()
		}
		s.ledger.check()
	}

	s.drain()
	for range len(s.held) {
		s.repeat()
	}
	s.drain()
	s.ledger.check()
	s.ledger.checkAtRest(s.shutdowns == 0)
	for _, chain := range s.chains {
		require.NoError(s, chain.Replay())
	}
}

func pick[T any](s *simulation, from []T) T { return from[s.random.IntN(len(from))] }

func (s *simulation) chance(percent int) bool { return s.random.IntN(100) < percent }

func (s *simulation) direction() (from, to *testchain.Chain) {
	link := pick(s, s.links)
	if s.chance(50) {
		return link.A, link.B
	}
	return link.B, link.A
}

func (s *simulation) sendSome() {
	chain := pick(s, s.chains)
	for range 1 + s.random.IntN(3) {
		sender, to := pick(s, []testchain.Account{alice, bob}), pick(s, s.chains)
		owned := pick(s, chain.App.BankKeeper.GetAllBalances(chain.Ctx(), sender.Address))
		msg := transfer(sender, to, coin(1+s.random.Int64N(min(owned.Amount.Int64(), 200)), owned.Denom))
		switch n := s.random.IntN(100); {
		case to == chain && n < 80:
			continue
		case to == chain:
			msg.Destination = "nowhere-1"
		case n < 8:
			msg.Recipient = escrowAddress.String()
		case n < 35:
			msg.TimeoutTimestamp = s.in(time.Duration(1+s.random.IntN(30)) * time.Second)
		case n < 45:
			msg.TimeoutHeight = uint64(to.Height()) + s.random.Uint64N(30)
		}
		s.try(chain, sender, msg)
	}
}

// try sends a transfer, which the chain may refuse for the state that it is in.
func (s *simulation) try(chain *testchain.Chain, sender testchain.Account, msg *types.MsgSend) {
	result, err := chain.Deliver(sender, msg)
	if errors.Is(err, queuetypes.ErrNoRoute) || errors.Is(err, queuetypes.ErrDisconnected) || errors.Is(err, rolestypes.ErrPaused) ||
		errors.Is(err, types.ErrTokenPaused) && chain == s.ledger.dishonest {
		return
	}
	require.NoError(s, err)
	var response types.MsgSendResponse
	require.NoError(s, testchain.Response(result, 0, &response))
	s.ledger.sent(chain, queuetypes.PacketID{ChainID: response.ChainID, Sequence: response.Sequence}, msg)
}

func (s *simulation) relaySome() {
	from, to := s.direction()
	kinds := pick(s, []testrelay.Kind{testrelay.Everything, testrelay.Timeouts, testrelay.Kind(s.random.UintN(uint(testrelay.Everything) + 1))})
	_, err := testrelay.Relay(from, to, kinds, s.random.IntN(6))
	require.NoError(s, err)
}

func (s *simulation) relayLater() {
	from, to := s.direction()
	snapshot, err := testrelay.Take(from, to)
	require.NoError(s, err)
	msgs, err := snapshot.Msgs(testrelay.Everything, s.random.IntN(6))
	require.NoError(s, err)
	s.random.Shuffle(len(msgs), func(i, j int) { msgs[i], msgs[j] = msgs[j], msgs[i] })
	s.held = append(s.held, heldTx{to, append([]sdk.Msg{snapshot.Update}, msgs...)})
}

// repeat delivers a held transaction, and keeps it. However old, it must succeed.
func (s *simulation) repeat() {
	if len(s.held) > 0 {
		tx := pick(s, s.held)
		s.deliver(tx.to, testchain.Relayer, tx.msgs...)
	}
}

func (s *simulation) wait() { s.network.Advance(time.Duration(s.random.IntN(10)) * time.Second) }

func (s *simulation) exportImport() {
	chain := pick(s, s.chains)
	require.NoError(s, chain.Replay())
	require.NoError(s, chain.ExportImport())
}

// misroute lists a distant chain under any neighbour, which may send its packets the wrong way.
func (s *simulation) misroute() {
	host, gateway := s.direction()
	route := queuetypes.MsgSetRoute{Authority: admin.String(), Pattern: pick(s, s.chains).ID, Gateway: gateway.ID}
	set := route
	if _, err := host.Deliver(admin, &set); !errors.Is(err, queuetypes.ErrDisconnected) {
		require.NoError(s, err)
		route.Gateway = ""
		s.faults = append(s.faults, func() { s.deliverOr(queuetypes.ErrNoRoute, host, &route) })
	}
}

func (s *simulation) pause() {
	chain, module := pick(s, s.chains), pick(s, []string{types.ModuleName, queuetypes.ModuleName})
	if chain.App.RolesKeeper.CheckRunning(chain.Ctx(), module) == nil {
		s.deliver(chain, admin, &rolestypes.MsgPause{Signer: admin.String(), Module: module})
		s.faults = append(s.faults, func() { s.deliver(chain, admin, &rolestypes.MsgUnpause{Signer: admin.String(), Module: module}) })
	}
}

func (s *simulation) disconnect() {
	host, remote := s.direction()
	s.deliverOr(queuetypes.ErrDisconnected, host, &queuetypes.MsgDisconnect{Authority: admin.String(), ChainID: remote.ID})
}

func (s *simulation) shutdown() {
	host, remote := s.direction()
	s.shutdowns++
	s.deliver(host, admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: testrelay.Name(remote)})
}

// mend undoes the oldest fault, and reopens every closed connection with its old client, so that old proofs still verify.
func (s *simulation) mend() {
	if len(s.faults) > 0 {
		s.faults[0]()
		s.faults = s.faults[1:]
	}
	for _, link := range s.links {
		for _, ends := range [][2]*testchain.Chain{{link.A, link.B}, {link.B, link.A}} {
			conn, err := testrelay.Connection(ends[0], ends[1])
			require.NoError(s, err)
			if conn.State == queuetypes.StateClosed {
				s.deliver(ends[0], admin, &queuetypes.MsgRegisterChain{Authority: admin.String(), ChainID: conn.ChainID, HeaderChainID: ends[1].ID, ClientID: conn.ClientID})
			}
		}
	}
}

func (s *simulation) deliverOr(allowed error, chain *testchain.Chain, msg sdk.Msg) {
	if _, err := chain.Deliver(admin, msg); !errors.Is(err, allowed) {
		require.NoError(s, err)
	}
}
