// Package testnode puts CometBFT's RPC in front of testchain's in-memory
// chains, so that clients and services can be tested on the real app, with real
// headers and proofs, and without processes. A test can also make a node fail
// in ways that a real one does only by chance.
//
// A node has no WebSocket and no gRPC server; tests/e2e covers those.
package testnode

import (
	"context"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
)

const (
	// Patience bounds each wait. It is far above what one takes.
	Patience  = 2 * time.Minute
	blockTime = 50 * time.Millisecond
	// headStart is how long ago a network began. Blocks that a test commits
	// itself move the clock, which must not run ahead of the real one.
	headStart = 5 * time.Minute
)

// Network is a set of nodes with one clock and one lock.
type Network struct {
	t      testing.TB
	mu     sync.Mutex
	chains *testchain.Network
	lag    time.Duration // of the chains' clock behind the real one
}

// NewNetwork returns a network whose nodes stop when the test ends.
func NewNetwork(t testing.TB) *Network {
	n := &Network{t: t, chains: testchain.NewNetwork(), lag: headStart}
	n.chains.Advance(time.Since(n.chains.Now()) - headStart)
	return n
}

// Do runs change while no node makes a block or answers. Touch a node's Chain
// and Faults only inside it.
func (n *Network) Do(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

// CatchUp moves the chains' clock, which starts some minutes late, to the real time.
func (n *Network) CatchUp() { n.Do(func() { n.lag = 0 }) }

// Faults are the ways in which a node misbehaves.
type Faults struct {
	// Halted stops the node's own blocks.
	Halted bool
	// Down makes it hang up on every request.
	Down bool
	// NoIndex turns its transaction index off.
	NoIndex bool
	// LostAnswers is how many more transactions it takes without saying so.
	LostAnswers int
	// Oldest is the height below which it has pruned blocks, validators and its index.
	Oldest int64
	// MaxTxBytes, unless 0, is the size above which its mempool refuses a transaction.
	MaxTxBytes int
	// FailedHeaders is how many more requests for the header of a given height it fails.
	FailedHeaders int
	// Unwanted reports a transaction that the validators leave out. It stays in the
	// mempool, with all behind it, for as long as it passes the check after each block.
	Unwanted func(tx sdk.FeeTx) bool
	// Lie may change any answer.
	Lie func(answer any)
}

// Node serves one chain, and commits a block every 50 ms.
type Node struct {
	*testchain.Chain
	Faults
	URL string
	// Punishes makes it put evidence into a block. A chain whose validators all forge would stop.
	Punishes bool

	network *Network
	mempool [][]byte
	blocks  map[int64]block
	edits   []func(*cmttypes.Header)
}

type block struct {
	txs     cmttypes.Txs
	results *abci.ResponseFinalizeBlock
}

// Start runs a new chain.
func (n *Network) Start(config testchain.Config) *Node {
	node := &Node{network: n, blocks: map[int64]block{}}
	setup := config.Setup
	config.Setup = func(a *app.App) {
		if setup != nil {
			setup(a)
		}
		a.RegisterTxService(client.Context{})
		a.RegisterNodeService(client.Context{}, *serverconfig.DefaultConfig())
		a.SetStreamingManager(storetypes.StreamingManager{ABCIListeners: []storetypes.ABCIListener{indexer{node}}})
	}
	n.Do(func() {
		var err error
		node.Chain, err = n.chains.NewChain(config)
		require.NoError(n.t, err)
		for range 2 { // the first provable header is the third
			require.NoError(n.t, node.Commit())
		}
	})
	server := httptest.NewServer(node.handler())
	node.URL = server.URL
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { node.run(ctx) })
	n.t.Cleanup(func() {
		stop()
		running.Wait()
		server.Close()
	})
	return node
}

func (node *Node) run(ctx context.Context) {
	for n := node.network; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(blockTime):
		}
		n.Do(func() {
			if node.Halted {
				return
			}
			// Each block adds testchain.BlockTime by itself. Time may creep, but never turns back.
			behind := time.Since(n.chains.Now()) - n.lag
			n.chains.Advance(max(behind, time.Millisecond) - testchain.BlockTime)
			if err := node.Commit(); err != nil {
				n.t.Error(err)
			}
		})
	}
}

// Commit makes a block of the mempool. Call it inside Do.
func (node *Node) Commit() error {
	txs := node.mempool
	node.mempool = nil
	var left [][]byte
	if node.Unwanted != nil {
		if i := slices.IndexFunc(txs, func(raw []byte) bool {
			tx, err := node.App.TxConfig.TxDecoder()(raw)
			return err == nil && node.Unwanted(tx.(sdk.FeeTx))
		}); i >= 0 {
			txs, left = txs[:i], txs[i:]
		}
	}
	if _, err := node.Block(txs...); err != nil {
		return err
	}
	for _, tx := range left {
		res, err := node.App.CheckTx(&abci.RequestCheckTx{Tx: tx, Type: abci.CheckTxType_Recheck})
		if err != nil {
			return err
		}
		if res.IsOK() {
			node.mempool = append(node.mempool, tx)
		}
	}
	return nil
}

// LoseMempool forgets the waiting transactions, as a restart does. Call it inside Do.
func (node *Node) LoseMempool() error {
	node.mempool = nil
	return node.Commit()
}

// Waiting returns the number of transactions in the mempool. Call it inside Do.
func (node *Node) Waiting() int { return len(node.mempool) }

// Fork returns the URL of a second node. It has this one's headers so far, and
// from now on each with the edit applied and signed by the same validators.
func (node *Node) Fork(edit func(*cmttypes.Header)) string {
	fork := &Node{Chain: node.Chain, network: node.network, blocks: node.blocks}
	node.network.Do(func() {
		common := node.Height()
		fork.edits = append(fork.edits, func(h *cmttypes.Header) {
			if h.Height > common {
				edit(h)
			}
		})
	})
	server := httptest.NewServer(fork.handler())
	node.network.t.Cleanup(server.Close)
	return server.URL
}

// Client returns a new connection, which is closed when the test ends.
func (node *Node) Client() *chain.Client {
	c, err := chain.New(chain.Config{ChainID: node.ID, RPC: node.URL})
	require.NoError(node.network.t, err)
	node.network.t.Cleanup(func() { c.Close() })
	return c
}

// Send commits a transaction through a client of its own, and fails the test unless it succeeds.
func (node *Node) Send(signer testchain.Account, msgs ...sdk.Msg) *chain.Result {
	t := node.network.t
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	c := node.Client()
	defer c.Close()
	result, err := c.NewSigner(signer.Key).Send(ctx, msgs...)
	require.NoError(t, err)
	return result
}

// Connect joins a zone to a hub as testrelay.Star does.
func (n *Network) Connect(hub, zone *Node) {
	n.Do(func() {
		_, err := testrelay.Star(hub.Chain, zone.Chain)
		require.NoError(n.t, err)
	})
}

// Await waits until condition, which runs inside Do, holds.
func (n *Network) Await(what string, condition func() bool) {
	n.t.Helper()
	require.Eventually(n.t, func() (met bool) {
		n.Do(func() { met = condition() })
		return met
	}, Patience, 20*time.Millisecond, "waiting until %s", what)
}

// indexer records every block, whoever commits it.
type indexer struct{ node *Node }

func (i indexer) ListenFinalizeBlock(_ context.Context, req abci.RequestFinalizeBlock, res abci.ResponseFinalizeBlock) error {
	i.node.blocks[req.Height] = block{txs: cmttypes.ToTxs(slices.Clone(req.Txs)), results: &res}
	return nil
}

func (indexer) ListenCommit(context.Context, abci.ResponseCommit, []*storetypes.StoreKVPair) error {
	return nil
}
