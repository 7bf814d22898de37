package billing

import (
	"context"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/fee"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// These give the shape of a report's gas. Simulations give its scale.
	reportGas, nodeGas, payerGas = 300_000, 150_000, 60_000
	// priceSample is the gas whose fee gives the price.
	priceSample = 1_000_000_000
)

// Pricer is a Signer that can tell what a transaction would cost. A *chain.Signer is one.
// With any other Signer, gas counts as free.
type Pricer interface {
	Simulate(ctx context.Context, msgs ...sdk.Msg) (uint64, error)
	Fee(ctx context.Context, gas uint64) (sdk.Coins, error)
	SendTx(ctx context.Context, tx chain.Tx) (*chain.Result, error)
}

// gasPrice returns the fee units that this node pays for a unit of gas.
// Gas that it pays for in another token cannot be set against fees, and counts as free.
func (b *Biller) gasPrice(ctx context.Context, denom string) (float64, error) {
	pricer, ok := b.cfg.Signer.(Pricer)
	if !ok {
		return 0, nil
	}
	sample, err := pricer.Fee(ctx, priceSample)
	coins, _ := sample.AmountOf(denom).BigInt().Float64()
	return coins * fee.UnitsPerCoin / priceSample, err
}

// gasLimit returns a limit for a message that pays some nodes, or 0 if the Signer is to find one.
// It is tighter than the Signer's own, as the whole limit is paid for and a report may take most of a block.
func (b *Biller) gasLimit(ctx context.Context, msg sdk.Msg, nodes int, timeout time.Duration) (uint64, error) {
	pricer, ok := b.cfg.Signer.(Pricer)
	if !ok {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	used, err := pricer.Simulate(ctx, msg)
	// By the time of the block, a node's fraction may have become a coin to send.
	return used + used/10 + uint64(1+nodes)*nodeGas/2, err
}

// send gives a transaction that has no result yet some more blocks, so that its caller pays for no second one.
func (b *Biller) send(ctx context.Context, msg sdk.Msg, gas uint64, timeout time.Duration) error {
	sending, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	pricer, ok := b.cfg.Signer.(Pricer)
	if !ok {
		_, err := b.cfg.Signer.Send(sending, msg)
		return err
	}
	result, err := pricer.SendTx(sending, chain.Tx{Msgs: []sdk.Msg{msg}, Gas: gas})
	if result == nil && err != nil {
		b.awaitBlocks(ctx, turnBlocks, func() bool { return true })
	}
	return err
}

// room is the most that one report may hold.
type room struct{ payers, rows int }

// narrowest is what version 1 takes.
var narrowest = room{payertypes.MaxReportPayers, maxReportRows}

// widest returns what the chain takes.
func widest(v *view) room {
	return room{min(max(v.reportPayers, narrowest.payers), payertypes.MaxWideReportPayers), maxWideReportRows}
}

func (r room) holds(t *tally) bool { return len(t.owed) <= r.payers && t.rows <= r.rows }

// plan is one attempt to settle a log.
type plan struct {
	*settler
	view  *view
	nodes []registrytypes.Node
	room  room
	price float64
}

// divide returns about the reports that a backlog would take.
func (p *plan) divide(b *backlog) (reports []*tally) {
	if p.price == 0 || p.room.holds(b.tally) {
		return []*tally{b.tally}
	}
	for _, part := range b.parts {
		if n := len(reports) - 1; n >= 0 {
			joined := reports[n].clone()
			if joined.join(part); p.room.holds(joined) {
				reports[n] = joined
				continue
			}
		}
		reports = append(reports, part)
	}
	return reports
}

func (p *plan) estimate(t *tally) float64 {
	lines := len(t.owed)
	if lines > p.room.payers {
		// It takes several reports, and payers may come up in each.
		lines = t.rows
	}
	return reportGas + nodeGas*float64(len(p.nodes)) + payerGas*float64(lines)
}

// pays reports whether this node's share of the first few reports, for some few, covers their gas.
func (p *plan) pays(reports []*tally) bool {
	if first := reports[0]; p.price == 0 || len(first.owed) == 0 && first.rows >= maxReportRows {
		return true
	}
	var gain float64
	for _, t := range reports {
		// The fee is rounded up to a coin, and the share down.
		if gain += p.collectable(t)/float64(len(p.nodes)) - p.gasScale*p.estimate(t)*p.price - 2*fee.UnitsPerCoin; gain >= 0 {
			return true
		}
	}
	return false
}

// collectable leaves out what payers' balances no longer cover.
func (b *Biller) collectable(t *tally) (units float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for payer, owed := range t.owed {
		units += float64(min(owed.fee, b.books.accounts[payer].held))
	}
	return units
}
