package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

func init() {
	register("delivery", "Time from a publish on one node to a subscriber on another, against one fsync, one empty call and the signatures",
		runDelivery, figures{speedup: lower("p99_ms")})
}

const (
	deliveryRate        = 500
	streamsPerConn      = 500
	deliveryPatience    = time.Minute
	subscribingCallers  = 32
	deliveryWarmUpShare = 20
)

// delivery times messages from their sending to their topic's stream. Message i is on topic i modulo topics.
type delivery struct {
	*env
	topics int
	dial   func() (*grpc.ClientConn, error)
	// open returns a topic's stream once it is live, and receive the numbers of the messages in its next frame.
	open    func(ctx context.Context, conn *grpc.ClientConn, topic int) (grpc.ClientStream, error)
	receive func(grpc.ClientStream) ([]int, error)
	send    func(ctx context.Context, i int) error

	// sent and received are since start.
	start    time.Time
	sent     []time.Duration
	received []atomic.Int64
	// missing counts down to the closing of complete.
	missing  atomic.Int64
	complete chan struct{}
}

func runDelivery(ctx context.Context, e *env) (Result, error) {
	subscriptions, count := e.size(1000, 50)*e.Scale, e.size(20*deliveryRate, deliveryRate/2)
	l, err := newNodeLoad(ctx, e, 2, subscriptions)
	if err != nil {
		return nil, err
	}
	requests, err := l.sign(ctx, count, 1)
	if err != nil {
		return nil, err
	}
	d := &delivery{
		env: e, topics: subscriptions, open: l.subscribe, receive: l.receive,
		dial: func() (*grpc.ClientConn, error) { return l.dial(1) },
		send: func(ctx context.Context, i int) error { return l.send(ctx, requests[i], i, 1) },
	}
	result, err := d.measure(ctx, count)
	if err != nil {
		return nil, err
	}
	if err := l.verify(ctx, 1); err != nil {
		return nil, err
	}
	fsync, call, signatures, err := l.deliveryBaseline(ctx)
	if err != nil {
		return nil, err
	}
	maps.Copy(result, Result{
		"ratio":           result["p99_ms"].(float64) / milliseconds(fsync+call+signatures),
		"fsync_ms":        milliseconds(fsync),
		"empty_call_ms":   milliseconds(call),
		"signatures_ms":   milliseconds(signatures),
		"node_memory_mib": max(l.peakMemoryMiB("node-100"), l.peakMemoryMiB("node-200")),
	})
	return result, nil
}

func (l *nodeLoad) subscribe(ctx context.Context, conn *grpc.ClientConn, topic int) (grpc.ClientStream, error) {
	return subscribeRaw(ctx, conn, l.topics[topic])
}

// subscribeRaw returns a stream of a topic's encoded frames, once it is live.
func subscribeRaw(ctx context.Context, conn *grpc.ClientConn, topic []byte) (grpc.ClientStream, error) {
	request, err := (&messageapi.SubscribeEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{topic}}}).MarshalVT()
	if err != nil {
		return nil, err
	}
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName, raw...)
	if err != nil {
		return nil, err
	}
	return stream, errors.Join(stream.SendMsg(request), stream.RecvMsg(new([]byte)))
}

func (l *nodeLoad) receive(stream grpc.ClientStream) (numbers []int, err error) {
	var frame []byte
	err = stream.RecvMsg(&frame)
	for one, rest := nextEnvelope(frame); one != nil && err == nil; one, rest = nextEnvelope(rest) {
		var number int
		_, number, err = l.parse(one)
		numbers = append(numbers, number)
	}
	return numbers, err
}

// measure sends count messages at deliveryRate.
func (d *delivery) measure(ctx context.Context, count int) (Result, error) {
	d.sent, d.received, d.complete = make([]time.Duration, count), make([]atomic.Int64, count), make(chan struct{})
	d.missing.Store(int64(count))
	if err := d.run(ctx); err != nil {
		return nil, err
	}
	var latencies []time.Duration
	for i := count / deliveryWarmUpShare; i < count; i++ {
		latencies = append(latencies, time.Duration(d.received[i].Load())-d.sent[i])
	}
	return Result{
		"p50_ms":              milliseconds(percentile(latencies, 0.5)),
		"p99_ms":              milliseconds(percentile(latencies, 0.99)),
		"max_ms":              milliseconds(percentile(latencies, 1)),
		"messages":            count,
		"messages_per_second": float64(count-1) / (d.sent[count-1] - d.sent[0]).Seconds(),
		"subscriptions":       d.topics,
	}, nil
}

func (d *delivery) run(ctx context.Context) error {
	ctx, finish := context.WithCancel(ctx)
	defer finish()
	group, ctx := errgroup.WithContext(ctx)
	streams, err := d.subscribe(ctx)
	if err != nil {
		return err
	}
	// A collection here would take cores from the nodes, and count as their latency.
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	delivered, done := d.progress("delivering", len(d.sent))
	defer done()
	d.start = time.Now()
	for i, stream := range streams {
		group.Go(func() error { return d.listen(i, stream, delivered) })
	}
	// Messages leave on schedule, however late the answers to earlier ones are.
	var publishing errgroup.Group
	for i := 0; i < len(d.sent) && ctx.Err() == nil; i++ {
		time.Sleep(time.Until(d.start.Add(time.Duration(i) * time.Second / deliveryRate)))
		d.sent[i] = time.Since(d.start)
		publishing.Go(func() error { return d.send(ctx, i) })
	}
	if err = publishing.Wait(); err == nil {
		select {
		case <-d.complete:
			finish()
			_ = group.Wait() // Every stream ends with the cancellation.
			return nil
		case <-ctx.Done():
		case <-time.After(deliveryPatience):
			err = fmt.Errorf("%d messages were never delivered", d.missing.Load())
		}
	}
	finish()
	return errors.Join(err, group.Wait())
}

// subscribe opens one stream for each topic.
func (d *delivery) subscribe(ctx context.Context) ([]grpc.ClientStream, error) {
	conns := make([]*grpc.ClientConn, (d.topics+streamsPerConn-1)/streamsPerConn)
	for i := range conns {
		var err error
		if conns[i], err = d.dial(); err != nil {
			return nil, err
		}
	}
	opened, done := d.progress("subscribing", d.topics)
	defer done()
	streams := make([]grpc.ClientStream, d.topics)
	_, err := timeCalls(ctx, len(streams), subscribingCallers, func(_ context.Context, i int) (err error) {
		defer opened.Add(1)
		streams[i], err = d.open(ctx, conns[i/streamsPerConn], i)
		return err
	})
	return streams, err
}

func (d *delivery) listen(topic int, stream grpc.ClientStream, delivered *atomic.Int64) error {
	for {
		numbers, err := d.receive(stream)
		if err != nil {
			return err
		}
		now := time.Since(d.start)
		for _, number := range numbers {
			if number%d.topics != topic || d.received[number].Swap(int64(now)) != 0 {
				return fmt.Errorf("message %d was delivered twice, or to the wrong subscriber", number)
			}
			if delivered.Add(1); d.missing.Add(-1) == 0 {
				close(d.complete)
			}
		}
	}
}

// deliveryBaseline returns the medians of an fsync, an empty call, and the signature work
// of a delivery: the originator recovers and signs, and its peer recovers twice.
func (l *nodeLoad) deliveryBaseline(ctx context.Context) (fsync, call, signatures time.Duration, err error) {
	l.note("measuring the baseline")
	median := func(work func(i int) error) time.Duration {
		samples := make([]time.Duration, l.size(500, 20))
		for i := 0; i < len(samples) && err == nil; i++ {
			start := time.Now()
			err = work(i)
			samples[i] = time.Since(start)
		}
		return percentile(samples, 0.5)
	}
	file, err := os.CreateTemp(l.dir, "fsync-")
	if err != nil {
		return 0, 0, 0, err
	}
	defer file.Close()
	fsync = median(func(int) error {
		_, err := file.Write(make([]byte, 2*messageBytes))
		return errors.Join(err, file.Sync())
	})
	call = median(func(int) error { return emptyCall(ctx, l.conns[0]) })
	signatures = median(func(i int) error { return signatureWork(l.payer, i, 3) })
	return fsync, call, signatures, err
}
