// Package billing is the part of a broadcast node that charges payers (XIP-49 §3.1.2).
//
// It stamps a fee on each envelope that the node originates, refuses a payer
// whose deposit does not cover all that it owes, and settles every
// originator's log on chain, range by range, with the signatures of a majority
// of nodes.
//
// It stores nothing of its own. What a payer owes is always the sum over the
// node's copy of the logs beyond the chain's settlement cursors, so no crash
// can lose a fee or count one twice.
package billing

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"log/slog"
	"sync"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// Store is the node's copy of the logs.
type Store interface {
	Heads(ctx context.Context) (map[uint32]store.Head, error)
	Query(ctx context.Context, q store.Query) (store.Page, error)
}

// Chain answers queries, and fails one that makes no progress. A *chain.Client is one.
type Chain interface {
	grpc.ClientConnInterface
	ChainID() string
}

// Signer sends transactions and waits for their results. A *chain.Signer is one.
type Signer interface {
	Address() string
	Send(ctx context.Context, msgs ...sdk.Msg) (*chain.Result, error)
}

// Config is what a node gives its Biller. Only Log, Metrics and Peers may be nil.
type Config struct {
	NodeID uint32
	// Key is the node's registered key.
	Key    *ecdsa.PrivateKey
	Store  Store
	Chain  Chain
	Signer Signer
	// Dial returns a connection to a peer. The Biller does not close it.
	Dial    func(nodeID uint32) (grpc.ClientConnInterface, error)
	Log     *slog.Logger
	Metrics prometheus.Registerer
	// Peers lists the other enabled nodes, with which Reserve shares a payer's funds.
	Peers func() []uint32
	// Patience is how long Reserve waits for a peer's answer, if most come quickly. Zero means a second.
	Patience time.Duration
}

// Biller charges for one node. It is safe for concurrent use.
type Biller struct {
	cfg     Config
	payers  payertypes.QueryClient
	nodes   nodeCache
	metrics metrics

	// wake asks for a refresh ahead of time.
	wake chan struct{}
	// recomputing bounds the peers' reports that are recomputed at once.
	recomputing chan struct{}
	// unapplied belongs to follow.
	unapplied changes
	// stale is why the books have not been refreshed for a while.
	stale task.Condition

	mu     sync.Mutex
	books  books
	shares shares
	// afterRefresh is run, with mu held, when the books have had a refresh that has not begun yet.
	afterRefresh []func()
	// refreshed is closed once a refresh that has not begun yet has ended.
	refreshed chan struct{}
}

// New returns a Biller, which refuses to stamp until Run has read the chain.
func New(cfg Config) (*Biller, error) {
	if cfg.NodeID == 0 || cfg.Key == nil || cfg.Store == nil || cfg.Chain == nil || cfg.Signer == nil || cfg.Dial == nil {
		return nil, errors.New("billing needs a node id, a key, a store, a chain, a signer and a way to dial peers")
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	if cfg.Peers == nil {
		cfg.Peers = func() []uint32 { return nil }
	}
	return &Biller{
		cfg:         cfg,
		payers:      payertypes.NewQueryClient(cfg.Chain),
		nodes:       nodeCache{registry: registrytypes.NewQueryClient(cfg.Chain)},
		metrics:     newMetrics(cfg.Metrics),
		wake:        make(chan struct{}, 1),
		recomputing: make(chan struct{}, logsAtOnce),
		books:       newBooks(),
		shares:      shares{open: map[common.Address]*reserved{}},
		refreshed:   make(chan struct{}),
	}, nil
}

// Run follows the chain and the logs, and settles, until ctx ends. It retries
// every failure, so it returns nil.
func (b *Biller) Run(ctx context.Context) error {
	var loops sync.WaitGroup
	loops.Go(func() { b.follow(ctx) })
	loops.Go(func() { b.settleForever(ctx) })
	loops.Go(func() { b.claimForever(ctx) })
	loops.Wait()
	return nil
}

// Ready returns an error until the Biller knows what each payer owes.
func (b *Biller) Ready() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.books.ready()
}

// Stale returns an error while deposits, and spending on other nodes, go unseen.
func (b *Biller) Stale() error { return b.stale.Get() }

// Register adds the service missive.payer.v1.Billing to the node's server.
func (b *Biller) Register(registrar grpc.ServiceRegistrar) {
	payertypes.RegisterBillingServer(registrar, server{b})
}
