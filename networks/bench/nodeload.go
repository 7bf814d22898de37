package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

// nodeTopology takes the number of nodes. Charging is on, as in the default network.
const nodeTopology = `
accounts = ["alice"]

[[chain]]
id = "hub-1"
denom = "umsv"

[payer]
charging = true
payers = ["alice"]

[broadcast]
chain = "hub-1"
nodes = %d
`

const (
	firstNode    = 100
	messageBytes = 256
	batchSize    = 100
)

// nodeLoad publishes messages to the first node. They are numbered from 0, and
// message i goes to topic i modulo the number of topics.
type nodeLoad struct {
	*env
	*network
	// conns has one for each node, and entries those to the first node that publishes take in turn.
	conns, entries []*grpc.ClientConn
	payer          *ecdsa.PrivateKey
	topics         []topic.Topic
	// signed counts the messages made so far.
	signed int
	// answers holds a checksum of the envelope that each message was answered with.
	answers []uint32
}

func newNodeLoad(ctx context.Context, e *env, nodes, topics int) (*nodeLoad, error) {
	n, err := e.start(ctx, fmt.Sprintf(nodeTopology, nodes))
	if err != nil {
		return nil, err
	}
	return loadNodes(e, n, topics)
}

func loadNodes(e *env, n *network, topics int) (*nodeLoad, error) {
	l := &nodeLoad{env: e, network: n}
	key, err := n.Key("alice")
	if err != nil {
		return nil, err
	}
	if l.payer, err = crypto.ToECDSA(key.Key); err != nil {
		return nil, err
	}
	for i := range n.Nodes {
		conn, err := l.dial(i)
		if err != nil {
			return nil, err
		}
		l.conns = append(l.conns, conn)
	}
	l.entries = l.conns[:1:1]
	for i := range topics {
		l.topics = append(l.topics, payloads.Group(i))
	}
	return l, nil
}

func (l *nodeLoad) dial(node int) (*grpc.ClientConn, error) { return l.connect(l.Nodes[node].URL) }

// sign returns the encoded requests that publish the next count messages.
func (l *nodeLoad) sign(ctx context.Context, count, perCall int) ([][]byte, error) {
	first, requests := l.signed, make([][]byte, count/perCall)
	l.signed += count
	l.answers = append(l.answers, make([]uint32, count)...)
	signed, done := l.progress("signing", count)
	defer done()
	_, err := timeCalls(ctx, len(requests), runtime.GOMAXPROCS(0), func(_ context.Context, call int) error {
		for i := range perCall {
			number, body := first+call*perCall+i, payloads.Random(messageBytes)
			binary.BigEndian.PutUint64(body, uint64(number))
			paid := payloads.Paid(l.payer, firstNode, payloads.Message(l.topics[number%len(l.topics)], body, nil))
			requests[call] = protowire.AppendBytes(protowire.AppendTag(requests[call], 1, protowire.BytesType), paid)
		}
		signed.Add(int64(perCall))
		return nil
	})
	return requests, err
}

// send makes one publish call, whose first message has the given number.
func (l *nodeLoad) send(ctx context.Context, request []byte, number, count int) error {
	answer, err := rawCall(ctx, l.entries[number%len(l.entries)], messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName, request)
	if err != nil {
		return err
	}
	for i := range count {
		var one []byte
		if one, answer = nextEnvelope(answer); one == nil {
			return fmt.Errorf("a publish of %d messages was answered with %d", count, i)
		}
		l.answers[number+i] = checksum(one)
	}
	return nil
}

// publish signs count messages, and then returns how long callers take to publish them.
func (l *nodeLoad) publish(ctx context.Context, label string, count, perCall, callers int) (time.Duration, error) {
	first := l.signed
	requests, err := l.sign(ctx, count, perCall)
	if err != nil {
		return 0, err
	}
	published, done := l.progress(label, count)
	defer done()
	return timeCalls(ctx, len(requests), callers, func(ctx context.Context, call int) error {
		defer published.Add(int64(perCall))
		return l.send(ctx, requests[call], first+call*perCall, perCall)
	})
}

// preload publishes count messages off the clock.
func (l *nodeLoad) preload(ctx context.Context, count int) error {
	const step, callers = 100_000, 16
	for done := 0; done < count; done += step {
		label := fmt.Sprintf("storing, with %d to follow", max(count-done-step, 0))
		if _, err := l.publish(ctx, label, min(step, count-done), batchSize, callers); err != nil {
			return err
		}
	}
	return nil
}

// verify checks that a node's copy of the log has no gap, and holds each message
// exactly once, as it was answered.
func (l *nodeLoad) verify(ctx context.Context, node int) error {
	checked, done := l.progress("checking the log", l.signed)
	defer done()
	seen := make([]bool, l.signed)
	for after := uint64(0); ; checked.Store(int64(after)) {
		page, err := rawQuery(ctx, l.conns[node], &messageapi.EnvelopesQuery{
			OriginatorNodeIds: []uint32{firstNode}, LastSeen: envelope.Cursor{firstNode: after}.Proto(),
		})
		if err != nil {
			return err
		}
		if len(page) == 0 {
			if after != uint64(l.signed) {
				return fmt.Errorf("the log holds %d envelopes, not the %d that were published", after, l.signed)
			}
			return nil
		}
		for one, rest := nextEnvelope(page); one != nil; one, rest = nextEnvelope(rest) {
			o, number, err := l.parse(one)
			if after++; err != nil {
				return err
			}
			if o.SequenceID != after || seen[number] || checksum(one) != l.answers[number] {
				return fmt.Errorf("place %d of the log holds envelope %d, with message %d repeated or not as it was answered", after, o.SequenceID, number)
			}
			seen[number] = true
		}
	}
}

// parse returns an envelope and the number of its message.
func (l *nodeLoad) parse(wire []byte) (*envelope.Originator, int, error) {
	o, err := envelope.ParseOriginator(wire)
	if err != nil {
		return nil, 0, err
	}
	if body := payloads.Body(o); len(body) == messageBytes {
		number := binary.BigEndian.Uint64(body)
		if number < uint64(l.signed) && bytes.Equal(o.Payer.Client.Topic, l.topics[int(number)%len(l.topics)]) {
			return o, int(number), nil
		}
	}
	return nil, 0, fmt.Errorf("envelope %d:%d was never published", o.NodeID, o.SequenceID)
}

// timeCalls returns how long callers take to make count calls between them.
func timeCalls(ctx context.Context, count, callers int, call func(ctx context.Context, i int) error) (time.Duration, error) {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for range callers {
		group.Go(func() error {
			// Every call registers with its context, so a shared one would be contended.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			for i := int(next.Add(1) - 1); i < count; i = int(next.Add(1) - 1) {
				if err := cmp.Or(ctx.Err(), call(ctx, i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return time.Since(start), err
}

// rawCodec passes encoded messages through. The load shares the machine with
// the node, so it leaves decoding until the clock has stopped.
type rawCodec struct{}

var raw = []grpc.CallOption{grpc.ForceCodecV2(rawCodec{})}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	answer := v.(*[]byte)
	*answer = slices.Grow((*answer)[:0], data.Len())[:data.Len()]
	data.CopyTo(*answer)
	return nil
}

func rawCall(ctx context.Context, conn *grpc.ClientConn, method string, request []byte) (answer []byte, err error) {
	err = conn.Invoke(ctx, method, request, &answer, raw...)
	return answer, err
}

func rawQuery(ctx context.Context, conn *grpc.ClientConn, q *messageapi.EnvelopesQuery) ([]byte, error) {
	request, err := (&messageapi.QueryEnvelopesRequest{Query: q}).MarshalVT()
	if err != nil {
		return nil, err
	}
	return rawCall(ctx, conn, messageapi.ReplicationApi_QueryEnvelopes_FullMethodName, request)
}

// emptyCall is the least that the node's server can be asked: a health check.
func emptyCall(ctx context.Context, conn *grpc.ClientConn) error {
	_, err := rawCall(ctx, conn, grpc_health_v1.Health_Check_FullMethodName, []byte{})
	return err
}

// nextEnvelope splits the first envelope off an encoded answer. It is nil at the end.
func nextEnvelope(answer []byte) (one, rest []byte) {
	_, _, tag := protowire.ConsumeTag(answer)
	if tag < 0 {
		return nil, nil
	}
	one, size := protowire.ConsumeBytes(answer[tag:])
	if size < 0 {
		return nil, nil
	}
	return one, answer[tag+size:]
}

func checksum(b []byte) uint32 { return crc32.ChecksumIEEE(b) }

// signatureWork signs once and recovers the key the given number of times, with
// nothing but libsecp256k1.
func signatureWork(key *ecdsa.PrivateKey, seed, recoveries int) error {
	var digest [32]byte
	binary.BigEndian.PutUint64(digest[:], uint64(seed)+1)
	signature, err := crypto.Sign(digest[:], key)
	for i := 0; i < recoveries && err == nil; i++ {
		_, err = crypto.Ecrecover(digest[:], signature)
	}
	return err
}
