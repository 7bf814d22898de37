package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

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
	// biller is nil on a read-only node.
	biller *billing.Biller
}

// obstacle returns why the node cannot do all of its work, or nil. Public says
// the same without the addresses of the operator's machines.
func (h *health) obstacle() (public string, err error) {
	// A wrong clock makes the chain look stale and spoils tokens, so it is named first.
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
	if err := h.guard.unrecovered.Get(); err != nil {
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
	if err := cmp.Or(h.follower.Stalled(), h.follower.Incomplete()); err != nil || h.biller == nil {
		return err
	}
	return h.biller.Ready()
}

// report keeps the gRPC health service in step with readiness.
func (h *health) report(ctx context.Context, server *rpcserver.Server) error {
	for {
		server.SetServing(h.unhealthy() == nil)
		if err := task.Pause(ctx, h.timing.Registry/4); err != nil {
			return err
		}
	}
}
