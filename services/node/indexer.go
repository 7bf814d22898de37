package node

import (
	"context"
	"fmt"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// chainTimeout bounds one query, and so how long a frozen chain goes unnoticed.
const chainTimeout = 10 * time.Second

// followChain keeps the registry and the chain's two logs current (XIP-49
// §2.2.3, §2.2.4). Its cursor is the end of each log in the store, so it misses
// nothing across restarts. A block only wakes it.
func (n *node) followChain(ctx context.Context) error {
	ticker := time.NewTicker(n.timing.registry)
	defer ticker.Stop()
	for withRegistry, logged := true, false; ; {
		_, block := n.chain.BusyBlocks()
		var err error
		if withRegistry || n.unsynced.get() != nil {
			err = n.readRegistry(ctx)
		}
		if err == nil {
			err = n.index(ctx)
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err == nil && n.unsynced.get() != nil:
			n.log.Info("in sync with the chain")
		case err != nil && !logged:
			n.log.Error("not in sync with the chain, so refusing publishes: check the full node at chain.rpc and chain.grpc", "error", err)
		}
		logged = err != nil
		n.unsynced.set(err)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-block:
			withRegistry = false
		case <-ticker.C:
			withRegistry = true
		}
	}
}

// index copies both logs up to where they end now.
func (n *node) index(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, chainTimeout)
	defer cancel()
	// Read before the chain is, this cannot be ahead of a current full node.
	have := n.hub.cursor()
	status, err := orderingtypes.NewQueryClient(n.chain).Status(bounded, &orderingtypes.QueryStatusRequest{})
	if err != nil {
		return err
	}
	// Identities come first: a client that reads a commit looks up its new members.
	for _, log := range []struct {
		kind orderingtypes.Kind
		orderingtypes.Log
	}{{orderingtypes.KindIdentity, status.IdentityUpdates}, {orderingtypes.KindCommit, status.Commits}} {
		after := have[log.kind.Originator()]
		if after > log.LastSequence {
			return fmt.Errorf("the node holds entry %d:%d, but the full node has only reached %d", log.kind.Originator(), after, log.LastSequence)
		}
		for after = max(after, log.ExpiredSequence); after < log.LastSequence; {
			if after, err = n.indexPage(ctx, log.kind, after); err != nil {
				return err
			}
		}
	}
	return nil
}

// indexPage stores the entries that follow after, and returns where they end.
func (n *node) indexPage(ctx context.Context, kind orderingtypes.Kind, after uint64) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, chainTimeout)
	defer cancel()
	page, err := orderingtypes.NewQueryClient(n.chain).Entries(ctx, &orderingtypes.QueryEntriesRequest{Kind: kind, After: after})
	if err != nil {
		return 0, err
	}
	after = max(after, page.Log.ExpiredSequence)
	if len(page.Entries) == 0 {
		return 0, fmt.Errorf("the full node has no entry after %d:%d", kind.Originator(), after)
	}
	envelopes := make([]store.Envelope, len(page.Entries))
	err = inParallel(len(envelopes), func(i int) (err error) {
		entry := &page.Entries[i]
		if want := after + 1 + uint64(i); entry.Sequence != want {
			return fmt.Errorf("the full node gave entry %d:%d in place of %d", kind.Originator(), entry.Sequence, want)
		}
		envelopes[i], err = n.attest(kind, entry)
		return err
	})
	if err != nil {
		return 0, err
	}
	// In a store that has gone back, these would follow a gap.
	if _, err := n.heads(ctx); err != nil {
		return 0, err
	}
	return after + uint64(len(envelopes)), n.store.Append(ctx, envelopes)
}

// attest wraps a chain entry as an envelope. All but its signature is the same on every node.
func (n *node) attest(kind orderingtypes.Kind, entry *orderingtypes.Entry) (store.Envelope, error) {
	h := envelope.Header{NodeID: kind.Originator(), SequenceID: entry.Sequence, TimeNS: entry.TimestampNs, BaseFee: entry.Fee}
	if kind == orderingtypes.KindCommit {
		h.Expiry = uint64(expiryOf(h.TimeNS))
	}
	wire, err := envelope.Attest(n.key, h, entry.ClientEnvelope, entry.TxHash)
	return store.Envelope{
		Originator: h.NodeID, Sequence: h.SequenceID, TimeNS: h.TimeNS, Expiry: int64(h.Expiry), Topic: entry.Topic, Bytes: wire,
	}, err
}

// chainEntry gives the judge of reports this node's copy of a chain entry.
func (n *node) chainEntry(originator uint32, sequence uint64) (misbehavior.ChainEntry, error) {
	ctx, cancel := context.WithTimeout(context.Background(), chainTimeout)
	defer cancel()
	stored, found, err := n.entry(ctx, originator, sequence)
	if err != nil {
		return misbehavior.ChainEntry{}, err
	}
	if !found {
		return misbehavior.ChainEntry{}, misbehavior.ErrNoEntry
	}
	o, err := envelope.ParseOriginator(stored.Bytes)
	if err != nil {
		return misbehavior.ChainEntry{}, err
	}
	return misbehavior.ChainEntry{Client: o.Payer.Client.Bytes, TimeNS: o.TimeNS, TxHash: o.TxHash}, nil
}
