package node

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/service"
)

// Config is a node's configuration.
type Config struct {
	service.Config
	Listen             string   `toml:"listen" comment:"The address of the API: gRPC, gRPC-Web and JSON."`
	KeyFile            string   `toml:"key_file" path:"true" comment:"The node's key, whose public half is in the registry. Its account pays for the node's transactions."`
	ReadOnly           bool     `toml:"read_only" comment:"Copy and serve the network's envelopes, but take no publishes. This needs no key and no registration."`
	RefuseStaleCommits bool     `toml:"refuse_stale_commits" comment:"Answer 409 to a group payload that does not depend on the group's latest commit.\nThe XMTP SDK does not recover from that answer."`
	Restored           bool     `toml:"restored" comment:"Set this for the first start on a copy of the store that 'missived node restore' did not make. The node then hears from every peer before it publishes."`
	RecoverWithout     []uint32 `toml:"recover_without" comment:"Peers that a starting node need not hear from before it publishes.\nIf one of them alone holds the end of this node's log, this node will be disabled for signing it twice."`
	Chain              Chain    `toml:"chain" comment:"The chain that holds the registry and orders commits, through a full node that you trust."`
	Storage            Storage  `toml:"storage" comment:"Where envelopes are kept."`
	TLS                TLS      `toml:"tls" comment:"Without a certificate the API is served in the clear."`
	Limits             Limits   `toml:"limits" comment:"What callers may hold."`
	Wallets            Wallets  `toml:"wallets" comment:"The EVM chains on which the node checks smart contract wallets, and attests to their signatures."`
}

// Chain says where the chain is.
type Chain struct {
	ID          string        `toml:"id" chain:"true"`
	RPC         string        `toml:"rpc" chain:"true"`
	GRPC        string        `toml:"grpc" chain:"true"`
	GasPrice    string        `toml:"gas_price" chain:"true"`
	MaxGasPrice string        `toml:"max_gas_price" chain:"true"`
	MaxBlockAge time.Duration `toml:"max_block_age" comment:"Refuse publishes while the latest block is older than this. 0 turns the check off."`
}

// Storage chooses and sizes the store.
type Storage struct {
	Dir        string `toml:"dir" path:"true" comment:"The folder of the embedded store."`
	Postgres   string `toml:"postgres" comment:"A PostgreSQL URL, to use in place of the embedded store. Servers that share it are one node.\nSet MISSIVE_NODE_STORAGE_POSTGRES to keep its password out of this file."`
	CacheMiB   int    `toml:"cache_mib" comment:"The embedded store's memory for caching and write buffers."`
	MinFreeMiB int    `toml:"min_free_mib" comment:"The embedded store stops writing while its disk has less room than this."`
}

// TLS names the node's certificate, and the authorities behind its peers'.
type TLS struct {
	CertFile string `toml:"cert_file" path:"true" comment:"The certificate chain, in PEM. A renewed one is picked up without a restart."`
	KeyFile  string `toml:"key_file" path:"true" comment:"Its private key, in PEM."`
	CAFile   string `toml:"ca_file" path:"true" comment:"Authorities to trust for peers, besides the system's."`
}

// Limits bounds what callers may hold.
type Limits struct {
	MemoryMiB       int            `toml:"memory_mib" comment:"Memory for connections, calls and their messages. Excess is refused at once."`
	MaxConnections  int            `toml:"max_connections" comment:"Open connections. 0 means as many as memory_mib allows: 5,120 for each 384."`
	StallTimeout    time.Duration  `toml:"stall_timeout" comment:"How long a caller may take to send 64 KiB of a request, or to read as much of a subscription."`
	CallsPerSecond  int            `toml:"calls_per_second" comment:"Calls from one address, which may save up ten seconds' worth. Peers are not limited. 0 turns the limit off."`
	Unlimited       []netip.Prefix `toml:"unlimited" comment:"Networks whose calls are not limited, such as 10.0.0.0/8. List your gateways. They still share memory and time fairly."`
	Proxies         []netip.Prefix `toml:"proxies" comment:"Networks of your proxies and load balancers, which are believed about their clients' addresses.\nEach must send the PROXY protocol, or add the client to forwarded_header."`
	ForwardedHeader string         `toml:"forwarded_header" comment:"The header that those proxies set, such as forwarded or x-real-ip. Empty means x-forwarded-for."`
}

// The least memory with which the largest message can still be published.
const (
	minMemoryMiB = 32
	maxMiB       = 1 << 24
)

const maxCallsPerSecond = 10_000_000

// DefaultConfig returns the defaults. The key and the chain id have none.
func DefaultConfig() Config {
	return Config{
		Config:  service.DefaultConfig("127.0.0.1:5051"),
		Listen:  "127.0.0.1:5050",
		Chain:   Chain{RPC: "http://127.0.0.1:26657", MaxBlockAge: time.Minute},
		Storage: Storage{Dir: "node-data", CacheMiB: follower.DefaultStorage.CacheMiB, MinFreeMiB: follower.DefaultStorage.MinFreeMiB},
		Limits: Limits{
			MemoryMiB: rpcserver.DefaultMemoryBytes >> 20, StallTimeout: rpcserver.DefaultStallTimeout,
			CallsPerSecond: 2000, Unlimited: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		},
	}
}

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	switch {
	case c.KeyFile == "" && !c.ReadOnly:
		return errors.New("key_file is not set: make a key with `missived keyfile new FILE`, or set read_only")
	case c.Listen == "":
		return errors.New("listen is not set")
	case c.Chain.ID == "":
		return errors.New("chain.id is not set")
	case c.Chain.MaxBlockAge < 0:
		return errors.New("chain.max_block_age must not be negative")
	case c.Storage.Dir == "" && c.Storage.Postgres == "":
		return errors.New("storage.dir is not set")
	case (c.TLS.CertFile == "") != (c.TLS.KeyFile == ""):
		return errors.New("tls.cert_file and tls.key_file must be set together")
	case c.Limits.MemoryMiB < minMemoryMiB || c.Limits.MemoryMiB > maxMiB:
		return fmt.Errorf("limits.memory_mib must be from %d to %d, not %d", minMemoryMiB, maxMiB, c.Limits.MemoryMiB)
	case c.Limits.CallsPerSecond < 0 || c.Limits.CallsPerSecond > maxCallsPerSecond:
		return fmt.Errorf("limits.calls_per_second must be from 0 to %d, not %d", maxCallsPerSecond, c.Limits.CallsPerSecond)
	case c.Limits.StallTimeout < time.Second:
		return errors.New("limits.stall_timeout must be at least 1s")
	}
	return cmp.Or(
		rpcserver.CheckConnections(c.Limits.MaxConnections, int64(c.Limits.MemoryMiB)<<20), rpcserver.CheckProxies(c.Limits.Proxies, c.Limits.ForwardedHeader),
		follower.Storage(c.Storage).Validate(), c.Wallets.Validate(), chain.SettingsOf(c.Chain).Validate(),
	)
}

// timing holds the protocol's periods, which only tests change.
type timing struct {
	follower.Timing
	// heartbeat is the pause between frames on a client's idle subscription,
	// and peerHeartbeat on a stream of whole logs or of the cursor.
	heartbeat, peerHeartbeat time.Duration
	// dependency is how long a publish waits for what it depends on to arrive.
	dependency time.Duration
	// release is how long a publish waits for enough nodes to hold it, unless much is on its way. It is below a gateway's publish_timeout.
	release time.Duration
	// clock is the pause between comparisons of the clock with the network's.
	clock time.Duration
	// newcomer is how long a node with no reason to doubt its log waits for silent peers.
	newcomer time.Duration
	// settle is how long peers get to store what they have received of a lost log.
	settle time.Duration
	// intend is the biller's patience with a peer.
	intend time.Duration
}

var defaultTiming = timing{
	Timing: follower.DefaultTiming, heartbeat: readapi.Heartbeat, peerHeartbeat: readapi.PeerHeartbeat,
	dependency: time.Second, release: 8 * time.Second, clock: 2 * time.Second, newcomer: 10 * time.Second, settle: 2 * time.Second,
}
