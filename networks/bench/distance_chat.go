package bench

import (
	"context"
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

const (
	commitBytes       = 2_000
	largeMessageBytes = 4_000_000
	// A server limits the calls on one connection.
	distanceConnections = 8
	distanceGroups      = 1000
)

// publication is one kind of publish, of one envelope.
type publication struct {
	name        string
	size        int
	commit      bool
	throughNode bool
}

var (
	smallMessage  = publication{name: "message", size: messageBytes}
	largeMessage  = publication{name: "message_4mb", size: largeMessageBytes}
	gatewayCommit = publication{name: "gateway_commit", size: commitBytes, commit: true}
	nodeCommit    = publication{name: "node_commit", size: commitBytes, commit: true, throughNode: true}
)

// chatLoad publishes envelopes whose bodies begin with a number.
type chatLoad struct {
	*distance
	gateway, node []*grpc.ClientConn
	payer         *ecdsa.PrivateKey
	groups        []topic.Topic
	made          atomic.Uint64

	mu sync.Mutex
	// answered holds the originator and the sequence id that each number was given.
	answered map[uint64][2]uint64
}

func (d *distance) measureChat(ctx context.Context) error {
	l, err := newChatLoad(d)
	if err != nil {
		return err
	}
	if err := l.measureAlone(ctx); err != nil {
		return err
	}
	for _, load := range []struct {
		publication
		callers int
	}{{smallMessage, 2048}, {gatewayCommit, 4096}, {nodeCommit, 512}} {
		callers := d.size(load.callers, 16) * d.Scale
		d.result[load.name+"s_callers"] = callers
		err := l.countBytes(ctx, load.publication, func() error { return d.compare(ctx, load.name+"s", l.saturate(load.publication, callers)) })
		if err != nil {
			return err
		}
	}
	return l.verify(ctx)
}

func newChatLoad(d *distance) (*chatLoad, error) {
	l := &chatLoad{distance: d, answered: map[uint64][2]uint64{}}
	key, err := d.Key("alice")
	if err != nil {
		return nil, err
	}
	if l.payer, err = crypto.ToECDSA(key.Key); err != nil {
		return nil, err
	}
	for i := range distanceGroups {
		l.groups = append(l.groups, payloads.Group(i))
	}
	for url, conns := range map[string]*[]*grpc.ClientConn{d.Gateway: &l.gateway, d.Nodes[0].URL: &l.node} {
		for range distanceConnections {
			conn, err := broadcast.Dial(url, nil)
			if err != nil {
				return nil, err
			}
			conn.Connect()
			*conns, d.cleanups = append(*conns, conn), append(d.cleanups, conn.Close)
		}
	}
	return l, nil
}

// publish makes one call, and returns how long its answer took.
func (l *chatLoad) publish(ctx context.Context, p publication) (time.Duration, error) {
	number, body, build := l.made.Add(1), payloads.Random(p.size), payloads.Message
	binary.BigEndian.PutUint64(body, number)
	if p.commit {
		build = payloads.Commit
	}
	item := build(l.groups[number%distanceGroups], body, nil)
	conns, method := l.gateway, payerapi.PayerApi_PublishClientEnvelopes_FullMethodName
	if p.throughNode {
		conns, method, item = l.node, messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName, payloads.Paid(l.payer, firstNode, item)
	}
	request := protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), item)

	began := time.Now()
	answer, err := rawCall(ctx, conns[number%distanceConnections], method, request)
	if err != nil {
		return 0, err
	}
	took := time.Since(began)
	first, _ := nextEnvelope(answer)
	o, err := envelope.ParseHeader(first)
	if err != nil {
		return 0, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.answered[number] = [2]uint64{uint64(o.NodeID), o.SequenceID}
	return took, nil
}

func (l *chatLoad) saturate(p publication, callers int) steadyLoad {
	return func(ctx context.Context, stop <-chan struct{}, count *atomic.Int64) error {
		group, ctx := errgroup.WithContext(ctx)
		for range callers {
			group.Go(func() error {
				// Every call registers with its context, so a shared one would be contended.
				ctx, cancel := context.WithTimeout(ctx, transferPatience)
				defer cancel()
				// Callers that start together would stay together, and leave the servers idle in between.
				err := pause(ctx, rand.N(time.Duration(callers)*time.Second/4096))
				for err == nil && !stopped(stop) {
					if _, err = l.publish(ctx, p); err == nil {
						count.Add(1)
					} else if p.throughNode && status.Code(err) == codes.ResourceExhausted {
						// A node pays for these, and so limits their rate. The load is to reach that limit.
						err = pause(ctx, rand.N(2*time.Second))
					}
				}
				return err
			})
		}
		return group.Wait()
	}
}

// verify finds each envelope that was acknowledged in the last node's logs, once,
// and where its answer said.
func (l *chatLoad) verify(ctx context.Context) error {
	conn, err := broadcast.Dial(l.Nodes[len(l.Nodes)-1].URL, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	total := len(l.answered)
	checked, done := l.progress("checking the logs", total)
	defer done()
	originators := []uint32{envelope.CommitOriginator}
	for _, node := range l.Nodes {
		originators = append(originators, node.ID)
	}
	// The node that is read need not have been among those that an answer waited for.
	for cursor, grew := (envelope.Cursor{}), time.Now(); len(l.answered) > 0; {
		page, err := rawQuery(ctx, conn, &messageapi.EnvelopesQuery{OriginatorNodeIds: originators, LastSeen: cursor.Proto()})
		switch {
		case err != nil:
			return err
		case len(page) > 0:
			grew = time.Now()
		case time.Since(grew) > time.Minute:
			return fmt.Errorf("%d of %d envelopes were acknowledged, and are not in the logs", len(l.answered), total)
		default:
			time.Sleep(distanceRTT)
		}
		for one, rest := nextEnvelope(page); one != nil; one, rest = nextEnvelope(rest) {
			o, err := envelope.ParseOriginator(one)
			if err != nil {
				return err
			}
			number := binary.BigEndian.Uint64(payloads.Body(o))
			if l.answered[number] != [2]uint64{uint64(o.NodeID), o.SequenceID} {
				return fmt.Errorf("envelope %d:%d repeats publish %d, or is not where its answer put it", o.NodeID, o.SequenceID, number)
			}
			delete(l.answered, number)
			cursor[o.NodeID] = o.SequenceID
			checked.Add(1)
		}
	}
	return nil
}
