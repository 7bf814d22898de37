package chain

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Health returns nil if the client has a node that answers, serves its chain and
// has new blocks. Otherwise it says what is wrong with each: ErrUnreachable,
// ErrWrongChain or ErrStale. It makes one call at most.
func (c *Client) Health(ctx context.Context) error {
	n := &c.nodes
	if len(n.rpc.list) == 1 {
		if err := c.probe(ctx, n.rpc.list[0], n.silence); err != nil {
			return err
		}
	} else if err := c.settle(ctx, &n.rpc); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.unhealthy(n.current) == nil {
		return nil
	}
	var causes error
	for _, e := range n.rpc.list {
		causes = also(causes, n.unhealthy(e))
	}
	return causes
}

// unhealthy adds to trouble what holds for every node of a chain that has halted.
func (n *nodes) unhealthy(e *endpoint) error {
	switch err := n.trouble(e); {
	case err != nil:
		return err
	case !e.probed:
		return unreachable(e, errors.New("it has not answered yet"))
	case time.Since(e.advanced) > n.halt:
		return fmt.Errorf("%w: the node at %s has had no new block for %s, and stands at height %d", ErrStale, e.name, time.Since(e.advanced).Round(time.Second), e.height)
	case e.blockTime.Unix() > 0 && time.Since(e.blockTime) > n.age:
		return fmt.Errorf("%w: the last block of the node at %s is %s old by this machine's clock", ErrStale, e.name, time.Since(e.blockTime).Round(time.Second))
	}
	return nil
}

// settle starts the probes, and waits until one of a group's addresses can be chosen.
func (c *Client) settle(ctx context.Context, g *group) error {
	c.watching.Do(func() {
		if all := c.nodes.all(); len(all) > 1 {
			for _, e := range all {
				c.spawn(func(ctx context.Context) { c.watch(ctx, e) })
			}
		}
	})
	if len(g.list) < 2 {
		return nil
	}
	select {
	case <-c.closed:
		return ErrClosed
	default:
	}
	if err := c.nodes.await(ctx, g); err != nil {
		return unreachable(g.list[0], err)
	}
	return nil
}

func (c *Client) watch(ctx context.Context, e *endpoint) {
	n := &c.nodes
	interval := n.probe
	if len(n.rpc.list) == 1 && len(n.grpc.list) == 1 {
		interval *= 3 // There is little to choose. This still keeps a connection open.
	}
	for {
		_ = c.probe(ctx, e, n.probeSilence) // nodes has the result
		if pause(ctx, interval) != nil {
			n.failed(e, ErrClosed) // ends a wait for the first probes
			return
		}
	}
}

// probe asks a node for its chain and its height. It gives up once nothing
// at all has come from the node for the given time.
func (c *Client) probe(ctx context.Context, e *endpoint, silence time.Duration) error {
	began, received := time.Now(), e.received.Load()
	asking, stop := whileProgressing(ctx, silence, silence, func() bool {
		before := received
		received = e.received.Load()
		return received > before
	})
	defer stop()
	ask := c.askRPC
	if e.grpc != nil {
		ask = c.askGRPC
	}
	seen, err := ask(asking, e)
	if err == nil {
		c.nodes.saw(e, seen, began)
		return nil
	}
	if asking.Err() != nil {
		err = context.Cause(asking)
	}
	if !errors.Is(err, ErrUnreachable) {
		err = unreachable(e, err)
	}
	if ctx.Err() == nil {
		c.nodes.failed(e, err)
	}
	return err
}

func (c *Client) askRPC(ctx context.Context, e *endpoint) (sighting, error) {
	res, err := c.rpc.Status(context.WithValue(ctx, pinKey{}, pin{node: e, probe: true}))
	if err != nil {
		return sighting{}, c.rpcError(err)
	}
	if res.NodeInfo.Network == "" {
		return sighting{}, errors.New("its status names no chain")
	}
	return sighting{res.NodeInfo.Network, res.SyncInfo.LatestBlockHeight, res.SyncInfo.LatestBlockTime, res.SyncInfo.CatchingUp}, nil
}

func (c *Client) askGRPC(ctx context.Context, e *endpoint) (sighting, error) {
	c.nodes.mu.Lock()
	seen, wanted := e.sighting, c.nodes.wanted()
	c.nodes.mu.Unlock()
	shut := func(err error) bool {
		code := status.Code(err)
		return err != nil && (ctx.Err() != nil || noAnswer(err) || code == codes.Unauthenticated || code == codes.PermissionDenied)
	}
	if seen.network == "" || seen.network != wanted {
		info, err := cmtservice.NewServiceClient(e.grpc).GetNodeInfo(ctx, &cmtservice.GetNodeInfoRequest{})
		if shut(err) {
			return seen, grpcCause(err)
		}
		// A node that runs without CometBFT cannot say, and is believed.
		if seen.network = wanted; err == nil && info.DefaultNodeInfo != nil {
			seen.network = info.DefaultNodeInfo.Network
		}
	}
	res, err := node.NewServiceClient(e.grpc).Status(ctx, &node.StatusRequest{})
	if shut(err) {
		return seen, grpcCause(err)
	}
	if err == nil { // The SDK refuses a query that lands in the middle of a commit.
		if seen.height = int64(res.Height); res.Timestamp != nil {
			seen.blockTime = *res.Timestamp
		}
	}
	return seen, nil
}

// admit makes sure that a node serves the chain before a call goes to it. The
// only RPC address is used unchecked: Ping and Health check that one.
func (c *Client) admit(ctx context.Context, e *endpoint) error {
	n := &c.nodes
	if e.grpc == nil && len(n.rpc.list) == 1 {
		return nil
	}
	n.mu.Lock()
	known := e.network != ""
	n.mu.Unlock()
	if !known {
		if err := c.probe(ctx, e, n.silence); err != nil {
			return err
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.wrongChain(e)
}

// call runs one call to a node, and records a failure that is the node's. The call ends when
// it stops progressing, or when a probe finds the node silent while another is good.
func (c *Client) call(ctx context.Context, e *endpoint, size int, progressed func() bool, run func(context.Context) error) error {
	c.nodes.mu.Lock()
	calls := e.calls
	c.nodes.mu.Unlock()
	moving, move := context.WithCancelCause(ctx)
	defer move(nil)
	defer context.AfterFunc(calls, func() { move(silentFor(c.nodes.probeSilence)) })()
	running, stop := whileProgressing(moving, c.nodes.allowance(size), c.nodes.silence, progressed)
	defer stop()

	err := run(running)
	if err == nil {
		return nil
	}
	if running.Err() != nil {
		err = context.Cause(running)
	}
	if ctx.Err() != nil {
		return unreachable(e, ctx.Err())
	}
	if err = unreachable(e, err); moving.Err() == nil {
		c.nodes.failed(e, err)
	}
	return err
}

// slowestUpload is the rate, in bytes a second, for which a request is given time. The
// system's buffers take one in at once, so its progress cannot be seen.
const slowestUpload = 8 << 10

// allowance is how long a request of some size may wait for the start of its answer.
func (t timing) allowance(size int) time.Duration {
	return t.silence + time.Duration(size/slowestUpload)*time.Second
}

// silentFor is the error of a call that made no progress.
type silentFor time.Duration

func (s silentFor) Error() string { return fmt.Sprintf("nothing came for %s", time.Duration(s)) }
func (silentFor) Unwrap() error   { return context.DeadlineExceeded }

// whileProgressing returns a context that ends after the first period in which nothing progressed.
func whileProgressing(ctx context.Context, first, later time.Duration, progressed func() bool) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	var (
		mu    sync.Mutex
		timer *time.Timer
	)
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(first, func() {
		mu.Lock()
		defer mu.Unlock()
		if ctx.Err() == nil && progressed() {
			timer.Reset(later)
			return
		}
		cancel(silentFor(later))
	})
	return ctx, func() {
		cancel(nil)
		timer.Stop()
	}
}
