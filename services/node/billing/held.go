package billing

import (
	"context"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// claimForever claims the share of each report that went without this node's signature.
func (b *Biller) claimForever(ctx context.Context) {
	// missed is the view that first showed the share that is held.
	var missed *view
	warned := false
	for delay := refreshInterval; task.Rest(ctx, delay) == nil; {
		v := b.currentView()
		if delay = refreshInterval; v == nil || v.absence.HeldSince == 0 {
			continue
		}
		if missed == nil || missed.absence.HeldSince != v.absence.HeldSince {
			missed, warned = v, false
		}
		// A signature under a later report would save the gas.
		grace := time.Duration(v.params.GraceSeconds()) * time.Second
		if time.Since(time.Unix(v.absence.HeldSince, 0)) < grace/3 {
			continue
		}
		delay = min(grace/10, maxRetryDelay)
		if err := b.claimShare(ctx, v, missed); err != nil && !warned && ctx.Err() == nil {
			warned = true
			b.cfg.Log.Warn("this node missed a usage report, and cannot claim its share", "err", chain.Reason(err))
		}
	}
}

// claimShare does nothing until the node holds the logs that it missed, and the share is worth the gas.
func (b *Biller) claimShare(ctx context.Context, v, missed *view) error {
	asking, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	nodes, err := b.nodes.enabled(asking)
	if err != nil {
		return err
	}
	heads, err := b.cfg.Store.Heads(asking)
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if heads[node.Id].Sequence < missed.cursors[node.Id].Sequence {
			return nil
		}
	}
	price, err := b.gasPrice(asking, v.params.Denom)
	if err != nil {
		return err
	}
	msg := &payertypes.MsgClaimShare{Node: b.cfg.Signer.Address(), NodeId: b.cfg.NodeID}
	gas, err := b.gasLimit(ctx, msg, 0, settleTimeout)
	if held, _ := v.absence.Held.BigInt().Float64(); err != nil || held < float64(gas)*price {
		return err
	}
	if err := b.send(ctx, msg, gas, settleTimeout); err != nil {
		return err
	}
	b.metrics.claims.Inc()
	return b.awaitRefresh(ctx)
}
