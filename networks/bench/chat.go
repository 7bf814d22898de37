package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("chat", "Publishes of 256 B through the default network's gateway until a subscriber has them, against the signatures that they must cost",
		runChat, figures{speedup: higher("messages_per_second")})
}

const (
	chatCallers = 256
	// The gateway and the originator each sign a message. The originator recovers
	// the payer's key, the gateway the originator's, and each of two peers both.
	chatSignings, chatRecoveries = 2, 6
)

// groupChat sends messages that are numbered from 0. Message i goes to group i modulo the number of groups.
type groupChat struct {
	*env
	gateway  *grpc.ClientConn
	requests [][]byte
	// frames holds what each group's subscriber was sent. It is decoded once the clock has stopped.
	frames [][][]byte
	// delivered counts the envelopes in them, and arrived receives when that reaches due.
	delivered, due atomic.Int64
	arrived        chan struct{}
}

func runChat(ctx context.Context, e *env) (Result, error) {
	groups, warmUp, count := e.size(1000, 50), e.size(2000, 50), e.size(30_000, 500)*e.Scale
	n, err := e.start(ctx, `extends = "default"`)
	if err != nil {
		return nil, err
	}
	l := &groupChat{env: e, frames: make([][][]byte, groups), arrived: make(chan struct{}, 1)}
	if l.gateway, err = e.connect(n.Gateway); err != nil {
		return nil, err
	}
	for i := range warmUp + count {
		body := payloads.Random(messageBytes)
		binary.BigEndian.PutUint64(body, uint64(i))
		message := payloads.Message(payloads.Group(i%groups), body, nil)
		l.requests = append(l.requests, protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), message))
	}

	listening, stop := context.WithCancel(ctx)
	defer stop()
	listeners, listening := errgroup.WithContext(listening)
	servers, err := l.subscribe(listening, listeners)
	if err == nil {
		_, _, err = l.send(listening, "warming up", 0, warmUp)
	}
	var elapsed time.Duration
	var answers []time.Duration
	if err == nil {
		elapsed, answers, err = l.send(listening, "chatting", warmUp, count)
	}
	// A subscriber that fails ends the sending, and has the cause.
	if cause := context.Cause(listening); err != nil && cause != nil {
		err = cause
	}
	stop()
	_ = listeners.Wait() // Every stream ends with the cancellation.
	if err == nil {
		err = l.verify()
	}
	if err != nil {
		return nil, err
	}
	floor, err := e.signatureFloor(ctx, chatSignings, chatRecoveries)
	if err != nil {
		return nil, err
	}
	rate := float64(count) / elapsed.Seconds()
	return Result{
		"ratio":                      rate / floor,
		"messages_per_second":        rate,
		"signature_floor_per_second": floor,
		"answer_p50_ms":              milliseconds(percentile(answers, 0.5)),
		"answer_p99_ms":              milliseconds(percentile(answers, 0.99)),
		"messages":                   count,
		"callers":                    chatCallers,
		"subscriptions":              groups,
		"listed_servers":             servers,
		"gateway_memory_mib":         n.peakMemoryMiB("gateway"),
		"node_memory_mib":            n.peakMemoryMiB("node-100"),
	}, nil
}

// subscribe gives each group a subscriber, on each in turn of the servers that GetNodes lists. It returns how many those are.
func (l *groupChat) subscribe(ctx context.Context, listeners *errgroup.Group) (int, error) {
	listed, err := payerapi.NewPayerApiClient(l.gateway).GetNodes(ctx, &payerapi.GetNodesRequest{})
	if err != nil {
		return 0, err
	}
	urls := slices.Sorted(maps.Values(listed.GetNodes()))
	if len(urls) == 0 {
		return 0, errors.New("the gateway lists no node")
	}
	conns := make([]*grpc.ClientConn, len(urls))
	for i, url := range urls {
		if conns[i], err = l.connect(url); err != nil {
			return 0, err
		}
	}
	_, err = timeCalls(ctx, len(l.frames), subscribingCallers, func(_ context.Context, group int) error {
		stream, err := subscribeRaw(ctx, conns[group%len(conns)], payloads.Group(group))
		if err == nil {
			listeners.Go(func() error { return l.listen(group, stream) })
		}
		return err
	})
	return len(urls), err
}

func (l *groupChat) listen(group int, stream grpc.ClientStream) error {
	for {
		var frame []byte
		if err := stream.RecvMsg(&frame); err != nil {
			return fmt.Errorf("a subscription ended: %w", err)
		}
		l.frames[group] = append(l.frames[group], frame)
		for one, rest := nextEnvelope(frame); one != nil; one, rest = nextEnvelope(rest) {
			if l.delivered.Add(1) == l.due.Load() {
				l.arrived <- struct{}{}
			}
		}
	}
}

// send returns how long it takes until count messages are both answered and delivered, and how long each answer took.
func (l *groupChat) send(ctx context.Context, label string, first, count int) (time.Duration, []time.Duration, error) {
	sent, done := l.progress(label, count)
	defer done()
	l.due.Store(int64(first + count))
	answers, began := make([]time.Duration, count), time.Now()
	_, err := timeCalls(ctx, count, chatCallers, func(ctx context.Context, i int) error {
		called := time.Now()
		_, err := rawCall(ctx, l.gateway, payerapi.PayerApi_PublishClientEnvelopes_FullMethodName, l.requests[first+i])
		answers[i] = time.Since(called)
		sent.Add(1)
		return err
	})
	if err != nil {
		return 0, nil, err
	}
	select {
	case <-l.arrived:
		return time.Since(began), answers, nil
	case <-ctx.Done():
		return 0, nil, ctx.Err()
	case <-time.After(deliveryPatience):
		return 0, nil, fmt.Errorf("%d messages were never delivered", l.due.Load()-l.delivered.Load())
	}
}

// verify checks that each message came once, to its group's subscriber, as it was sent.
func (l *groupChat) verify() error {
	l.note("checking what the subscribers got")
	seen := make([]bool, len(l.requests))
	for group, frames := range l.frames {
		for one, rest := nextEnvelope(slices.Concat(frames...)); one != nil; one, rest = nextEnvelope(rest) {
			o, err := envelope.ParseOriginator(one)
			if err != nil {
				return err
			}
			number := uint64(len(seen))
			if body := payloads.Body(o); len(body) == messageBytes {
				number = binary.BigEndian.Uint64(body)
			}
			if number >= uint64(len(seen)) || !bytes.HasSuffix(l.requests[number], o.Payer.Client.Bytes) {
				return fmt.Errorf("envelope %d:%d was never published", o.NodeID, o.SequenceID)
			}
			if seen[number] || int(number)%len(l.frames) != group {
				return fmt.Errorf("message %d was delivered twice, or to the wrong subscriber", number)
			}
			seen[number] = true
		}
	}
	if lost := slices.Index(seen, false); lost >= 0 {
		return fmt.Errorf("message %d was acknowledged, and never delivered", lost)
	}
	return nil
}
