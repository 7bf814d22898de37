package keeper_test

import (
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// relation is one chain's dealings with a neighbour in one token.
type relation struct{ chain, peer, denom string }

type totals struct{ in, out, escrow, disputed, resolved int64 }

// expectedTotals retraces every transfer through the chains' events.
func (l *ledger) expectedTotals() map[relation]totals {
	want := map[relation]totals{}
	for _, t := range l.transfers {
		amount, denom := t.msg.Amount.Amount.Int64(), t.msg.Amount.Denom
		for from, id := t.chain, t.id; ; {
			sender, receiver := relation{from, id.ChainID, denom}, relation{id.ChainID, from, denom}
			sent, taken := want[sender], want[receiver]
			switch step, settled := l.steps[stepKey{from, queuetypes.StepSettled, id}]; {
			case !settled && from == t.chain:
				sent.escrow += amount
			case step.Result.OK():
				sent.out += amount
			case step.Result.Is(queuetypes.ErrShutdown) && step.Result.ChainID == from:
				sent.disputed += amount
			}
			arrival := l.steps[stepKey{id.ChainID, queuetypes.StepReceived, queuetypes.PacketID{ChainID: from, Sequence: id.Sequence}}]
			forwarded := arrival.Result.Status == queuetypes.StatusForwarded
			onward := l.steps[stepKey{id.ChainID, queuetypes.StepSettled, arrival.Next}]
			if arrival.Result.OK() || forwarded && onward.Result.Status != queuetypes.StatusError {
				taken.in += amount
			}
			want[sender], want[receiver] = sent, taken
			if !forwarded {
				break
			}
			from, id = id.ChainID, arrival.Next
		}
	}
	return want
}

// checkBooks compares a chain's accounts with the transfers, and holds each neighbour to its credit.
func (l *ledger) checkBooks(chain *testchain.Chain, state *types.GenesisState, want map[relation]totals) {
	name, got := l.names[chain], map[relation]totals{}
	for _, a := range state.Accounts {
		key := relation{name, a.ChainID, a.Denom}
		got[key] = totals{a.TotalIn.Int64(), a.TotalOut.Int64(), a.Escrow.Int64(), a.Disputed.Int64(), a.Resolved.Int64()}
		require.Equal(l, want[key], got[key], key)

		foreign := !slices.Contains([]string{chain.Denom, atomPath, atomVoucher}, a.Denom) && (chain != l.east || a.Denom != uplay)
		if !foreign {
			require.Zero(l, a.Granted.Int64(), key)
		}
		if !foreign || !slices.Contains(state.TrustedHubs, a.ChainID) {
			require.LessOrEqual(l, want[key].in, want[key].out+a.Granted.Int64(), "%v passed its credit", key)
		}
	}
	for key := range want {
		if key.chain == name {
			require.Equal(l, want[key], got[key], key)
		}
	}
	if chain == l.dishonest {
		return
	}
	for _, entry := range state.Ledgers {
		require.Empty(l, entry.Breach, "%s on %s", entry.Denom, name)
		require.Equal(l, chain.Balance(escrowAddress, entry.Denom), entry.Owed.Int64(), "%s on %s", entry.Denom, name)
		if entry.Denom != atomVoucher {
			require.Equal(l, chain.Supply(entry.Denom)-l.opening[holding{name, "", entry.Denom}], entry.Minted.Int64(), "%s on %s", entry.Denom, name)
		}
	}
}

// checkAudit requires that `missived audit` would raise no false alarm in this state.
func (l *ledger) checkAudit(states []*types.GenesisState) {
	var books []*audit.Books
	for i, chain := range l.chains {
		ctx := chain.Ctx()
		queues, err := chain.App.QueueKeeper.ExportGenesis(ctx)
		require.NoError(l, err)
		b := &audit.Books{
			Name: l.names[chain], BondDenom: chain.Denom, Credit: *states[i], Queues: queues.Connections,
			Escrow: chain.App.BankKeeper.GetAllBalances(ctx, escrowAddress),
		}
		for _, denom := range l.denoms {
			b.Supply = b.Supply.Add(coin(chain.Supply(denom), denom))
		}
		books = append(books, b)
	}
	for _, finding := range audit.Check(books...).Findings {
		accused := l.dishonest != nil && finding.Chain == l.names[l.dishonest]
		require.True(l, accused || !finding.Unknown && l.doubled(finding.Denom), finding.String())
	}
}

// doubled reports whether a hard shutdown has refunded a transfer that the next chain had taken.
func (l *ledger) doubled(denom string) bool {
	return slices.ContainsFunc(l.transfers, func(t sentTransfer) bool {
		for from, id := t.chain, t.id; t.msg.Amount.Denom == denom; {
			arrival, arrived := l.steps[stepKey{id.ChainID, queuetypes.StepReceived, queuetypes.PacketID{ChainID: from, Sequence: id.Sequence}}]
			if !arrived || arrival.Result.Status == queuetypes.StatusError {
				break
			}
			if l.steps[stepKey{from, queuetypes.StepSettled, id}].Result.Is(queuetypes.ErrShutdown) {
				return true
			}
			from, id = id.ChainID, arrival.Next
		}
		return false
	})
}
