package messaging

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
)

const (
	// gatewayTimeout is longer than a gateway takes to give up on a small publish by itself.
	gatewayTimeout = 2 * time.Minute
	// gatewaySilence is how long it may show no sign of life.
	gatewaySilence = 30 * time.Second
	// Confirm compares an envelope of more than digestBytes by its hash.
	digestBytes = 4 << 10
)

// gatewayError words a gateway's refusal without gRPC's prefix, and keeps its status.
type gatewayError struct{ err error }

func (e gatewayError) Error() string { return "gateway: " + reason(e.err) }
func (e gatewayError) Unwrap() error { return e.err }

// Publish sends encoded client envelopes, and returns each as the network has
// signed it. If one is invalid, none is sent. status.Code works on the error.
//
// Through a gateway they are readable on every node that keeps up by then. With Config.Payer
// they all go to the preferred node of the first one's topic, and reach the
// others a moment later.
func (c *Client) Publish(ctx context.Context, clientEnvelopes ...[]byte) (published []*envelope.Originator, err error) {
	clients, now := make([]*envelope.Client, len(clientEnvelopes)), time.Now()
	for i, b := range clientEnvelopes {
		client, err := envelope.ParseClient(b)
		if err == nil {
			err = client.ValidateLarge(now)
		}
		if err != nil {
			return nil, fmt.Errorf("envelope %d: %w", i, err)
		}
		clients[i] = &client
	}
	switch {
	case len(clients) == 0:
	case c.cfg.Payer != nil:
		published, err = c.publishDirectly(ctx, clients)
	case c.gateway != nil:
		published, err = c.publishThroughGateway(ctx, clients)
	default:
		err = errors.New("publishing needs a gateway or a payer's key")
	}
	for _, o := range published {
		c.observe(ctx, o)
	}
	return published, err
}

func (c *Client) publishDirectly(ctx context.Context, clients []*envelope.Client) ([]*envelope.Originator, error) {
	nodes, last := c.enabled(ctx), errors.New("none is enabled")
	for excluded := []*node{}; ctx.Err() == nil; {
		n, ok := broadcast.Preferred(clients[0].Topic, nodes, excluded)
		if !ok && broadcast.IsRefusal(last) {
			return nil, last
		}
		if !ok {
			return nil, fmt.Errorf("%w: %w", ErrNoNode, last)
		}
		request, err := broadcast.Pay(c.cfg.Payer, n.Id, envelope.DefaultRetentionDays, clients)
		if err != nil {
			return nil, err
		}
		published, err := c.publishAt(ctx, n, request)
		if err == nil {
			return published, nil
		}
		if errors.Is(err, broadcast.ErrClockSkew) && !envelope.IsChain(published[0].NodeID) {
			c.report(ctx, misbehavior.CheckOrder(nil, published[0], time.Now()))
		}
		// A refusal says more than another node's silence.
		if excluded = append(excluded, n); !broadcast.IsRefusal(last) {
			last = nodeError{n.Id, err}
		}
	}
	return nil, ctx.Err()
}

// allow returns the time that a publish may take, behind those that are under way. Call end after it.
func (c *Client) allow(size int) (allowance time.Duration, end func()) {
	return broadcast.Allowance(int(c.publishing.Add(int64(size)))), func() { c.publishing.Add(-int64(size)) }
}

// publishAt does not report a node that is alive for the time that it takes: it waits for its peers and the chain.
func (c *Client) publishAt(ctx context.Context, n *node, request *messageapi.PublishPayerEnvelopesRequest) (published []*envelope.Originator, err error) {
	allowance, end := c.allow(request.SizeVT())
	defer end()
	began := time.Now()
	calling := metadata.AppendToOutgoingContext(ctx, broadcast.AbridgeHeader, "1")
	res, err := n.api.PublishPayerEnvelopes(broadcast.Patiently(calling, broadcast.Patience{Silence: c.cfg.Timeout, Work: allowance}), request)
	if err == nil {
		published, err = broadcast.CheckAnswers(request, res.GetOriginatorEnvelopes(), n.PublicKey, 0)
	}
	if err != nil && !errors.Is(err, broadcast.ErrWithheld) {
		c.blame(ctx, n, request, time.Since(began), err)
	}
	return published, err
}

func (c *Client) publishThroughGateway(ctx context.Context, clients []*envelope.Client) ([]*envelope.Originator, error) {
	request, sent := &payerapi.PublishClientEnvelopesRequest{}, make([][]byte, len(clients))
	for i, client := range clients {
		m := new(envelopes.ClientEnvelope)
		err := m.UnmarshalVT(client.Bytes)
		if err == nil {
			// The gateway encodes the message anew, and signs those bytes.
			sent[i], err = envelope.EncodeClient(m)
		}
		if err != nil {
			return nil, fmt.Errorf("envelope %d: %w", i, err)
		}
		request.Envelopes = append(request.Envelopes, m)
	}
	allowance, end := c.allow(request.SizeVT())
	defer end()
	calling := broadcast.Patiently(ctx, broadcast.Patience{Silence: gatewaySilence, Work: gatewayTimeout - gatewaySilence + allowance})
	if c.cfg.Token != "" {
		calling = metadata.AppendToOutgoingContext(calling, "authorization", "Bearer "+c.cfg.Token)
	}
	res, err := c.gateway.PublishClientEnvelopes(calling, request)
	if err != nil {
		return nil, gatewayError{err}
	}
	if n := len(res.GetOriginatorEnvelopes()); n != len(sent) {
		return nil, fmt.Errorf("gateway: %w: it has %d envelopes for %d", ErrBadAnswer, n, len(sent))
	}
	published := make([]*envelope.Originator, len(sent))
	for i, m := range res.GetOriginatorEnvelopes() {
		if published[i], err = c.checkGatewayAnswer(ctx, sent[i], m); err != nil {
			return nil, fmt.Errorf("gateway: %w", err)
		}
	}
	return published, nil
}

func (c *Client) checkGatewayAnswer(ctx context.Context, sent []byte, m *envelopes.OriginatorEnvelope) (*envelope.Originator, error) {
	o, err := envelope.OriginatorFromProto(m)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
	}
	key, err := o.Signer()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
	}
	// Any node may vouch for a chain entry.
	signer := c.find(ctx, func(n *node) bool { return bytes.Equal(n.PublicKey, key) })
	if signer == nil || (signer.Id != o.NodeID && !envelope.IsChain(o.NodeID)) {
		return nil, fmt.Errorf("%w: envelope %d:%d lacks its node's signature", ErrBadAnswer, o.NodeID, o.SequenceID)
	}
	if !envelope.IsChain(o.NodeID) && o.Payer.Target != o.NodeID {
		return nil, fmt.Errorf("%w: node %d originated an envelope for node %d", ErrBadAnswer, o.NodeID, o.Payer.Target)
	}
	// A gateway answers a repeat of a topic and payload with the first, whatever that depended on.
	if own, err := envelope.ParseClient(sent); err == nil && !envelope.IsChain(o.NodeID) && own.ContentHash() == o.Payer.Client.ContentHash() {
		sent = o.Payer.Client.Bytes
	}
	return o, broadcast.CheckAnswer(sent, o)
}

// Confirm waits until every enabled node serves a published envelope as it was
// returned, and lists those that do. It gives up on a node after Config.Timeout.
// If the originator has shown a node another envelope in its place, Confirm
// reports the two and returns ErrEquivocation. A large envelope is compared by
// its hash and fetched only if that differs, and nodes get longer to receive it.
func (c *Client) Confirm(ctx context.Context, published *envelope.Originator) (holders []uint32, err error) {
	nodes := c.enabled(ctx)
	errs := make([]error, len(nodes))
	var asking sync.WaitGroup
	for i, n := range nodes {
		asking.Go(func() {
			if err := c.confirmAt(ctx, n, published); err != nil {
				errs[i] = nodeError{n.Id, err}
			}
		})
	}
	asking.Wait()
	for i, n := range nodes {
		if errs[i] == nil {
			holders = append(holders, n.Id)
		} else if err == nil || errors.Is(errs[i], ErrEquivocation) {
			err = errs[i]
		}
	}
	return holders, err
}

func (c *Client) confirmAt(ctx context.Context, n *node, published *envelope.Originator) error {
	began, patience := time.Now(), c.cfg.Timeout+broadcast.Allowance(len(published.Bytes))
	// That leaves the last read its time, and a node cannot draw it out by trickling.
	ctx, cancel := context.WithTimeout(ctx, 2*patience+c.cfg.Timeout)
	defer cancel()
	for delay := 5 * time.Millisecond; ; delay = min(2*delay, time.Second) {
		if held, err := c.holds(ctx, n, published); held || err != nil {
			return err
		}
		if time.Since(began) > patience {
			return fmt.Errorf("it still lacks envelope %d:%d after %s", published.NodeID, published.SequenceID, patience)
		}
		if err := pause(ctx, delay); err != nil {
			return err
		}
	}
}

// holds reports whether n has the envelope yet, and fails if it has another in its place.
func (c *Client) holds(ctx context.Context, n *node, published *envelope.Originator) (bool, error) {
	var unnamed *messageapi.QueryEnvelopesRequest
	if len(published.Bytes) > digestBytes {
		digests, err := call(ctx, c, n, unnamed, func(ctx context.Context) ([]broadcast.Digest, error) {
			return broadcast.FetchDigests(ctx, n.api, published.NodeID, published.SequenceID-1, published.SequenceID)
		})
		if len(digests) == 0 || digests[0] == broadcast.DigestOf(published) {
			return len(digests) > 0, err
		}
	}
	held, err := call(ctx, c, n, unnamed, func(ctx context.Context) (*envelope.Originator, error) {
		return broadcast.Fetch(ctx, n.api, published.NodeID, published.SequenceID)
	})
	if held == nil {
		return false, err
	}
	return true, c.compare(ctx, n, published, held)
}

func (c *Client) compare(ctx context.Context, n *node, published, held *envelope.Originator) error {
	if _, err := c.authenticate(ctx, n, held.Proto()); err != nil {
		return err
	}
	switch {
	case bytes.Equal(held.Unsigned, published.Unsigned):
		return nil
	case envelope.IsChain(held.NodeID):
		if err := c.checkChainEntry(ctx, n, held, nil); err != nil {
			return err
		}
		return fmt.Errorf("%w: it serves chain entry %d:%d differently", ErrBadAnswer, held.NodeID, held.SequenceID)
	default:
		c.report(ctx, misbehavior.CheckDuplicate(published, held))
		return fmt.Errorf("it holds another envelope %d:%d: %w", held.NodeID, held.SequenceID, ErrEquivocation)
	}
}
