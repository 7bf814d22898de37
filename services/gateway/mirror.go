package gateway

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/service"
)

// levelPause is the pause between looks at whether a mirror has caught up.
const levelPause = 50 * time.Millisecond

// advertisedID stands for the gateway in GetNodes. No node has it.
const advertisedID = 0

var errCatchingUp = status.Error(codes.Unavailable, "the gateway is still copying the nodes' logs")

// mirror is a gateway's own copy of the logs. The XMTP SDK keeps the first node
// that it picks, so a gateway that has a copy lists itself, and a node can die
// without any app noticing.
type mirror struct {
	*follower.Follower
	store     store.Indexed
	directory *follower.Directory
	chain     *datedChain
	// level is set once it has served as much as the nodes.
	level atomic.Bool
}

// datedChain remembers the time of the latest block, to check the clock by.
type datedChain struct {
	follower.FullNode
	blockTime atomic.Pointer[time.Time]
}

// CheckCurrent implements follower.Chain.
func (c *datedChain) CheckCurrent(ctx context.Context) error {
	_, at, err := c.LatestBlock(ctx)
	if err == nil {
		c.blockTime.Store(&at)
	}
	return err
}

// now keeps a clock that is far off from making envelopes expire, and one that is
// behind from starting a new store's ids below those of the store before it.
func (c *datedChain) now() (time.Time, error) {
	now, at := time.Now(), c.blockTime.Load()
	vouched := at != nil && now.Sub(*at).Abs() <= time.Minute
	if at != nil && at.After(now) {
		now = *at
	}
	if !vouched {
		return now, errUnvouched
	}
	return now, nil
}

var errUnvouched = errors.New("no recent block vouches for the clock")

func (g *gateway) newMirror(ctx context.Context, s store.Indexed, client *chain.Client, rt *service.Runtime) (*mirror, error) {
	if err := claimStore(ctx, s, client.ChainID()); err != nil {
		return nil, err
	}
	m := &mirror{store: s, chain: &datedChain{FullNode: follower.FullNode{Client: client}}}
	m.directory = follower.NewDirectory(m.chain, s, rt.Log)
	err := m.directory.Load(ctx)
	if err != nil {
		return nil, err
	}
	g.signatures = new(broadcast.Signatures)
	m.Follower, err = follower.New(ctx, follower.Config{
		Store: s, Shared: g.cfg.Storage.Postgres != "", Chain: m.chain, Directory: m.directory, Key: g.key, PeerTLS: g.nodes.tls,
		Timelines: true, Timing: follower.DefaultTiming, Log: rt.Log, Name: "gateway", Metrics: rt.Metrics, Now: m.chain.now, BeforeAppend: nameByContent,
		Signatures: g.signatures,
	})
	return m, err
}

// claimStore binds an empty store to a gateway of one chain.
func claimStore(ctx context.Context, kv store.KV, chainID string) error {
	if ofNode, err := follower.ReadRecord(ctx, kv, follower.KeyNode, new(any)); err != nil || ofNode {
		return cmp.Or(err, errors.New("the store is a node's: give the gateway an empty one"))
	}
	var stored struct {
		ChainID string `json:"chain_id"`
	}
	switch found, err := follower.ReadRecord(ctx, kv, follower.KeyGateway, &stored); {
	case err != nil:
		return err
	case !found:
		stored.ChainID = chainID
		return follower.WriteRecord(ctx, kv, follower.KeyGateway, stored)
	case stored.ChainID != chainID:
		return fmt.Errorf("the store holds data of chain %s, not %s: correct chain.id, or use an empty store", stored.ChainID, chainID)
	}
	return nil
}

// run follows until ctx ends, or fails if the store goes back.
func (m *mirror) run(ctx context.Context, nodes *nodeSet) error {
	defer task.Spawn(ctx, func(ctx context.Context) { _ = m.Run(ctx) })() // It retries every failure.
	defer task.Spawn(ctx, func(ctx context.Context) { m.catchUp(ctx, nodes) })()
	select {
	case err := <-m.Logs.RolledBack():
		return err
	case <-ctx.Done():
		return nil
	}
}

// catchUp waits until the mirror serves what enough nodes do to include one
// that is whole. Until then an empty answer would mean nothing.
func (m *mirror) catchUp(ctx context.Context, nodes *nodeSet) {
	for task.Pause(ctx, levelPause) == nil {
		q, goal := m.directory.Quorum(), m.unexpired(nodes.furthest())
		held := len(q.Nodes) > 0 && len(nodes.reachable()) >= q.Witnesses() && m.Await(ctx, m.Logs.Held(), goal, time.Second)
		if held && m.Timeline.Open(ctx, goal) == nil && m.Await(ctx, m.ForClients.Progress(), goal, time.Second) {
			m.level.Store(true)
			return
		}
	}
}

// unexpired takes from a cursor the commits that had left the chain before they could be read.
func (m *mirror) unexpired(cursor envelope.Cursor) envelope.Cursor {
	if cursor[envelope.CommitOriginator] <= m.ExpiredCommit() {
		delete(cursor, envelope.CommitOriginator)
	}
	return cursor
}

// readable returns why clients may not read yet, as a status.
func (m *mirror) readable() error {
	if !m.level.Load() {
		return errCatchingUp
	}
	return nil
}

// writable returns why a publish could not be served, as a status.
func (m *mirror) writable() error {
	if follower.Unavailable(m.store) != nil {
		return status.Error(codes.Unavailable, "the gateway's database is unavailable; it is safe to send again")
	}
	return nil
}

func (m *mirror) ready(context.Context) error {
	return cmp.Or(follower.Writable(m.store), m.Timeline.Failing(), m.Unsynced(), m.readable(), m.Stalled())
}

// PublishPayerEnvelopes implements readapi.Publisher.
func (m *mirror) PublishPayerEnvelopes(context.Context, *messageapi.PublishPayerEnvelopesRequest) (*messageapi.PublishPayerEnvelopesResponse, error) {
	return nil, status.Error(codes.FailedPrecondition, "this is a gateway: call PublishClientEnvelopes, or publish to a registered node")
}

// checkCommits checks what the items for the chain depend on, as a node does for the others.
func (m *mirror) checkCommits(ctx context.Context, items []*item) error {
	for _, it := range items {
		if _, onChain := it.client.ChainOriginator(); !onChain {
			continue
		}
		if !m.Await(ctx, m.Logs.Held(), m.unexpired(it.client.DependsOn.Clone()), chainPatience) {
			return errCatchingUp
		}
		if err := m.CheckDependencies(ctx, &it.client); err != nil {
			return err
		}
	}
	return nil
}

// maxWrappingBytes is more than any layer adds to an honest payload. It bounds
// how much larger than a repeat the envelope can be that answers it.
const maxWrappingBytes = 4 << 10

// contentOf names a publish by its topic and payload, whoever paid and whatever it depends on.
// A commit's body is named by all its bytes, as the chain names it, and so is a padded envelope.
func contentOf(c *envelope.Client) store.Digest {
	if c.MayBeBody() || len(c.Bytes)-len(c.Payload) > maxWrappingBytes {
		sum := sha256.Sum256(c.Bytes)
		return store.Digest(sum[:])
	}
	sum := c.ContentHash()
	return store.Digest(sum[:])
}

// nameByContent lets the store find envelopes by that name. A gateway bills
// nobody, and has no other use for their digests.
func nameByContent(_ context.Context, _ store.Head, copied []store.Envelope) error {
	for i := range copied {
		o, err := envelope.ParseOriginator(copied[i].Bytes)
		if err == nil && len(copied[i].Payer) > 0 && len(o.Bytes)-len(o.Payer.Client.Bytes) <= maxWrappingBytes && broadcast.CheckWelcome(&o.Payer.Client) == nil {
			copied[i].Digest = contentOf(&o.Payer.Client)
		}
	}
	return nil
}

// dropRepeats answers the items that some node has originated already, and
// returns the rest, each content once. Call share when those have their answers.
func (m *mirror) dropRepeats(ctx context.Context, items []*item) (fresh []*item, share func(), err error) {
	first, names := map[store.Digest]*item{}, make([]store.Digest, len(items))
	for i, it := range items {
		if names[i] = contentOf(&it.client); first[names[i]] == nil {
			first[names[i]], fresh = it, append(fresh, it)
		}
	}
	for log := range m.Logs.Held().Cursor() {
		if envelope.IsChain(log) || len(items) == 0 {
			continue
		}
		var found map[store.Digest]store.Envelope
		err := m.ForClients.AskStore(ctx, func() (err error) {
			found, err = m.store.Find(ctx, log, names)
			return err
		})
		if err != nil {
			return nil, nil, m.Logs.Failure(err)
		}
		for name, e := range found {
			if first[name].answer, err = envelope.ParseOriginator(e.Bytes); err != nil {
				return nil, nil, m.Logs.Failure(err)
			}
		}
	}
	return slices.DeleteFunc(fresh, func(it *item) bool { return it.answer != nil }), func() {
		for i, it := range items {
			it.answer = first[names[i]].answer
		}
	}, nil
}

// awaitServed returns once the mirror serves the items' answers.
func (m *mirror) awaitServed(ctx context.Context, items []*item) error {
	want := envelope.Cursor{}
	for _, it := range items {
		want.Advance(it.answer.NodeID, it.answer.SequenceID)
	}
	if !m.Await(ctx, m.ForClients.Progress(), want, chainPatience) {
		return status.Error(codes.Unavailable, "the nodes have the publish, but the gateway does not serve it yet; it is safe to send again")
	}
	return nil
}
