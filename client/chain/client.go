package chain

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cosmos/cosmos-sdk/codec"
)

// maxResponseBytes bounds one answer. The largest honest one is a full block in JSON.
const maxResponseBytes = 256 << 20

// Config says where a chain's nodes are.
type Config struct {
	// ChainID is the chain that the nodes must serve. Dial fills it in when empty.
	ChainID string
	// RPC is the URL of a node's CometBFT RPC server, such as http://127.0.0.1:26657.
	// It may list several in order of preference: see SplitAddresses.
	RPC string
	// GRPC is a node's gRPC address, as host:port, or https://host:port for TLS. It may
	// list several, in the order of RPC. Without one that works, queries go over RPC,
	// where they wait for the block being executed.
	GRPC string
	// GasPrice is what a signer pays for a unit of gas, such as 0.001umsv.
	// Without it the signer pays the node's minimum.
	GasPrice string
	// MaxGasPrice is the most that a signer pays. With it the price follows the
	// node's minimum upwards, and rises whenever a transaction expires unincluded.
	MaxGasPrice string
}

// Validate checks the form of the addresses and of the gas prices.
func (cfg Config) Validate() error {
	if _, err := parseRPC(cfg.RPC); err != nil {
		return err
	}
	if _, err := parseGRPC(cfg.GRPC); err != nil {
		return err
	}
	_, err := cfg.pricing()
	return err
}

// Client is a connection to a chain, through the best of its configured nodes. It
// reconnects by itself and is safe for concurrent use. Pass it to any generated NewQueryClient.
type Client struct {
	cfg       Config
	pricing   pricing
	cdc       *codec.ProtoCodec
	transport *http.Transport
	rpc       *rpchttp.HTTP

	nodes    nodes
	watching sync.Once
	socket   atomic.Pointer[socket]

	blocks     blockFeed
	validators validatorCache
	schedule   atomic.Pointer[knownSchedule]
	refreshing sync.Once

	mu      sync.Mutex // orders spawn and Close
	cancels map[*context.CancelFunc]struct{}
	closed  chan struct{}
	tasks   sync.WaitGroup
}

// New returns a client without contacting a node, for a service that must
// start while its chain is down. It needs cfg.ChainID.
func New(cfg Config, registrars ...Registrar) (*Client, error) {
	if cfg.ChainID == "" {
		return nil, errors.New("the chain id is missing")
	}
	return newClient(cfg, registrars)
}

// Dial returns a client once a node has answered for the right chain.
func Dial(ctx context.Context, cfg Config, registrars ...Registrar) (*Client, error) {
	c, err := newClient(cfg, registrars)
	if err != nil {
		return nil, err
	}
	if c.cfg.ChainID, err = c.servedChain(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.nodes.mu.Lock()
	defer c.nodes.mu.Unlock()
	c.nodes.chainID = c.cfg.ChainID
	return c, nil
}

// NewRPC returns Client.RPC alone, for a program that is built on CometBFT's client. It
// contacts no node yet, and holds its connections until ctx ends. The chain id may be empty.
func NewRPC(ctx context.Context, chainID, addresses string) (*rpchttp.HTTP, error) {
	c, err := newRPCClient(Config{ChainID: chainID, RPC: addresses})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { c.Close() })
	return c.rpc, nil
}

func newRPCClient(cfg Config) (*Client, error) {
	urls, err := parseRPC(cfg.RPC)
	if err != nil {
		return nil, err
	}
	c := &Client{
		cfg:     cfg,
		nodes:   nodes{timing: defaultTiming, chainID: cfg.ChainID},
		cancels: map[*context.CancelFunc]struct{}{},
		closed:  make(chan struct{}),
		transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DisableCompression:  true,
			MaxIdleConnsPerHost: 64,
			// Calls over TLS share one connection, which a call that is given up does not close.
			HTTP2:           &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: pingAfter},
			IdleConnTimeout: 5 * time.Second, // below the node's own, which would fail a request in flight
		},
	}
	c.SetLogger(slog.New(slog.DiscardHandler))
	for _, u := range urls {
		c.nodes.rpc.list = append(c.nodes.rpc.list, newEndpoint(u))
	}
	c.nodes.current = c.nodes.rpc.list[0]
	// Only the subscriptions of CometBFT's client go to this address.
	first := *urls[0]
	first.Path, first.RawPath, first.RawQuery = strings.TrimSuffix(first.Path, "/"), "", ""
	if c.rpc, err = rpchttp.NewWithClient(first.String(), "/websocket", &http.Client{Transport: rpcTransport{c}}); err != nil {
		return nil, fmt.Errorf("CometBFT's client refuses the RPC address of %s", c.host()) // Its error has the password.
	}
	return c, nil
}

func newClient(cfg Config, registrars []Registrar) (*Client, error) {
	c, err := newRPCClient(cfg)
	if err != nil {
		return nil, err
	}
	urls, err := parseGRPC(cfg.GRPC)
	if err != nil {
		return nil, err
	}
	if c.pricing, err = cfg.pricing(); err != nil {
		return nil, err
	}
	if c.cdc, err = NewCodec(registrars...); err != nil {
		return nil, err
	}
	for _, u := range urls {
		e := newEndpoint(u)
		if err := c.dialGRPC(e); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		c.nodes.grpc.list = append(c.nodes.grpc.list, e)
	}
	return c, nil
}

// SetLogger makes the client log when it leaves a node, and when a transaction expires.
func (c *Client) SetLogger(log *slog.Logger) { c.nodes.log.Store(log) }

// ChainID returns the chain that the client talks to.
func (c *Client) ChainID() string { return c.cfg.ChainID }

// Codec returns the client's codec.
func (c *Client) Codec() *codec.ProtoCodec { return c.cdc }

// RPC returns the CometBFT client, for calls that this package does not wrap. They go
// to the best node, as all others do. Its subscriptions know only the first address.
func (c *Client) RPC() *rpchttp.HTTP { return c.rpc }

// Ping checks that a node answers, and that it serves the client's chain.
func (c *Client) Ping(ctx context.Context) error {
	_, err := c.servedChain(ctx)
	return err
}

func (c *Client) servedChain(ctx context.Context) (string, error) {
	status, err := c.rpc.Status(ctx)
	if err != nil {
		return "", c.rpcError(err)
	}
	served := status.NodeInfo.Network
	if c.cfg.ChainID != "" && served != c.cfg.ChainID {
		return "", fmt.Errorf("%w: the node at %s serves %q, not %q", ErrWrongChain, c.host(), served, c.cfg.ChainID)
	}
	return served, nil
}

// spawn runs task until it returns or the client closes, and reports whether it started.
func (c *Client) spawn(task func(context.Context)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cancels == nil {
		return false
	}
	ctx, cancel := context.WithCancel(context.Background())
	c.cancels[&cancel] = struct{}{}
	c.tasks.Go(func() {
		task(ctx)
		cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.cancels, &cancel)
	})
	return true
}

// Close releases the connections. Whoever waits on the client gets ErrClosed.
func (c *Client) Close() error {
	c.mu.Lock()
	cancels := c.cancels
	c.cancels = nil
	c.mu.Unlock()
	if cancels == nil {
		return nil
	}
	close(c.closed)
	c.SetLogger(slog.New(slog.DiscardHandler)) // What fails from now on is no news.
	for cancel := range cancels {
		(*cancel)()
	}
	c.tasks.Wait()
	c.transport.CloseIdleConnections()
	var err error
	for _, e := range c.nodes.grpc.list {
		err = errors.Join(err, e.grpc.Close())
	}
	return err
}

// pause waits for d, or until ctx ends.
func pause(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return nil
	}
}
