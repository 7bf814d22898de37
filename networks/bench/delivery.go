package bench

import (
	"context"
	"errors"
	"fmt"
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
	register("delivery", "Time from a publish on one node to a subscriber on another, against one fsync, one empty call and the signatures", runDelivery)
}

const (
	deliveryRate        = 500
	streamsPerConn      = 500
	deliveryPatience    = time.Minute
	subscribingCallers  = 32
	deliveryWarmUpShare = 20
)

// delivery holds the time at which each message was sent and received, since start.
type delivery struct {
	*nodeLoad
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
	d := &delivery{nodeLoad: l, sent: make([]time.Duration, count), received: make([]atomic.Int64, count), complete: make(chan struct{})}
	d.missing.Store(int64(count))
	if err := d.run(ctx, requests); err != nil {
		return nil, err
	}
	if err := l.verify(ctx, 1); err != nil {
		return nil, err
	}
	var latencies []time.Duration
	for i := count / deliveryWarmUpShare; i < count; i++ {
		latencies = append(latencies, time.Duration(d.received[i].Load())-d.sent[i])
	}
	fsync, call, signatures, err := d.baseline(ctx)
	if err != nil {
		return nil, err
	}
	p99 := percentile(latencies, 0.99)
	return Result{
		"ratio":               float64(p99) / float64(fsync+call+signatures),
		"p50_ms":              milliseconds(percentile(latencies, 0.5)),
		"p99_ms":              milliseconds(p99),
		"max_ms":              milliseconds(percentile(latencies, 1)),
		"fsync_ms":            milliseconds(fsync),
		"empty_call_ms":       milliseconds(call),
		"signatures_ms":       milliseconds(signatures),
		"messages":            count,
		"messages_per_second": float64(count-1) / (d.sent[count-1] - d.sent[0]).Seconds(),
		"subscriptions":       subscriptions,
		"node_memory_mib":     max(l.peakMemoryMiB("node-100"), l.peakMemoryMiB("node-200")),
	}, nil
}

func (d *delivery) run(ctx context.Context, requests [][]byte) error {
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
	delivered, done := d.progress("delivering", len(requests))
	defer done()
	d.start = time.Now()
	for i, stream := range streams {
		group.Go(func() error { return d.listen(i, stream, delivered) })
	}
	// Messages leave on schedule, however late the answers to earlier ones are.
	var publishing errgroup.Group
	for i := 0; i < len(requests) && ctx.Err() == nil; i++ {
		time.Sleep(time.Until(d.start.Add(time.Duration(i) * time.Second / deliveryRate)))
		d.sent[i] = time.Since(d.start)
		publishing.Go(func() error { return d.send(ctx, requests[i], i, 1) })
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

// subscribe opens one stream for each topic on the second node.
func (d *delivery) subscribe(ctx context.Context) ([]grpc.ClientStream, error) {
	conns := make([]*grpc.ClientConn, (len(d.topics)+streamsPerConn-1)/streamsPerConn)
	for i := range conns {
		var err error
		if conns[i], err = d.dial(1); err != nil {
			return nil, err
		}
	}
	opened, done := d.progress("subscribing", len(d.topics))
	defer done()
	streams := make([]grpc.ClientStream, len(d.topics))
	_, err := timeCalls(ctx, len(streams), subscribingCallers, func(_ context.Context, i int) error {
		request, err := (&messageapi.SubscribeEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{d.topics[i]}}}).MarshalVT()
		if err != nil {
			return err
		}
		streams[i], err = conns[i/streamsPerConn].NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName, raw...)
		if err != nil {
			return err
		}
		opened.Add(1)
		return errors.Join(streams[i].SendMsg(request), streams[i].RecvMsg(new([]byte)))
	})
	return streams, err
}

func (d *delivery) listen(topic int, stream grpc.ClientStream, delivered *atomic.Int64) error {
	for {
		var frame []byte
		if err := stream.RecvMsg(&frame); err != nil {
			return err
		}
		now := time.Since(d.start)
		for one, rest := nextEnvelope(frame); one != nil; one, rest = nextEnvelope(rest) {
			_, number, err := d.parse(one)
			if err != nil {
				return err
			}
			if number%len(d.topics) != topic || d.received[number].Swap(int64(now)) != 0 {
				return fmt.Errorf("message %d was delivered twice, or to the wrong subscriber", number)
			}
			if delivered.Add(1); d.missing.Add(-1) == 0 {
				close(d.complete)
			}
		}
	}
}

// baseline returns the medians of an fsync, an empty call, and the signature work
// of a delivery: the originator recovers and signs, and its peer recovers twice.
func (d *delivery) baseline(ctx context.Context) (fsync, call, signatures time.Duration, err error) {
	d.note("measuring the baseline")
	median := func(work func(i int) error) time.Duration {
		samples := make([]time.Duration, d.size(500, 20))
		for i := 0; i < len(samples) && err == nil; i++ {
			start := time.Now()
			err = work(i)
			samples[i] = time.Since(start)
		}
		return percentile(samples, 0.5)
	}
	file, err := os.CreateTemp(d.dir, "fsync-")
	if err != nil {
		return 0, 0, 0, err
	}
	defer file.Close()
	fsync = median(func(int) error {
		_, err := file.Write(make([]byte, 2*messageBytes))
		return errors.Join(err, file.Sync())
	})
	call = median(func(int) error { return emptyCall(ctx, d.conns[0]) })
	signatures = median(func(i int) error { return signatureWork(d.payer, i, 3) })
	return fsync, call, signatures, err
}
