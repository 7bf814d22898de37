package keeper_test

import (
	"maps"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// ledger works out, from the transfers sent and the chains' events alone, what
// every balance, escrow, supply and account must be.
type ledger struct {
	*world
	chains []*testchain.Chain
	// names are those that the chains keep, whatever their ids become.
	names map[*testchain.Chain]string
	// dishonest, if set, mints as it likes.
	dishonest *testchain.Chain
	denoms    []string
	opening   map[holding]int64
	transfers []sentTransfer
	steps     map[stepKey]queuetypes.Step
	// read counts each chain's events that are already in steps.
	read map[string]int
}

// holding is an address's tokens on a chain. With no address, it is the supply there.
type holding struct{ chain, address, denom string }

type stepKey struct {
	chain string
	kind  queuetypes.StepKind
	id    queuetypes.PacketID
}

type sentTransfer struct {
	chain string
	id    queuetypes.PacketID
	msg   *types.MsgSend
}

func newLedger(w *world, chains []*testchain.Chain, denoms ...string) *ledger {
	l := &ledger{world: w, chains: chains, names: map[*testchain.Chain]string{}, denoms: append(denoms, uplay), steps: map[stepKey]queuetypes.Step{}, read: map[string]int{}}
	for _, chain := range chains {
		l.denoms, l.names[chain] = append(l.denoms, chain.Denom), testrelay.Name(chain)
	}
	l.opening = l.observe()
	return l
}

func (l *ledger) sent(chain *testchain.Chain, id queuetypes.PacketID, msg *types.MsgSend) {
	l.transfers = append(l.transfers, sentTransfer{l.names[chain], id, msg})
}

// add records a change that no transfer made: to an address's tokens or, with none, to the supply.
func (l *ledger) add(chain *testchain.Chain, address sdk.AccAddress, denom string, amount int64) {
	l.opening[holding{l.names[chain], address.String(), denom}] += amount
}

func (l *ledger) observe() map[holding]int64 {
	holdings := map[holding]int64{}
	for _, chain := range l.chains {
		ctx, bank := chain.Ctx(), chain.App.BankKeeper
		for _, denom := range l.denoms {
			holdings[holding{l.names[chain], "", denom}] = bank.GetSupply(ctx, denom).Amount.Int64()
			for _, address := range []sdk.AccAddress{alice.Address, bob.Address, escrowAddress} {
				holdings[holding{l.names[chain], address.String(), denom}] = bank.GetBalance(ctx, address, denom).Amount.Int64()
			}
		}
	}
	return holdings
}

func (l *ledger) readEvents() {
	for _, chain := range l.chains {
		events := l.logs[l.names[chain]].Events[l.read[l.names[chain]]:]
		l.read[l.names[chain]] += len(events)
		for _, event := range events {
			require.NotEqual(l, queuetypes.EventResultFailed, event.Type)
		}
		for _, step := range queuetypes.ParseSteps(events) {
			for sequence := step.First; sequence <= step.Last; sequence++ {
				key := stepKey{l.names[chain], step.Kind, queuetypes.PacketID{ChainID: step.ChainID, Sequence: sequence}}
				_, again := l.steps[key]
				require.False(l, again, "%v happened twice", key)
				l.steps[key], _ = queuetypes.FindStep(events, key.kind, key.id)
			}
		}
	}
}

// delivered follows a transfer hop by hop.
func (l *ledger) delivered(t sentTransfer) bool {
	from, id := t.chain, t.id
	for {
		step := l.steps[stepKey{id.ChainID, queuetypes.StepReceived, queuetypes.PacketID{ChainID: from, Sequence: id.Sequence}}]
		if step.Result.Status != queuetypes.StatusForwarded {
			return step.Result.OK()
		}
		from, id = id.ChainID, step.Next
	}
}

func (l *ledger) check() {
	l.readEvents()
	want, escrow := maps.Clone(l.opening), escrowAddress.String()
	for _, t := range l.transfers {
		add := func(chain, address string, sign int64) {
			want[holding{chain, address, t.msg.Amount.Denom}] += sign * t.msg.Amount.Amount.Int64()
		}
		delivered := l.delivered(t)
		if delivered {
			add(t.msg.Destination, t.msg.Recipient, 1)
			add(t.msg.Destination, "", 1)
		}
		switch step, settled := l.steps[stepKey{t.chain, queuetypes.StepSettled, t.id}]; {
		case !settled:
			add(t.chain, t.msg.Sender, -1)
			add(t.chain, escrow, 1)
		case step.Result.OK():
			require.True(l, delivered, "%v was burnt and not minted", t)
			add(t.chain, t.msg.Sender, -1)
			add(t.chain, "", -1)
		case !step.Result.Is(queuetypes.ErrShutdown):
			require.False(l, delivered, "%v was refunded (%s) and minted", t, step.Result.Reason())
		}
	}
	require.Equal(l, want, l.observe())
	totals, states := l.expectedTotals(), make([]*types.GenesisState, len(l.chains))
	for i, chain := range l.chains {
		states[i] = l.checkEscrow(chain)
		l.checkBooks(chain, states[i], totals)
	}
	l.checkAudit(states)
}

// checkAtRest runs once the queues have drained. Supply may exceed what was
// minted only by transfers that a hard shutdown refunded, and those are on record.
func (l *ledger) checkAtRest(neverShutDown bool) {
	doubled, outcomes := map[string]int64{}, map[string]int{}
	for _, t := range l.transfers {
		step, settled := l.steps[stepKey{t.chain, queuetypes.StepSettled, t.id}]
		require.True(l, settled, "%v has no result", t)
		outcomes[step.Result.Reason()]++
		if !step.Result.OK() && l.delivered(t) {
			doubled[t.msg.Amount.Denom] += t.msg.Amount.Amount.Int64()
		}
	}
	l.Logf("results: %v", outcomes)
	require.Positive(l, outcomes["delivered"])
	require.Greater(l, len(outcomes), 2, "too few kinds of failure were tried")

	for _, denom := range l.denoms {
		var excess, disputed int64
		for _, chain := range l.chains {
			excess += chain.Supply(denom) - l.opening[holding{l.names[chain], "", denom}]
		}
		for _, link := range l.links {
			a, b := l.credit(link.A, link.B, denom).Account, l.credit(link.B, link.A, denom).Account
			disputed += a.Disputed.Add(b.Disputed).Int64()
			if neverShutDown {
				require.Equal(l, a.TotalOut.String()+"/"+a.TotalIn.String(), b.TotalIn.String()+"/"+b.TotalOut.String())
			}
		}
		require.Equal(l, doubled[denom], excess, denom)
		require.LessOrEqual(l, excess, disputed, denom)
	}
	for _, link := range l.links {
		for _, ends := range [][2]*testchain.Chain{{link.A, link.B}, {link.B, link.A}} {
			conn, err := testrelay.Connection(ends[0], ends[1])
			require.NoError(l, err)
			require.Contains(l, []queuetypes.ConnectionState{queuetypes.StateOpen, queuetypes.StateClosed}, conn.State)
		}
	}
}
