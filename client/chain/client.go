package chain

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cosmos/cosmos-sdk/codec"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

const (
	// requestTimeout bounds one call to a node, so a silent one cannot hold a caller.
	requestTimeout = 30 * time.Second
	// maxResponseBytes bounds one answer. The largest honest one is a full block in JSON.
	maxResponseBytes = 256 << 20
)

// Config says where a chain's node is.
type Config struct {
	// ChainID is the chain that the node must serve. Dial fills it in when empty.
	ChainID string
	// RPC is the URL of the node's CometBFT RPC server, such as http://127.0.0.1:26657.
	RPC string
	// GRPC is the node's gRPC address, as host:port, or https://host:port for TLS.
	// Without it queries go over RPC, where they wait for the block being executed.
	GRPC string
	// GasPrice is what a signer pays for a unit of gas, such as 0.001umsv.
	// Without it the signer pays the node's minimum.
	GasPrice string
}

// Validate checks the form of the addresses and of the gas price.
func (cfg Config) Validate() error {
	if _, err := parseRPC(cfg.RPC); err != nil {
		return err
	}
	if cfg.GRPC != "" {
		if _, _, err := parseGRPC(cfg.GRPC); err != nil {
			return err
		}
	}
	if cfg.GasPrice != "" {
		if _, err := parseGasPrice(cfg.GasPrice); err != nil {
			return err
		}
	}
	return nil
}

func parseRPC(address string) (*url.URL, error) {
	address = strings.TrimSpace(address)
	full := address
	if !strings.Contains(full, "://") {
		full = "http://" + full
	}
	u, err := url.Parse(strings.TrimSuffix(full, "/"))
	if err == nil && u.Scheme == "tcp" {
		u.Scheme = "http"
	}
	if err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") {
		return nil, fmt.Errorf("RPC address %q is not a URL such as http://127.0.0.1:26657", address)
	}
	return u, nil
}

func parseGRPC(address string) (string, credentials.TransportCredentials, error) {
	target, secure := strings.CutPrefix(strings.TrimSpace(address), "https://")
	target = strings.TrimSuffix(strings.TrimPrefix(target, "http://"), "/")
	if host, port, err := net.SplitHostPort(target); err != nil || host == "" || port == "" {
		return "", nil, fmt.Errorf("gRPC address %q is not a host and port such as 127.0.0.1:9090", address)
	}
	if secure {
		return target, credentials.NewTLS(&tls.Config{MinVersion: tls.VersionTLS12}), nil
	}
	return target, insecure.NewCredentials(), nil
}

// Client is a connection to one node. It reconnects by itself and is safe for
// concurrent use. Pass it to any generated NewQueryClient.
type Client struct {
	cfg       Config
	url       *url.URL
	cdc       *codec.ProtoCodec
	transport *http.Transport
	rpc       *rpchttp.HTTP
	grpc      *grpc.ClientConn // nil when queries go over RPC

	blocks     blockFeed
	validators validatorCache
	schedule   atomic.Pointer[knownSchedule]

	mu      sync.Mutex // orders spawn and Close
	cancels map[*context.CancelFunc]struct{}
	closed  chan struct{}
	tasks   sync.WaitGroup
}

// New returns a client without contacting the node, for a service that must
// start while its chain is down. It needs cfg.ChainID.
func New(cfg Config, registrars ...Registrar) (*Client, error) {
	if cfg.ChainID == "" {
		return nil, errors.New("the chain id is missing")
	}
	return newClient(cfg, registrars)
}

// Dial returns a client once the node has answered for the right chain.
func Dial(ctx context.Context, cfg Config, registrars ...Registrar) (*Client, error) {
	c, err := newClient(cfg, registrars)
	if err != nil {
		return nil, err
	}
	if c.cfg.ChainID, err = c.servedChain(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func newClient(cfg Config, registrars []Registrar) (*Client, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	c := &Client{
		cfg:     cfg,
		cancels: map[*context.CancelFunc]struct{}{},
		closed:  make(chan struct{}),
		transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DisableCompression:  true,
			MaxIdleConnsPerHost: 16,
			IdleConnTimeout:     5 * time.Second, // below the node's own, which would fail a request in flight
		},
	}
	var err error
	if c.url, err = parseRPC(cfg.RPC); err != nil {
		return nil, err
	}
	if c.cdc, err = NewCodec(registrars...); err != nil {
		return nil, err
	}
	httpClient := &http.Client{
		Transport:     boundedTransport{c.transport},
		Timeout:       requestTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if c.rpc, err = rpchttp.NewWithClient(c.url.String(), "/websocket", httpClient); err != nil {
		return nil, err
	}
	if cfg.GRPC == "" {
		return c, nil
	}
	target, creds, err := parseGRPC(cfg.GRPC)
	if err != nil {
		return nil, err
	}
	c.grpc, err = grpc.NewClient("passthrough:///"+target,
		grpc.WithTransportCredentials(creds),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(c.cdc.GRPCCodec()), grpc.MaxCallRecvMsgSize(maxResponseBytes)),
		// The default backoff grows to two minutes, long after a restarted node is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: requestTimeout,
		}))
	if err != nil {
		return nil, err
	}
	return c, nil
}

type boundedTransport struct{ http.RoundTripper }

func (t boundedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := t.RoundTripper.RoundTrip(req)
	if err == nil {
		res.Body = http.MaxBytesReader(nil, res.Body, maxResponseBytes)
	}
	return res, err
}

// ChainID returns the chain that the client talks to.
func (c *Client) ChainID() string { return c.cfg.ChainID }

// Codec returns the client's codec.
func (c *Client) Codec() *codec.ProtoCodec { return c.cdc }

// RPC returns the CometBFT client, for calls that this package does not wrap.
func (c *Client) RPC() *rpchttp.HTTP { return c.rpc }

// Ping checks that the node answers, and that it serves the client's chain.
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
		return "", fmt.Errorf("%w: the node at %s serves %q, not %q", ErrWrongChain, c.url.Host, served, c.cfg.ChainID)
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
	for cancel := range cancels {
		(*cancel)()
	}
	c.tasks.Wait()
	c.transport.CloseIdleConnections()
	if c.grpc != nil {
		return c.grpc.Close()
	}
	return nil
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
