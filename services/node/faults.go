package node

import (
	"context"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/reports"
)

// faultReporter files the misbehavior that the follower sees.
type faultReporter struct {
	*self
	// archive is nil on a read-only node.
	archive *reports.Service
}

// report files a fault of a peer.
func (f *faultReporter) report(r *misbehavior.Report) {
	switch r.MisbehavingNodeId {
	case f.id:
		f.log.Error("this node's own log is at fault: is its key in use elsewhere?", "fault", misbehavior.Name(r.Type))
	default:
		f.metrics.faults.WithLabelValues(misbehavior.Name(r.Type)).Inc()
		if f.archive != nil {
			f.archive.Report(r)
		}
	}
}

// chainEntry gives the judge of reports this node's copy of a chain entry.
func (f *faultReporter) chainEntry(originator uint32, sequence uint64) (misbehavior.ChainEntry, error) {
	ctx, cancel := context.WithTimeout(context.Background(), follower.ChainTimeout)
	defer cancel()
	stored, found, err := f.follower.Logs.Entry(ctx, originator, sequence)
	if err != nil {
		return misbehavior.ChainEntry{}, err
	}
	if !found {
		return misbehavior.ChainEntry{}, misbehavior.ErrNoEntry
	}
	// Only the chain knows whether a commit by hash has been voided.
	if originator == envelope.CommitOriginator && stored.Expiry == 0 {
		return broadcast.ChainEntry(ctx, f.chain, originator, sequence)
	}
	o, err := envelope.ParseOriginator(stored.Bytes)
	if err != nil {
		return misbehavior.ChainEntry{}, err
	}
	return misbehavior.ChainEntry{Client: o.Payer.Client.Bytes, TimeNS: o.TimeNS, TxHash: o.TxHash}, nil
}
