// Package messaging is the Go client of the broadcast network. It publishes,
// queries and subscribes, checks every answer as XIP-49 §3.3.4 asks, moves to
// another node when one fails, and reports what it catches.
//
// It carries envelopes and does not implement MLS: build payloads with package
// envelope, and encrypt them yourself.
package messaging

import (
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// Errors of a Client.
var (
	// ErrNoNode means that no node gave a good answer. It wraps the last one's failure.
	ErrNoNode = errors.New("no node answered")
	// ErrBadAnswer means that an answer failed a check.
	ErrBadAnswer = broadcast.ErrBadAnswer
	// ErrEquivocation means that a node signed two envelopes under one sequence id.
	ErrEquivocation = errors.New("the originator signed two envelopes under one sequence id")
	// ErrNoInbox means that no inbox has the given id or member.
	ErrNoInbox = errors.New("no such inbox")
)

// Config configures a Client. Only Chain is required for reading.
type Config struct {
	// Chain is a connection to the chain that registers the nodes, such as a
	// *chain.Client. The nodes' keys come from there, never from the nodes.
	Chain gogogrpc.ClientConn
	// Audit compares each commit and identity update that is read with the
	// chain's own copy, at the cost of one query for each.
	Audit bool

	// Gateway is the URL of a gateway that pays for publishes, and Token what it asks of clients, if anything.
	Gateway, Token string
	// Payer, if set, pays nodes directly, and Gateway is not used.
	Payer *ecdsa.PrivateKey

	// Node is the id of the node to read from while it works. With 0 one is chosen at random.
	Node uint32
	// TLS is for https URLs. With nil the system's authorities are trusted.
	TLS *tls.Config
	// Timeout is how long a node has to begin an answer, and how long that may then
	// stand still, before the node counts as unresponsive: 30 seconds by default.
	Timeout time.Duration
	// SlowAfter is how long it has to begin the answer to a read before it counts
	// as slow: 10 seconds by default. Time that the link takes is not held against it.
	SlowAfter time.Duration
	// OnReport, if set, sees each report that the client submits. It may be called concurrently.
	OnReport func(*misbehavior.Report)
}

// Client is safe for concurrent use.
type Client struct {
	cfg     Config
	gateway payerapi.PayerApiClient

	mu      sync.Mutex
	conns   map[string]*grpc.ClientConn // by URL; nil once closed
	nodes   []*node                     // all that are registered, in order of id
	listed  time.Time
	reading uint32 // the node that reads try first

	// publishing counts the bytes of the publishes that are under way.
	publishing atomic.Int64

	witness   *witness
	hearsay   *rate.Limiter
	reporting sync.WaitGroup
	slots     chan struct{} // one token for each report being submitted
}

type node struct {
	registrytypes.Node
	conn *grpc.ClientConn
	api  messageapi.ReplicationApiClient
}

// registryAge is how long a listing of the nodes is used.
const registryAge = 5 * time.Second

// New reads the node registry and returns a client.
func New(ctx context.Context, cfg Config) (*Client, error) {
	if cfg.Chain == nil {
		return nil, errors.New("a messaging client needs a connection to the chain, for the node registry")
	}
	if cfg.Timeout <= 0 {
		cfg.Timeout = 30 * time.Second
	}
	if cfg.SlowAfter <= 0 {
		cfg.SlowAfter = 10 * time.Second
	}
	c := &Client{
		cfg: cfg, conns: map[string]*grpc.ClientConn{}, reading: cfg.Node,
		witness: newWitness(), hearsay: rate.NewLimiter(1, 10), slots: make(chan struct{}, maxReporting),
	}
	if cfg.Gateway != "" {
		conn, err := c.dial(cfg.Gateway)
		if err != nil {
			return nil, fmt.Errorf("gateway: %w", err)
		}
		c.gateway = payerapi.NewPayerApiClient(conn)
	}
	if err := c.refresh(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	enabled := c.enabled(ctx)
	switch {
	case len(enabled) == 0:
		return nil, errors.Join(errors.New("the chain's registry has no enabled node"), c.Close())
	case cfg.Node == 0:
		c.reading = enabled[rand.IntN(len(enabled))].Id
	case !slices.Contains(c.Nodes(ctx), cfg.Node):
		return nil, errors.Join(fmt.Errorf("node %d is not among the enabled nodes %v", cfg.Node, c.Nodes(ctx)), c.Close())
	}
	return c, nil
}

// Close waits for reports on their way, and closes the connections. Call it after all other calls have returned.
func (c *Client) Close() error {
	c.reporting.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	var errs []error
	for _, conn := range c.conns {
		errs = append(errs, conn.Close())
	}
	c.conns = nil
	return errors.Join(errs...)
}

// Nodes returns the ids of the enabled nodes, in order.
func (c *Client) Nodes(ctx context.Context) []uint32 {
	var ids []uint32
	for _, n := range c.enabled(ctx) {
		ids = append(ids, n.Id)
	}
	return ids
}

func (c *Client) dial(url string) (conn *grpc.ClientConn, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conns == nil {
		return nil, errors.New("the messaging client is closed")
	}
	if conn = c.conns[url]; conn == nil {
		if conn, err = broadcast.Dial(url, c.cfg.TLS); err == nil {
			c.conns[url] = conn
		}
	}
	return conn, err
}

func (c *Client) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, c.cfg.Timeout)
	defer cancel()
	registry, err := broadcast.Registry(ctx, c.cfg.Chain)
	if err != nil {
		return err
	}
	nodes := make([]*node, len(registry))
	for i, entry := range registry {
		conn, err := c.dial(entry.Url)
		if err != nil {
			// Its key must stay known, and one bad entry must not stop the client.
			entry.Enabled = false
		}
		nodes[i] = &node{Node: entry, conn: conn, api: messageapi.NewReplicationApiClient(conn)}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes, c.listed = nodes, time.Now()
	return nil
}

// registered returns all nodes, from a listing that is younger than age if the chain answers.
func (c *Client) registered(ctx context.Context, age time.Duration) []*node {
	c.mu.Lock()
	stale := time.Since(c.listed) > age
	if stale {
		c.listed = time.Now()
	}
	c.mu.Unlock()
	if stale {
		_ = c.refresh(ctx) // the old listing serves while the chain is out of reach
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes
}

func (c *Client) enabled(ctx context.Context) []*node {
	return slices.DeleteFunc(slices.Clone(c.registered(ctx, registryAge)), func(n *node) bool { return !n.Enabled })
}

// find returns the first registered node that matches, looking at the registry again if none does.
func (c *Client) find(ctx context.Context, match func(*node) bool) *node {
	for _, age := range []time.Duration{time.Hour, 0} {
		nodes := c.registered(ctx, age)
		if i := slices.IndexFunc(nodes, match); i >= 0 {
			return nodes[i]
		}
	}
	return nil
}

// readers returns the enabled nodes, starting with the one that reads try first.
func (c *Client) readers(ctx context.Context) []*node {
	nodes := c.enabled(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	first := slices.IndexFunc(nodes, func(n *node) bool { return n.Id >= c.reading })
	return slices.Concat(nodes[max(first, 0):], nodes[:max(first, 0)])
}

// leave moves reads on to the node after n.
func (c *Client) leave(n *node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reading = n.Id + 1
}

// read calls try with one node after another, until it succeeds or the request
// itself is at fault. That takes the word of two nodes, lest one censor a topic.
func (c *Client) read(ctx context.Context, try func(*node) error) error {
	nodes, last, invalid := c.readers(ctx), errors.New("none is enabled"), 0
	for _, n := range nodes {
		err := try(n)
		if ctx.Err() != nil && err != nil {
			return ctx.Err()
		}
		if err == nil || errors.Is(err, errAudit) {
			return err
		}
		last = nodeError{n.Id, err}
		if isInvalid(err) {
			if invalid++; invalid == min(2, len(nodes)) {
				return last
			}
		}
		c.leave(n)
	}
	return fmt.Errorf("%w: %w", ErrNoNode, last)
}
