package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
)

// Limits on one publish.
const (
	maxEnvelopes = 1000
	// maxPublishBytes leaves room, in an answer of 25 MiB, for the two layers that it adds.
	maxPublishBytes = 20 << 20
	// payerBytes is more than a payer adds to a client envelope.
	payerBytes = 100
	// publishDeadline is below the XMTP SDK's own 120 seconds, so that it sees the reason. A large publish has longer.
	publishDeadline = 100 * time.Second
	// One caller may have nodeWindow envelopes on their way to the nodes, where a large one counts for each nodeUnitBytes.
	nodeWindow, nodeUnitBytes = 1024, 8 << 10
	// nodeRoundTrips is one to the originator, and one from there to its peers.
	nodeRoundTrips = 2
	// maxQueueing is the most that a call gains by what else its node is carrying. It leaves time for another node.
	maxQueueing = publishDeadline / 2
	// minSilence is two of the frames with which a node shows that it is alive.
	minSilence = 2 * readapi.PeerHeartbeat
)

var errNoNode = status.Error(codes.Unavailable, "no broadcast node is reachable")

// item is one envelope of a publish.
type item struct {
	client envelope.Client
	answer *envelope.Originator
	// byHash is set on a commit that is too large for the chain to hold.
	byHash bool
	// copiedAt is, on a further copy of a message, the last commit at that time.
	copiedAt uint64
}

func sizeOf(items []*item) (size int) {
	for _, it := range items {
		size += len(it.client.Bytes)
	}
	return size
}

// newItem makes every check that needs no state, so that nothing invalid costs a fee or gas.
func newItem(e *envelopes.ClientEnvelope, now time.Time) (*item, error) {
	b, err := envelope.EncodeClient(e)
	if err != nil {
		return nil, err
	}
	client, err := envelope.ParseClient(b)
	if err != nil {
		return nil, err
	}
	if err := client.ValidateLarge(now); err != nil {
		return nil, err
	}
	if err := cmp.Or(broadcast.CheckKeyPackage(&client, len(b)+payerBytes), broadcast.CheckWelcome(&client)); err != nil {
		return nil, err
	}
	if client.Kind == envelope.KindIdentityUpdate {
		update, err := identity.Decode(client.Payload)
		if err != nil {
			return nil, err
		}
		// The nodes check smart contract wallets, on the way to the chain.
		if _, err := update.VerifyVouched(); err != nil {
			return nil, err
		}
	}
	return &item{client: client}, nil
}

// PublishClientEnvelopes pays for envelopes, and answers once they are readable.
func (g *gateway) PublishClientEnvelopes(ctx context.Context, req *payerapi.PublishClientEnvelopesRequest) (res *payerapi.PublishClientEnvelopesResponse, err error) {
	defer func(began time.Time) {
		g.metrics.publishes.WithLabelValues(status.Code(err).String()).Observe(time.Since(began).Seconds())
	}(time.Now())
	ctx, cancel := context.WithTimeout(ctx, publishDeadline+broadcast.Allowance(min(req.SizeVT(), maxPublishBytes)))
	defer cancel()

	units := 0
	for _, e := range req.GetEnvelopes() {
		units += 1 + max(e.SizeVT()-1, 0)/bytesPerUnit
	}
	caller, err := g.access.Load().admit(ctx, units)
	if err != nil {
		return nil, err
	}
	items, err := g.validate(ctx, req)
	if err != nil {
		return nil, err
	}
	if err := caller.mayRegister(items); err != nil {
		return nil, err
	}
	if caller.budget > 0 {
		release, err := g.funds.budgets.reserve(ctx, caller, g.estimate(items))
		if err != nil {
			return nil, err
		}
		defer release()
	}
	if err := caller.share(units); err != nil {
		return nil, err
	}
	// A caller that hangs up is charged all the same, or it could spend without end.
	if caller.budget > 0 {
		deadline, _ := ctx.Deadline()
		ctx, cancel = context.WithDeadline(context.WithoutCancel(ctx), later(deadline, time.Now().Add(g.cfg.PublishTimeout)))
		defer cancel()
	}
	ctx = context.WithValue(ctx, callerKey{}, caller)
	var ordered, unordered []*item
	for _, it := range items {
		if _, onChain := it.client.ChainOriginator(); onChain {
			ordered = append(ordered, it)
		} else {
			unordered = append(unordered, it)
		}
	}
	// The chain goes first: it alone can refuse for reasons that validate cannot see.
	if err = g.order(ctx, ordered); err == nil {
		err = g.originateOnce(ctx, unordered)
	}
	if isUnfunded(err) {
		return nil, g.funds.deposit.ranOut()
	}
	if err == nil && g.mirror != nil {
		err = g.mirror.awaitServed(ctx, items)
	}
	if err != nil {
		if _, ok := status.FromError(err); !ok {
			err = status.FromContextError(err).Err()
		}
		return nil, err
	}

	res = &payerapi.PublishClientEnvelopesResponse{OriginatorEnvelopes: make([]*envelopes.OriginatorEnvelope, len(items))}
	for i, it := range items {
		res.OriginatorEnvelopes[i] = it.answer.Proto()
		g.metrics.envelopes.WithLabelValues(caller.name, it.client.Kind.String()).Inc()
	}
	return res, nil
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// validate refuses a whole batch before any of it is paid for.
func (g *gateway) validate(ctx context.Context, req *payerapi.PublishClientEnvelopesRequest) ([]*item, error) {
	if n := len(req.GetEnvelopes()); n == 0 || n > maxEnvelopes {
		return nil, status.Errorf(codes.InvalidArgument, "a publish holds from 1 to %d envelopes, not %d", maxEnvelopes, n)
	}
	if size := req.SizeVT(); size > maxPublishBytes {
		return nil, status.Errorf(codes.InvalidArgument, "the publish has %d bytes, and the limit is %d", size, maxPublishBytes)
	}
	items, dependsOn, now := make([]*item, len(req.GetEnvelopes())), envelope.Cursor{}, time.Now()
	err := rpcserver.Work(ctx, func(yield func() error) error {
		for i, e := range req.GetEnvelopes() {
			it, err := newItem(e, now)
			if err != nil {
				return status.Errorf(codes.InvalidArgument, "envelope %d: %v", i, err)
			}
			for originator, sequenceID := range it.client.DependsOn {
				dependsOn.Advance(originator, sequenceID)
			}
			items[i] = it
			if err := yield(); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := g.markLarge(ctx, items); err != nil {
		return nil, err
	}
	if len(g.nodes.reachable()) == 0 {
		return nil, errNoNode
	}
	if g.mirror != nil {
		if err := cmp.Or(g.mirror.writable(), g.mirror.readable()); err != nil {
			return nil, err
		}
		if err := g.mirror.AwaitCommits(ctx); err != nil {
			return nil, err
		}
	}
	// Nodes check this too, but the chain cannot.
	if cursor, ok := g.nodes.reached(ctx, dependsOn); !ok {
		return nil, ordering.Conflict(cursor, "the publish depends on {%s}, and the nodes have only reached {%s}", dependsOn, cursor)
	}
	if g.mirror != nil {
		return items, g.mirror.checkCommits(ctx, items)
	}
	return items, nil
}

// originateOnce spares the payer what the gateway knows to be a repeat.
func (g *gateway) originateOnce(ctx context.Context, items []*item) error {
	if len(items) == 0 {
		return nil
	}
	leave, err := g.toNodes.Enter(ctx, max(len(items), sizeOf(items)/nodeUnitBytes))
	if err != nil {
		return err
	}
	defer leave()
	if g.mirror == nil {
		return g.originate(ctx, items, nil, errNoNode)
	}
	fresh, share, err := g.mirror.dropRepeats(ctx, items)
	if err != nil {
		return err
	}
	defer share()
	return g.originate(ctx, fresh, nil, errNoNode)
}

// originate gives each item to its topic's preferred node among those not yet
// tried. It returns cause when none is left.
func (g *gateway) originate(ctx context.Context, items []*item, tried []*node, cause error) error {
	if len(items) == 0 {
		return nil
	}
	candidates := g.nodes.originators(tried)
	shares := map[*node][]*item{}
	for _, it := range items {
		n, ok := broadcast.Preferred(it.client.Topic, candidates, nil)
		if !ok {
			return cause
		}
		shares[n] = append(shares[n], it)
	}
	var group errgroup.Group
	for n, share := range shares {
		if len(shares) == 1 {
			return g.originateAt(ctx, n, share, tried, cause)
		}
		group.Go(func() error { return g.originateAt(ctx, n, share, tried, cause) })
	}
	return group.Wait()
}

// originateAt tries one node, and then the others. It does so after a refusal
// too, since the items are known to be valid and one node must not be able to
// censor them; but a refusal does not count against the node.
func (g *gateway) originateAt(ctx context.Context, n *node, items []*item, tried []*node, cause error) error {
	err := g.publishInTime(ctx, n, items, tried)
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	g.metrics.failovers.Inc()
	reason := status.Convert(err).Proto()
	reason.Message = fmt.Sprintf("node %d: %s", n.Id, reason.GetMessage())
	if !broadcast.IsRefusal(err) {
		g.nodes.avoid(n, err)
		reason.Code = int32(codes.Unavailable)
	}
	if !broadcast.IsRefusal(cause) {
		cause = status.ErrorProto(reason)
	}
	failed := g.originate(ctx, items, append(tried[:len(tried):len(tried)], n), cause)
	if failed != nil && errors.Is(err, errNotReplicated) {
		return nil // it was the others that failed, and the items are readable on this node
	}
	return failed
}

// attempt bounds a call to n about envelopes of some size. Most of their way lies
// between the nodes and cannot be watched, and another node would only begin it
// again. So one that stays alive has the allowance of all that it is carrying,
// until it lets some call run out: what piles up at a stuck node is not on its way.
func (g *gateway) attempt(ctx context.Context, n *node, size int) (_ context.Context, allowance time.Duration, end func()) {
	began, own, lapses := time.Now(), broadcast.Allowance(size), n.lapses.Load()
	if allowance = min(broadcast.Allowance(int(n.carrying.Add(int64(size)))), own+maxQueueing); allowance > 0 {
		ctx = broadcast.Patiently(ctx, broadcast.Patience{Silence: max(g.cfg.PublishTimeout, minSilence), Work: allowance})
	}
	ctx, cancel := context.WithTimeout(ctx, g.cfg.PublishTimeout+allowance)
	queueing := time.AfterFunc(g.cfg.PublishTimeout+own, func() {
		for n.lapses.Load() == lapses {
			if task.Pause(ctx, time.Second) != nil {
				return
			}
		}
		// Without more to allow, it ends by its deadline, which names the cause.
		if allowance > own {
			cancel()
		}
	})
	return ctx, allowance, func() {
		if time.Since(began) >= g.cfg.PublishTimeout+allowance {
			n.lapses.Add(1)
		}
		queueing.Stop()
		cancel()
		n.carrying.Add(-int64(size))
	}
}

var errNotReplicated = errors.New("no other node received what it originated")

// publishTo calls confirmed once n has answered, before it waits for the other nodes.
func (g *gateway) publishTo(ctx context.Context, n *node, items []*item, confirmed func()) error {
	clients := make([]*envelope.Client, len(items))
	for i, it := range items {
		clients[i] = &it.client
	}
	request, err := broadcast.Pay(g.key, n.Id, g.cfg.RetentionDays, clients)
	if err != nil {
		return err
	}
	for _, paid := range request.GetPayerEnvelopes() {
		g.signatures.NotePaid(g.payer, n.Id, paid.GetPayerSignature().GetBytes(), paid.GetUnsignedClientEnvelope())
	}
	size := sizeOf(items)
	attempt, allowance, end := g.attempt(ctx, n, size)
	defer end()
	if size > broadcast.AbridgeBytes {
		attempt = metadata.AppendToOutgoingContext(attempt, broadcast.AbridgeHeader, "1")
	}
	// A commit's body comes alone, and takes a while on any node.
	check, isBody := g.signatures.CheckAnswers, items[0].byHash
	if isBody {
		check, attempt = g.signatures.CheckBodies, metadata.AppendToOutgoingContext(attempt, broadcast.BodiesHeader, "1")
	}
	held, began := g.nodes.head(n), time.Now()
	var res *publishResponse
	if size <= maxJoinerBytes && !isBody && g.nodes.serves(n, items) {
		res, err = n.joiner.publish(attempt, request, size)
	} else {
		res, err = n.api.PublishPayerEnvelopes(attempt, request)
	}
	if err != nil {
		return err
	}
	// Apps that read from the gateway need no node in particular, so a slow one is passed over.
	patience := g.cfg.readableWait()
	if took := time.Since(began); !g.cfg.listsItself() {
		patience += allowance
	} else if late := took - patience - allowance; !isBody && late > 0 && late > nodeRoundTrips*g.nodes.roundTrip() {
		g.nodes.avoid(n, fmt.Errorf("it took %s over a publish", took.Round(time.Millisecond)))
	}
	answers, err := check(request, res.GetOriginatorEnvelopes(), n.PublicKey, held)
	if err != nil {
		return err
	}
	confirmed()
	g.funds.chargeFees(ctx, answers, held)
	want := envelope.Cursor{}
	for i, o := range answers {
		items[i].answer = o
		if g.surcharged(o) && o.SequenceID > held {
			g.nodes.congested(n)
		}
		want.Advance(o.NodeID, o.SequenceID)
	}
	// The mirror need not wait for its own copy to cross the link.
	if g.mirror != nil && size > broadcast.AbridgeBytes {
		g.mirror.Take(ctx, n.Id, answers)
	}
	holders, err := g.nodes.awaitReadable(ctx, want, n, patience)
	if err == nil && len(holders) == 0 && !g.cfg.listsItself() {
		return errNotReplicated
	}
	return err
}
