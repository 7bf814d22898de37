package bench

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func (d *distance) measureTransfers(ctx context.Context) error {
	alice, err := d.Signer(transferZone, "alice")
	if err != nil {
		return err
	}
	hub, err := d.Client(transferHub)
	if err != nil {
		return err
	}
	var load transferLoad
	for i := range transfersPerTx {
		load.recipients = append(load.recipients, testchain.NewAccount(fmt.Sprint("recipient ", i)))
	}
	unsettled := d.size(12_000, 200) * d.Scale
	d.result["transfers_callers"] = unsettled
	err = d.compare(ctx, "transfers", func(ctx context.Context, stop <-chan struct{}, settled *atomic.Int64) error {
		return load.keepUnsettled(ctx, alice, unsettled, stop, settled)
	})
	if err != nil {
		return err
	}
	d.note("checking balances, escrow and queues")
	return load.verify(ctx, alice.Client(), hub)
}

// keepUnsettled is the steadyLoad of callers that each send a transfer when their last has settled.
func (l *transferLoad) keepUnsettled(ctx context.Context, alice *chain.Signer, callers int, stop <-chan struct{}, settled *atomic.Int64) error {
	ctx, cancel := context.WithTimeout(ctx, transferPatience)
	defer cancel()
	zone := alice.Client()
	queue, request := queuetypes.NewQueryClient(zone), &queuetypes.QueryStatusRequest{ChainId: transferHub}
	start, err := queue.Status(ctx, request)
	if err != nil {
		return err
	}
	gas, err := alice.Simulate(ctx, l.msgs(alice.Address(), 0)...)
	if err != nil {
		return err
	}
	var sent []*chain.Pending
	for height := int64(0); !stopped(stop) || settled.Load() < int64(l.count()); {
		for ; !stopped(stop) && l.count()-int(settled.Load()) < callers; l.txs++ {
			pending, err := alice.Broadcast(ctx, chain.Tx{Msgs: l.msgs(alice.Address(), l.txs), Gas: 2 * gas})
			if err != nil {
				return err
			}
			sent = append(sent, pending)
		}
		if height, err = zone.NextBlock(ctx, height); err != nil {
			return fmt.Errorf("%d of %d transfers settled: %w", settled.Load(), l.count(), err)
		}
		now, err := queue.Status(ctx, request)
		if err != nil {
			return err
		}
		settled.Store(int64(now.Connection.OutHead) - int64(start.Connection.OutNext))
		// A transaction that failed would be awaited for ever.
		for ; len(sent) > 0 && stopped(sent[0].Done()); sent = sent[1:] {
			if _, err := sent[0].Wait(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}
