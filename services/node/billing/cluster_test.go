package billing_test

import (
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

var (
	admin   = testchain.Admin
	nodeIDs = []uint32{100, 200, 300}
)

// sharedChain lets several Billers use one in-memory chain, as admin.
type sharedChain struct {
	grpc.ClientConnInterface
	mu    sync.Mutex
	chain *testchain.Chain
	// While it is halted, the transactions of nodes' accounts wait in the mempool.
	halted  bool
	mempool []func()
	looks   atomic.Uint64
}

// LatestBlock makes the block that a running chain would have made meanwhile.
func (s *sharedChain) LatestBlock(context.Context) (_ int64, _ time.Time, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.looks.Add(1); !s.halted {
		_, err = s.chain.Block()
	}
	return s.chain.App.LastBlockHeight(), time.Time{}, err
}

func (s *sharedChain) resume() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, deliver := range s.mempool {
		deliver()
	}
	s.halted, s.mempool = false, nil
}

func (s *sharedChain) ChainID() string { return s.chain.ID }
func (s *sharedChain) Address() string { return admin.String() }

func (s *sharedChain) Invoke(ctx context.Context, method string, request, reply any, _ ...grpc.CallOption) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.chain.Conn().Invoke(ctx, method, request, reply)
}

func (s *sharedChain) Send(_ context.Context, msgs ...sdk.Msg) (*chain.Result, error) {
	return nil, s.sendAs(admin, msgs...)
}

func (s *sharedChain) sendAs(signer testchain.Account, msgs ...sdk.Msg) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.chain.Deliver(signer, msgs...)
	return err
}

// cluster is three Billers, each with its own store and gRPC server.
type cluster struct {
	*sharedChain
	t      *testing.T
	stores map[uint32]store.Store
	signer billing.Signer
	// signers, if set, gives each node its own.
	signers map[uint32]billing.Signer
	// link, if set, stands between each node and a peer.
	link func(to uint32, request any) error

	nodesMu sync.Mutex
	nodes   map[uint32]*node
}

type node struct {
	*billing.Biller
	conn *grpc.ClientConn
	stop func()
}

// newCluster starts no node yet. Reports are due after interval seconds.
func newCluster(t *testing.T, rates payertypes.Rates, interval uint64) *cluster {
	t.Parallel()
	network := testchain.NewNetwork()
	// The rates are older than any envelope, a lapsed one included.
	network.Advance(time.Since(network.Now()) - 40*24*time.Hour)
	hub, err := network.NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	c := &cluster{sharedChain: &sharedChain{chain: hub}, t: t, stores: map[uint32]store.Store{}, nodes: map[uint32]*node{}}
	c.signer = c
	msgs := []sdk.Msg{
		&payertypes.MsgSetRates{Authority: admin.String(), Rates: rates},
		&payertypes.MsgSetCharging{Authority: admin.String(), Charging: true},
		&payertypes.MsgSetSchedule{Authority: admin.String(), WithdrawalDelaySeconds: 86400, ReportIntervalSeconds: interval},
	}
	for _, id := range nodeIDs {
		msgs = append(msgs, &registrytypes.MsgAddNode{
			Authority: admin.String(), Owner: testchain.Bob.String(), PublicKey: payloads.PublicKey(payloads.Key(id)), Url: "http://node",
		})
		logs, err := pebblestore.Open("data", pebblestore.Options{FS: vfs.NewMem()})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, logs.Close()) })
		c.stores[id] = logs
	}
	require.NoError(t, c.sendAs(admin, msgs...))
	return c
}

func (c *cluster) newBiller(id uint32) *billing.Biller {
	biller, err := billing.New(billing.Config{NodeID: id, Key: payloads.Key(id), Store: c.stores[id], Chain: c, Signer: cmp.Or(c.signers[id], c.signer), Dial: c.dial})
	require.NoError(c.t, err)
	return biller
}

// start runs new Billers on the nodes' old stores.
func (c *cluster) start(ids ...uint32) {
	for _, id := range ids {
		biller, listener := c.newBiller(id), bufconn.Listen(1<<20)
		wire := codec.NewProtoCodec(c.chain.App.Registry).GRPCCodec()
		server := grpc.NewServer(grpc.ForceServerCodec(wire), grpc.WaitForHandlers(true))
		biller.Register(server)
		conn, err := grpc.NewClient("passthrough:///node", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithDefaultCallOptions(grpc.ForceCodec(wire)),
			grpc.WithUnaryInterceptor(func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
				if c.link != nil {
					if err := c.link(id, request); err != nil {
						return err
					}
				}
				return invoke(ctx, method, request, reply, conn, opts...)
			}),
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
		require.NoError(c.t, err)

		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() { _ = server.Serve(listener) })
		running.Go(func() { assert.NoError(c.t, biller.Run(ctx)) })
		stop := func() { cancel(); server.Stop(); running.Wait(); conn.Close() }
		c.t.Cleanup(stop)
		c.nodesMu.Lock()
		c.nodes[id] = &node{biller, conn, stop}
		c.nodesMu.Unlock()
		c.eventually(func(t *assert.CollectT) { require.NoError(t, biller.Ready()) })
	}
}

func (c *cluster) dial(id uint32) (grpc.ClientConnInterface, error) {
	c.nodesMu.Lock()
	defer c.nodesMu.Unlock()
	if c.nodes[id] == nil {
		return nil, status.Error(codes.Unavailable, "the node is down")
	}
	return c.nodes[id].conn, nil
}

func (c *cluster) eventually(check func(*assert.CollectT)) {
	c.t.Helper()
	require.EventuallyWithT(c.t, check, 2*time.Minute, 20*time.Millisecond)
}

func (c *cluster) deposit(coins int64, payers ...common.Address) {
	var msgs []sdk.Msg
	for _, payer := range payers {
		msgs = append(msgs, &payertypes.MsgDeposit{Depositor: admin.String(), Payer: payer.Hex(), Amount: c.chain.Coin(coins)})
	}
	require.NoError(c.t, c.sendAs(admin, msgs...))
}

// publish does what a node does: it stamps one envelope for each payer, stores
// them and replicates them. It returns their fees.
func (c *cluster) publish(id uint32, at time.Time, payers ...common.Address) (base, congestion uint64, err error) {
	if err := c.nodes[id].Admit(c.t.Context(), payers[0]); err != nil {
		return 0, 0, err
	}
	var envelopes []store.Envelope
	err = c.stores[id].Originate(c.t.Context(), id, func(head store.Head) ([]store.Envelope, error) {
		items := make([]billing.Item, len(payers))
		for i, payer := range payers {
			items[i] = billing.Item{Sequence: head.Sequence + 1 + uint64(i), TimeNS: at.UnixNano() + int64(i), Payer: payer, Size: 100}
		}
		if err := c.nodes[id].Stamp(items); err != nil {
			return nil, err
		}
		for _, item := range items {
			base, congestion = base+item.BaseFee, congestion+item.CongestionFee
			envelopes = append(envelopes, stored(id, item))
		}
		return envelopes, nil
	})
	if err == nil {
		c.replicate(envelopes, nodeIDs...)
	}
	return base, congestion, err
}

func stored(id uint32, item billing.Item) store.Envelope {
	return store.Envelope{
		Originator: id, Sequence: item.Sequence, TimeNS: item.TimeNS, Payer: item.Payer[:], Fee: item.BaseFee + item.CongestionFee,
		Size: uint32(item.Size), Topic: []byte{0}, Bytes: []byte{0},
	}
}

func (c *cluster) replicate(envelopes []store.Envelope, to ...uint32) {
	for _, id := range to {
		require.NoError(c.t, c.stores[id].Append(c.t.Context(), envelopes))
	}
}

// awaitSettled waits for the chain to debit a number of envelopes, and returns
// what payers have spent and what owners have earned.
func (c *cluster) awaitSettled(envelopes uint64) (spent, earned uint64) {
	c.t.Helper()
	var state *payertypes.GenesisState
	c.eventually(func(t *assert.CollectT) {
		c.mu.Lock()
		defer c.mu.Unlock()
		state = payloads.Must(c.chain.App.PayerKeeper.ExportGenesis(c.chain.Ctx()))
		var settled uint64
		for _, account := range state.Accounts {
			settled += account.Envelopes
		}
		require.Equal(t, envelopes, settled)
	})
	for _, account := range state.Accounts {
		spent += account.Spent.Uint64()
	}
	for _, earnings := range state.Earnings {
		earned += earnings.Earned.Uint64()
	}
	return spent, earned
}

func (c *cluster) unsettled(id uint32, payer common.Address) payertypes.Usage {
	response, err := payertypes.NewBillingClient(c.nodes[id].conn).Unsettled(c.t.Context(), &payertypes.UnsettledRequest{Payer: payer.Hex()})
	require.NoError(c.t, err)
	return response.Usage
}
