package billing_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// farPeer answers Intend when a test lets it.
type farPeer struct {
	grpc.ClientConnInterface
	intend func(context.Context, *payertypes.IntendRequest) (payertypes.IntendResponse, error)
}

func (p farPeer) Invoke(ctx context.Context, _ string, request, reply any, _ ...grpc.CallOption) (err error) {
	*reply.(*payertypes.IntendResponse), err = p.intend(ctx, request.(*payertypes.IntendRequest))
	return err
}

// run starts a Biller for node 200 with further settings.
func (c *cluster) run(cfg billing.Config) *billing.Biller {
	cfg.NodeID, cfg.Key, cfg.Store, cfg.Chain = 200, payloads.Key(uint32(200)), c.stores[200], c
	biller := payloads.Must(billing.New(cfg))
	c.t.Cleanup(task.Spawn(context.Background(), func(ctx context.Context) { assert.NoError(c.t, biller.Run(ctx)) }))
	c.eventually(func(t *assert.CollectT) { require.NoError(t, biller.Ready()) })
	return biller
}

func (c *cluster) runBeside(peer farPeer, patience time.Duration) *billing.Biller {
	return c.run(billing.Config{
		Signer: c, Patience: patience, Peers: func() []uint32 { return []uint32{100} },
		Dial: func(uint32) (grpc.ClientConnInterface, error) { return peer, nil },
	})
}

func TestNoReservationWaitsForAnothersRoundTrip(t *testing.T) {
	c := newCluster(t, flat, never)
	c.deposit(40, alice)
	var told atomic.Uint64
	answer := make(chan struct{})
	biller := c.runBeside(farPeer{intend: func(_ context.Context, request *payertypes.IntendRequest) (payertypes.IntendResponse, error) {
		told.Add(request.Fee)
		<-answer
		return payertypes.IntendResponse{}, nil
	}}, time.Minute)

	var reserving sync.WaitGroup
	// Half of the funds are this node's share. Each further wave is asked about while the one before is unanswered.
	for _, wave := range []struct{ claims, told int }{{25, 5}, {15, 20}} {
		for range wave.claims {
			reserving.Go(func() {
				_, err := biller.Reserve(t.Context(), alice, []int{100})
				assert.NoError(t, err)
			})
		}
		c.eventually(func(t *assert.CollectT) { require.EqualValues(t, wave.told*coin, told.Load()) })
	}
	close(answer)
	reserving.Wait()
}

func TestPeerBeyondThePatienceIsStillHeard(t *testing.T) {
	c := newCluster(t, flat, never)
	c.deposit(2, alice)
	var calls atomic.Int32
	biller := c.runBeside(farPeer{intend: func(ctx context.Context, _ *payertypes.IntendRequest) (payertypes.IntendResponse, error) {
		if calls.Add(1) > 1 {
			return payertypes.IntendResponse{}, nil
		}
		return payertypes.IntendResponse{Fee: coin}, task.Pause(ctx, 1200*time.Millisecond)
	}}, time.Second)
	_, err := biller.Reserve(t.Context(), alice, []int{100, 100})
	require.NoError(t, err)
	require.Greater(t, calls.Load(), int32(1), "it gave way, and asked again")
}

// heldSigner lets no transaction through until the test does.
type heldSigner struct {
	*cluster
	waiting atomic.Int32
	proceed chan struct{}
}

func (s *heldSigner) Send(ctx context.Context, msgs ...sdk.Msg) (*chain.Result, error) {
	s.waiting.Add(1)
	defer s.waiting.Add(-1)
	select {
	case <-s.proceed:
		return s.cluster.Send(ctx, msgs...)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func TestNoLogWaitsForAnothersSettlement(t *testing.T) {
	c := newCluster(t, flat, 1)
	c.deposit(100, alice)
	for _, id := range nodeIDs {
		c.replicate([]store.Envelope{stored(id, billing.Item{Sequence: 1, TimeNS: anHourAgo().UnixNano(), Payer: alice, BaseFee: coin})}, 200, 300)
	}
	// Node 300 signs, and settles nothing itself.
	c.signer = &heldSigner{cluster: c}
	c.start(300)
	signer := &heldSigner{cluster: c, proceed: make(chan struct{})}
	c.run(billing.Config{Signer: signer, Dial: c.dial})
	c.eventually(func(t *assert.CollectT) { require.EqualValues(t, 3, signer.waiting.Load()) })
	close(signer.proceed)
	c.awaitSettled(3)
}
