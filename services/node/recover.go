package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// recoverLog fetches whatever peers hold of the node's own log, and only then
// lets it originate: reusing a sequence id would get it disabled.
//
// A store that has originated before may be a restored backup, so every start
// asks each peer once. An empty store may replace a lost one, and any single
// peer may hold the end of the log, so then every peer must answer.
func (n *node) recoverLog(ctx context.Context) error {
	var trusted bool
	if _, err := readRecord(ctx, n.store, keyRecovered, &trusted); err != nil {
		return err
	}
	// The peers must be those of the current registry.
	for n.unsynced.get() != nil {
		if err := pause(ctx, firstRetry); err != nil {
			return err
		}
	}
	start, own := time.Now(), n.replica(n.id)
	var answered []uint32
	for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
		silent, err := n.askPeers(ctx, &answered)
		// A log that was behind is as good as a lost one.
		if trusted && own.added.Load() > 0 {
			trusted = false
			err = errors.Join(err, writeRecord(ctx, n.store, keyRecovered, false))
		}
		// If half of the peers have nothing at all, the node is new.
		isNew := n.hub.cursor()[n.id] == 0 && len(answered) >= len(silent) && time.Since(start) >= n.timing.newcomer
		if !errors.Is(err, errLocal) && (trusted || len(silent) == 0 || isNew) {
			if trusted {
				break
			}
			if err = writeRecord(ctx, n.store, keyRecovered, true); err == nil {
				break
			}
		}
		reason := fmt.Errorf("it waits for nodes %v to say what they hold of its log; list a node that is gone for good under recover_without: %w", silent, err)
		n.unrecovered.set(reason)
		if time.Since(start) >= n.timing.newcomer {
			n.noisy.Do(func() { n.log.Warn("not publishing yet", "reason", reason) })
		}
		if err := pause(ctx, retry); err != nil {
			return err
		}
	}
	if added := own.added.Load(); added > 0 {
		n.log.Info("recovered the node's own log from its peers", "envelopes", added)
	}
	n.unrecovered.set(nil)
	return nil
}

// askPeers pulls the node's log from the peers that have not answered yet, all
// at once. It returns those that did not answer, and why.
func (n *node) askPeers(ctx context.Context, answered *[]uint32) (silent []uint32, err error) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, peer := range n.peers(*answered...) {
		asking.Go(func() {
			failure := n.replica(n.id).pullRest(ctx, peer)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case failure == nil:
				*answered = append(*answered, peer)
			case errors.Is(failure, errLocal) || !slices.Contains(n.cfg.RecoverWithout, peer):
				silent, err = append(silent, peer), errors.Join(err, failure)
			}
		})
	}
	asking.Wait()
	slices.Sort(silent)
	return silent, err
}
