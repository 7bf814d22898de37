package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/missive-zone/missive/services/internal/fitness"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/billing"
)

const recoveringReason = "the node is recovering its log from its peers: use another node"

// health knows whether the node can do its work.
type health struct {
	*self
	guard *logGuard
	// These two are nil on a read-only node.
	biller *billing.Biller
	origin *originator
	// unconfirmed is set while peers leave the node's own log where it is.
	unconfirmed task.Condition
}

// obstacle returns why the node cannot do all of its work, or nil. Public says
// the same without the addresses of the operator's machines.
func (h *health) obstacle() (public string, err error) {
	// Without its database, the node can follow neither the chain nor its peers.
	if err := follower.Unavailable(h.store); err != nil {
		return "the node's database is unavailable: use another node", err
	}
	// A wrong clock makes the chain look stale and spoils tokens, so it is named before those.
	clockErr := h.clock.fault()
	if h.cfg.ReadOnly {
		clockErr = nil
	}
	if clockErr != nil && !errors.Is(clockErr, follower.ErrClockUnchecked) {
		return clockFault(clockErr)
	}
	if err := h.follower.Unsynced(); err != nil {
		return "the node cannot reach the chain's latest state: use another node", fmt.Errorf("the node is not in sync with the chain: %w", err)
	}
	if !h.cfg.ReadOnly && !h.directory.Enabled(h.id) {
		err := fmt.Errorf("node %d is disabled in the registry", h.id)
		return err.Error() + ": use another node", err
	}
	if err := h.guard.unfit(); err != nil {
		return recoveringReason, fmt.Errorf("the node is recovering: %w", err)
	}
	if err := h.follower.Isolated(); err != nil && !h.cfg.ReadOnly {
		return err.Error(), err
	}
	if clockErr != nil {
		return clockFault(clockErr)
	}
	return "", nil
}

func clockFault(cause error) (public string, err error) {
	err = fmt.Errorf("the node signs nothing: %w", cause)
	return err.Error(), err
}

// unhealthy adds to obstacle what a publish finds out for itself.
func (h *health) unhealthy() error {
	if err := follower.Writable(h.store); err != nil {
		return err
	}
	if _, err := h.obstacle(); err != nil {
		return err
	}
	if err := cmp.Or(h.certificate(), h.follower.Stalled(), h.follower.Incomplete()); err != nil {
		return err
	}
	if h.cfg.ReadOnly {
		return h.follower.CutOff()
	}
	return cmp.Or(h.unconfirmed.Get(), h.biller.Stale(), h.biller.Ready())
}

func (h *health) certificate() error { return fitness.Certificate(h.serverTLS, h.wallClock()) }

// watchOwnLog notices peers that the node can reach, and that cannot reach it.
func (h *health) watchOwnLog(ctx context.Context) error {
	var served uint64
	var patience time.Duration
	for moved := time.Now(); ; {
		if now := h.follower.ForClients.Progress().In(h.id); now != served || now >= h.follower.Logs.Held().In(h.id) {
			served, moved, patience = now, time.Now(), 0
		} else if patience == 0 {
			// An envelope may also be waiting for a commit, or be crossing a thin link. What piles up behind it adds nothing.
			patience = h.timing.Dependency + h.timing.release + h.origin.allowance()
		}
		var err error
		if waited := time.Since(moved); patience > 0 && waited > patience {
			m, _ := follower.Find(h.directory.All(), h.id)
			err = fmt.Errorf("too few peers have copied envelope %d:%d in %s: check that they can reach the node at its registered URL, %s",
				h.id, served+1, waited.Round(time.Second), m.URL)
		}
		h.unconfirmed.Set(err)
		if err := task.Rest(ctx, h.timing.Registry/4); err != nil {
			return err
		}
	}
}

// report keeps the gRPC health service in step with readiness.
func (h *health) report(ctx context.Context, server *rpcserver.Server) error {
	for {
		server.SetServing(h.unhealthy() == nil)
		if err := task.Rest(ctx, h.timing.Registry/4); err != nil {
			return err
		}
	}
}
