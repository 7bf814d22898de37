package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/history"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/wallets"
	"github.com/missive-zone/missive/services/service"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// minTokenLength keeps a token from being guessed.
	minTokenLength             = 16
	minMemoryMiB, maxMemoryMiB = 32, 1 << 24
	maxCallsPerSecond          = 10_000_000
	maxRate                    = 1_000_000_000
)

func isRate(perSecond float64) bool { return perSecond >= 0 && perSecond <= maxRate }

func isVisible(token string) bool {
	return !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// Config is a gateway's configuration.
type Config struct {
	service.Config
	Listen          string        `toml:"listen" comment:"The address of the API: gRPC, gRPC-Web and JSON."`
	KeyFile         string        `toml:"key_file" path:"true" comment:"The payer's key. It signs envelopes for nodes, and transactions for the chain."`
	RetentionDays   uint32        `toml:"retention_days" comment:"Has no effect. The network has one retention period: see 'missived query registry retention'."`
	PublishTimeout  time.Duration `toml:"publish_timeout" comment:"How long one node may take over a publish before the next is tried.\nIt gets a second more for each 32 KiB under way, unless it falls silent."`
	ReadableTimeout time.Duration `toml:"readable_timeout" comment:"How long an answer waits for a node that cannot serve the envelope yet.\nThat node is then left out until it has caught up."`
	PublicURL       string        `toml:"public_url" comment:"The URL at which apps reach this gateway. With a store, it is given to them in place of the nodes'."`
	Chain           Chain         `toml:"chain" comment:"The chain that holds the registry and orders commits."`
	Storage         Storage       `toml:"storage" comment:"Where the gateway keeps its copy of the logs. With neither dir nor postgres it keeps none,\nlists the nodes, and does not serve the v3 API. Servers behind one URL must share one store."`
	Limits          Limits        `toml:"limits" comment:"What callers may hold."`
	History         History       `toml:"history" comment:"The archives of history sync, which are kept in the store."`
	TLS             TLS           `toml:"tls" comment:"Without a certificate the API is served in the clear."`
	RateLimit       RateLimit     `toml:"rate_limit" comment:"What each client may publish. A client is its token or, without tokens, its address."`
	Wallets         Wallets       `toml:"wallets" comment:"The EVM chains on which it checks a smart contract wallet's new signature for an app on the v3 API."`
	Push            Push          `toml:"push" comment:"The feeds of all new messages, for push servers. They need a store."`
	Anonymous       Anonymous     `toml:"anonymous" comment:"Callers without a token, for SDKs that can send none."`
	Clients         []Client      `toml:"client" comment:"One table for each client. With none, anybody may publish.\nChanges to these, to [anonymous] and to [rate_limit] need no restart."`
}

// Chain says where the chain is.
type Chain struct {
	ID          string `toml:"id" chain:"true"`
	RPC         string `toml:"rpc" chain:"true"`
	GRPC        string `toml:"grpc" chain:"true"`
	GasPrice    string `toml:"gas_price" chain:"true"`
	MaxGasPrice string `toml:"max_gas_price" chain:"true"`
}

// Storage chooses and sizes the store.
type Storage follower.Storage

func (s Storage) named() bool { return s.Dir != "" || s.Postgres != "" }

// Limits bounds what callers may hold.
type Limits struct {
	MemoryMiB       int            `toml:"memory_mib" comment:"Memory for connections, calls and their messages. 0 means 384."`
	MaxConnections  int            `toml:"max_connections" comment:"Open connections. 0 means as many as memory_mib allows: 5,120 for each 384."`
	CallsPerSecond  int            `toml:"calls_per_second" comment:"Calls of any kind from one address, which may save up ten seconds' worth. 0 means no limit."`
	Unlimited       []netip.Prefix `toml:"unlimited" comment:"Networks whose calls are not limited, such as 10.0.0.0/8. They still share memory and time fairly."`
	Proxies         []netip.Prefix `toml:"proxies" comment:"Networks of your proxies and load balancers, which are believed about their clients' addresses.\nEach must send the PROXY protocol, or add the client to forwarded_header."`
	ForwardedHeader string         `toml:"forwarded_header" comment:"The header that those proxies set, such as forwarded or x-real-ip. Empty means x-forwarded-for."`
}

func (l Limits) memoryBytes() int64 {
	return cmp.Or(int64(l.MemoryMiB)<<20, rpcserver.DefaultMemoryBytes)
}

// TLS names the gateway's certificate, and the authorities behind the nodes'.
type TLS struct {
	CertFile string `toml:"cert_file" path:"true" comment:"The certificate chain, in PEM."`
	KeyFile  string `toml:"key_file" path:"true" comment:"Its private key, in PEM."`
	CAFile   string `toml:"ca_file" path:"true" comment:"Authorities to trust for nodes, besides the system's."`
	// AllowCleartext lets apps move to TLS one by one.
	AllowCleartext bool `toml:"allow_cleartext" comment:"With a certificate, also serve clients that do not use TLS, on the same port."`
}

// RateLimit is a token bucket of envelopes.
type RateLimit struct {
	PerSecond float64 `toml:"per_second" comment:"Envelopes a second; each 16 KiB begun counts as one. 0 means no limit."`
	Burst     int     `toml:"burst" comment:"Envelopes at once."`
	// TotalPerSecond alone bounds what the gateway spends: one caller can have many addresses.
	TotalPerSecond float64 `toml:"total_per_second" comment:"The same for all clients together, who can save up a minute of it, or one burst. 0 means no limit."`
}

// DefaultConfig returns the defaults. The key and the chain id have none.
func DefaultConfig() Config {
	return Config{
		Config:          service.DefaultConfig("127.0.0.1:5053"),
		Listen:          "127.0.0.1:5052",
		RetentionDays:   envelope.DefaultRetentionDays,
		PublishTimeout:  10 * time.Second,
		ReadableTimeout: 5 * time.Second,
		Chain:           Chain{RPC: "http://127.0.0.1:26657"},
		RateLimit:       RateLimit{Burst: 1000},
		Storage:         Storage(follower.DefaultStorage),
		History:         History(history.DefaultLimits),
	}
}

// Recommended returns the settings with which a new configuration file begins. Unlike
// the defaults, which older files rely on, they have the gateway serve reads itself.
func (c Config) Recommended() Config {
	c.PublicURL, c.Storage.Dir, c.ReadableTimeout = "http://"+c.Listen, "gateway-data", time.Second
	c.Limits = Limits{
		MemoryMiB: rpcserver.DefaultMemoryBytes >> 20, CallsPerSecond: 2000,
		Unlimited: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
	}
	return c
}

// listsItself reports whether apps that ask for a node are sent to the gateway's copy of the logs.
func (c Config) listsItself() bool { return c.Storage.named() && c.PublicURL != "" }

// readableWait is short wherever apps read from the gateway, as they then need no node in particular.
func (c Config) readableWait() time.Duration {
	if c.listsItself() {
		return min(c.ReadableTimeout, time.Second)
	}
	return c.ReadableTimeout
}

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	switch {
	case c.KeyFile == "":
		return errors.New("key_file is not set: make a key with `missived keyfile new FILE`")
	case c.Chain.ID == "":
		return errors.New("chain.id is not set")
	case c.RetentionDays < envelope.MinRetentionDays || c.RetentionDays > envelope.MaxRetentionDays:
		return fmt.Errorf("retention_days must be from %d to %d, not %d", envelope.MinRetentionDays, envelope.MaxRetentionDays, c.RetentionDays)
	case c.PublishTimeout <= 0 || c.ReadableTimeout <= 0:
		return errors.New("publish_timeout and readable_timeout must be above 0")
	case (c.TLS.CertFile == "") != (c.TLS.KeyFile == ""):
		return errors.New("tls.cert_file and tls.key_file must be set together")
	case !isRate(c.RateLimit.PerSecond) || !isRate(c.RateLimit.TotalPerSecond):
		return fmt.Errorf("rate_limit.per_second and rate_limit.total_per_second must be from 0 to %d", maxRate)
	case c.RateLimit.Burst < 1:
		return errors.New("rate_limit.burst must be at least 1")
	case c.Limits.MemoryMiB != 0 && (c.Limits.MemoryMiB < minMemoryMiB || c.Limits.MemoryMiB > maxMemoryMiB):
		return fmt.Errorf("limits.memory_mib must be from %d to %d, not %d", minMemoryMiB, maxMemoryMiB, c.Limits.MemoryMiB)
	case c.Limits.CallsPerSecond < 0 || c.Limits.CallsPerSecond > maxCallsPerSecond:
		return fmt.Errorf("limits.calls_per_second must be from 0 to %d, not %d", maxCallsPerSecond, c.Limits.CallsPerSecond)
	}
	if err := cmp.Or(rpcserver.CheckConnections(c.Limits.MaxConnections, c.Limits.memoryBytes()), rpcserver.CheckProxies(c.Limits.Proxies, c.Limits.ForwardedHeader)); err != nil {
		return err
	}
	if c.listsItself() {
		if err := registrytypes.ValidateURL(c.PublicURL); err != nil {
			return fmt.Errorf("public_url: %w", err)
		}
	}
	if c.Storage.named() {
		if err := cmp.Or(follower.Storage(c.Storage).Validate(), history.Limits(c.History).Validate()); err != nil {
			return err
		}
	}
	if err := cmp.Or(wallets.Config(c.Wallets).Validate(), c.Push.validate()); err != nil {
		return err
	}
	return cmp.Or(c.validateAccess(), chain.SettingsOf(c.Chain).Validate())
}
