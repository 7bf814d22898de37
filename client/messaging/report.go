package messaging

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

const (
	// reportCopies is how many nodes get each report, so that one cannot hide it (XIP-49 §3.2.8).
	reportCopies = 3
	maxReporting = 16
)

// nodeError words a node's failure without gRPC's prefix, and keeps its status.
type nodeError struct {
	id  uint32
	err error
}

func (e nodeError) Error() string { return fmt.Sprintf("node %d: %s", e.id, reason(e.err)) }
func (e nodeError) Unwrap() error { return e.err }

func reason(err error) string {
	message := status.Convert(err).Message()
	if _, cause, found := strings.Cut(message, "Error while dialing: "); found {
		return strings.TrimSuffix(cause, `"`)
	}
	return message
}

func isInvalid(err error) bool { return status.Code(err) == codes.InvalidArgument }

// call makes one read of a node, and reports the node if that goes badly.
func call[R any](ctx context.Context, c *Client, n *node, request proto.Message, do func(context.Context) (R, error)) (R, error) {
	began := time.Now()
	res, err := do(broadcast.Patiently(ctx, broadcast.Patience{Silence: c.cfg.Timeout, Slow: c.cfg.SlowAfter, OnSlow: func(elapsed time.Duration) {
		c.report(ctx, misbehavior.Liveness(misbehavior.Slow, n.Id, elapsed, request))
	}}))
	if err != nil {
		c.blame(ctx, n, request, time.Since(began), err)
	}
	return res, err
}

// blame reports a node for err, unless the caller or its request was the cause.
func (c *Client) blame(ctx context.Context, n *node, request proto.Message, elapsed time.Duration, err error) {
	deadline, limited := ctx.Deadline()
	if ctx.Err() != nil || (limited && time.Until(deadline) <= 0) || broadcast.IsRefusal(err) || errors.Is(err, errAudit) {
		return
	}
	// A node that says so itself may only be waiting for its peers' links.
	if status.Code(err) == codes.Unavailable && n.conn.GetState() == connectivity.Ready {
		return
	}
	kind := misbehavior.FailedRequest
	if code := status.Code(err); code == codes.Unavailable || code == codes.DeadlineExceeded {
		kind = misbehavior.Unresponsive
	}
	c.report(ctx, misbehavior.Liveness(kind, n.Id, elapsed, request))
}

// report submits r in the background. It ignores nil and what it has reported before.
func (c *Client) report(ctx context.Context, r *misbehavior.Report) {
	if r == nil || (misbehavior.IsLiveness(r.GetType()) && !c.hearsay.Allow()) || !c.witness.firstReport(r) {
		return
	}
	if c.cfg.OnReport != nil {
		c.cfg.OnReport(r)
	}
	select {
	case c.slots <- struct{}{}:
	case <-ctx.Done():
		return
	}
	c.reporting.Go(func() {
		defer func() { <-c.slots }()
		_ = c.Report(context.WithoutCancel(ctx), r) // reporting is a courtesy that must not fail the caller
	})
}

// Report submits a report to up to three nodes other than the accused. It
// succeeds if one of them stores it or holds it already.
func (c *Client) Report(ctx context.Context, r *misbehavior.Report) error {
	hosts := slices.DeleteFunc(c.enabled(ctx), func(n *node) bool { return n.Id == r.GetMisbehavingNodeId() })
	if len(hosts) == 0 {
		return fmt.Errorf("%w: only the accused is enabled", ErrNoNode)
	}
	rand.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	hosts = hosts[:min(len(hosts), reportCopies)]

	ctx, cancel := context.WithTimeout(ctx, max(c.cfg.Timeout, 5*time.Second)+broadcast.Allowance(proto.Size(r)))
	defer cancel()
	errs := make([]error, len(hosts))
	var submitting sync.WaitGroup
	for i, n := range hosts {
		submitting.Go(func() {
			if err := submit(ctx, n, r); err != nil {
				errs[i] = nodeError{n.Id, err}
			}
		})
	}
	submitting.Wait()
	if slices.Contains(errs, nil) {
		return nil
	}
	return errs[0]
}

// submit keeps trying a host that has not heard of the accused yet: a node may misbehave the moment it joins.
func submit(ctx context.Context, host *node, r *misbehavior.Report) error {
	for {
		_, err := messageapi.NewMisbehaviorApiClient(host.conn).SubmitMisbehaviorReport(ctx, &messageapi.SubmitMisbehaviorReportRequest{Report: r})
		if status.Code(err) == codes.AlreadyExists {
			return nil
		}
		if status.Code(err) != codes.NotFound || pause(ctx, time.Second) != nil {
			return err
		}
	}
}
