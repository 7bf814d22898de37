//go:build linux

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// attemptTimeout is how long a user waits before giving up on one call.
	attemptTimeout = 15 * time.Second
	groups         = 12
)

// route is one stream of transfers.
type route struct{ from, account, to, denom string }

var routes = []route{
	{"east-1", "alice", "hub-1", "uwink"},
	{"east-1", "bob", "west-1", "uwink"},
	{"west-1", "alice", "east-1", "ublink"},
	{"hub-1", "bob", "west-1", "umsv"},
	{"east-1", "alice", "west-1", "uplay"}, // it has no credit, so each is refunded
}

type report struct {
	*misbehavior.Report
	made time.Time
}

// load is the network's users, and what the network has promised them.
type load struct {
	t       *testing.T
	n       *livenet.Network
	clients map[string]*chain.Client
	supply  sdk.Coins // over all chains, before any transfer
	chat    *messaging.Client
	stop    func()

	mu        sync.Mutex
	successes map[string]int  // by worker
	transfers map[string]bool // the recipients of committed transfers; each is used once
	envelopes []*envelope.Originator
	reports   []report // of the users' own client

	settled, refunded int
}

func startLoad(t *testing.T, n *livenet.Network, seed uint64) *load {
	l := &load{t: t, n: n, clients: map[string]*chain.Client{}, successes: map[string]int{}, transfers: map[string]bool{}}
	for id := range n.Chains {
		l.clients[id] = n.Client(id)
	}
	var chat *messaging.Client
	livenet.Eventually(t, func(ctx context.Context) (err error) {
		if l.supply, err = l.totalSupply(ctx); err != nil {
			return err
		}
		chat, err = messaging.New(ctx, messaging.Config{Chain: l.clients["hub-1"], Gateway: n.Gateway, Audit: true, OnReport: l.noteReport})
		return err
	})
	l.chat = chat

	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	l.stop = sync.OnceFunc(func() {
		cancel()
		workers.Wait()
		require.NoError(t, chat.Close())
	})
	t.Cleanup(l.stop)
	repeat := func(name string, every time.Duration, attempt func(context.Context, *rand.Rand) error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.successes[name] = 0
		random := rand.New(rand.NewPCG(seed, uint64(len(l.successes))))
		workers.Go(func() { l.repeat(ctx, name, every, func(ctx context.Context) error { return attempt(ctx, random) }) })
	}

	for _, r := range routes {
		signer := n.Signer(r.from, r.account)
		repeat(fmt.Sprint(r), 300*time.Millisecond, func(ctx context.Context, random *rand.Rand) error { return l.transfer(ctx, random, signer, r) })
	}
	for i, build := range []func(topic.Topic, []byte, envelope.Cursor) []byte{payloads.Message, payloads.Message, payloads.Message, payloads.Commit} {
		repeat(fmt.Sprint("publisher ", i), 100*time.Millisecond, func(ctx context.Context, random *rand.Rand) error {
			return l.publish(ctx, build(payloads.Group(random.IntN(groups)), payloads.Random(32+random.IntN(1000)), nil))
		})
	}
	// A reader checks all that it is sent, and reports any node that it catches.
	workers.Go(func() {
		for _, err := range chat.Subscribe(ctx, messaging.Filter{Topics: []topic.Topic{payloads.Group(0), payloads.Group(1)}}) {
			if err != nil && ctx.Err() == nil {
				t.Errorf("the subscription ended: %v", err)
			}
		}
	})
	return l
}

// repeat makes attempts until ctx ends. Under faults they may fail.
func (l *load) repeat(ctx context.Context, name string, every time.Duration, attempt func(context.Context) error) {
	for ; ctx.Err() == nil; time.Sleep(every) {
		// An attempt outlasts the load, so that none is abandoned on its way.
		limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), attemptTimeout)
		if attempt(limited) == nil {
			l.mu.Lock()
			l.successes[name]++
			l.mu.Unlock()
		}
		cancel()
	}
}

func (l *load) publish(ctx context.Context, client []byte) error {
	published, err := l.chat.Publish(ctx, client)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.envelopes = append(l.envelopes, published...)
	return err
}

func (l *load) transfer(ctx context.Context, random *rand.Rand, signer *chain.Signer, r route) error {
	msg := &credittypes.MsgSend{
		Sender: signer.Address(), Destination: r.to, Amount: sdk.NewInt64Coin(r.denom, 1+random.Int64N(1000)),
		Recipient: sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, payloads.Random(20)),
	}
	// Some have a deadline that a fault can make them miss.
	if random.IntN(3) == 0 {
		msg.TimeoutTimestamp = uint64(time.Now().Add(time.Duration(1+random.IntN(5)) * time.Second).UnixNano())
	}
	if _, err := signer.Send(ctx, msg); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.transfers[msg.Recipient] = true
	return nil
}

func (l *load) noteReport(r *misbehavior.Report) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reports = append(l.reports, report{r, time.Now()})
}

// awaitProgress waits until every worker has succeeded a few more times.
func (l *load) awaitProgress() {
	l.mu.Lock()
	for name := range l.successes {
		l.successes[name] = 0
	}
	l.mu.Unlock()
	livenet.Eventually(l.t, func(context.Context) error {
		l.mu.Lock()
		defer l.mu.Unlock()
		for name, count := range l.successes {
			if count < 3 {
				return fmt.Errorf("%s makes no progress", name)
			}
		}
		return nil
	})
}

// awaitRelay waits until the hub and each zone have settled all that they have sent so far.
func (l *load) awaitRelay() {
	sent := map[[2]string]uint64{}
	livenet.Eventually(l.t, func(ctx context.Context) (waiting error) {
		for id, client := range l.clients {
			res, err := queuetypes.NewQueryClient(client).Connections(ctx, &queuetypes.QueryConnectionsRequest{})
			if err != nil {
				return err
			}
			for _, c := range res.Connections {
				pair := [2]string{id, c.ChainID}
				if _, known := sent[pair]; !known {
					sent[pair] = c.OutNext
				}
				if c.OutHead < sent[pair] {
					waiting = fmt.Errorf("%s has not settled packet %d to %s", id, c.OutHead, c.ChainID)
				}
			}
		}
		return waiting
	})
}
