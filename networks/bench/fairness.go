package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("fairness", "One client's latency on a node and a gateway while another asks for all that it can, against the same when idle",
		runFairness, figures{speedup: lower("ratio")})
}

// With two nodes, no publish is answered before the loaded node and its peer have served each other.
const fairnessTopology = `
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 2

[gateway]
enabled = true
`

const (
	// The two clients have addresses of their own. Both are in limits.unlimited.
	heavyAddress, lightAddress = "127.0.0.2", "127.0.0.3"
	documentedMiB              = 1024
	// The light client queries at a fixed rate, whether or not it has been answered.
	queryPause = 10 * time.Millisecond
	// One query in so many opens a connection, and so many come with a publish.
	queriesPerDial, queriesPerPublish = 10, 5
	quietEnvelopes                    = 10
)

var busyTopic, quietTopic, chatTopic = payloads.Group("busy"), payloads.Group("quiet"), payloads.Group("chat")

// target is a server under load.
type target struct {
	*env
	// name is in the result, and process in the network.
	name, process, address string
	gateway                bool
}

func dialerAt(address string) *net.Dialer {
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(address)}}
}

func (t *target) dial(from string) (*grpc.ClientConn, error) {
	return grpc.NewClient("passthrough:///"+t.address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(broadcast.MaxMessageBytes)),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			return dialerAt(from).DialContext(ctx, "tcp", address)
		}))
}

// publishing returns the method and the request that publish count new messages.
func (t *target) publishing(to topic.Topic, count, size int) (method string, request []byte) {
	method = messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName
	if t.gateway {
		method = payerapi.PayerApi_PublishClientEnvelopes_FullMethodName
	}
	payer := payloads.Key("fairness")
	for range count {
		wire := payloads.Message(to, payloads.Random(size), nil)
		if !t.gateway {
			wire = payloads.Paid(payer, firstNode, wire)
		}
		request = protowire.AppendBytes(protowire.AppendTag(request, 1, protowire.BytesType), wire)
	}
	return method, request
}

func (t *target) publish(ctx context.Context, conn *grpc.ClientConn, to topic.Topic, count, size int) error {
	method, request := t.publishing(to, count, size)
	_, err := rawCall(ctx, conn, method, request)
	return err
}

func runFairness(ctx context.Context, e *env) (Result, error) {
	probe, err := net.Listen("tcp", heavyAddress+":0")
	if err != nil {
		return nil, fmt.Errorf("this benchmark needs the loopback addresses %s and %s: %w", heavyAddress, lightAddress, err)
	}
	_ = probe.Close()
	n, err := e.start(ctx, fairnessTopology)
	if err != nil {
		return nil, err
	}
	targets := []*target{{name: "node", process: "node-100", address: n.Nodes[0].URL}, {name: "gateway", process: "gateway", address: n.Gateway, gateway: true}}
	for _, t := range targets {
		u, err := url.Parse(t.address)
		if err != nil {
			return nil, err
		}
		t.env, t.address = e, u.Host
	}
	if err := targets[0].fill(ctx); err != nil {
		return nil, err
	}

	result, ratio := Result{"loads": len(heavyLoads)}, 0.0
	for _, t := range targets {
		idle, err := t.measure(ctx, heavyLoad{name: "no load"})
		if err != nil {
			return nil, err
		}
		var worst latencies
		for _, load := range heavyLoads {
			got, err := t.measure(ctx, load)
			if err != nil {
				return nil, fmt.Errorf("the %s, under %s: %w", t.name, load.name, err)
			}
			peak := n.peakMemoryMiB(t.process)
			e.note("%s, %s: p99 %.1f ms for a query and %.1f ms for a publish; peak so far %.0f MiB", t.name, load.name, milliseconds(got.query), milliseconds(got.publish), peak)
			if peak > documentedMiB {
				return nil, fmt.Errorf("the %s reached %.0f MiB under %s, and is documented to stay within %d", t.name, peak, load.name, documentedMiB)
			}
			if got.query > worst.query {
				worst.query, result[t.name+"_worst_load"] = got.query, load.name
			}
			worst.publish = max(worst.publish, got.publish)
		}
		result[t.name+"_idle_p99_ms"], result[t.name+"_p99_ms"] = milliseconds(idle.query), milliseconds(worst.query)
		result[t.name+"_publish_p99_ms"], result[t.name+"_memory_mib"] = milliseconds(worst.publish), n.peakMemoryMiB(t.process)
		ratio = max(ratio, float64(worst.query)/float64(idle.query))
	}
	result["ratio"] = ratio
	return result, nil
}

// fill stores more than the largest page holds, and the light client's messages.
func (t *target) fill(ctx context.Context) error {
	conn, err := t.dial(lightAddress)
	if err != nil {
		return err
	}
	defer conn.Close()
	t.note("storing messages")
	for range t.size(10, 1) {
		if err := t.publish(ctx, conn, busyTopic, 10, 200_000); err != nil {
			return err
		}
	}
	return t.publish(ctx, conn, quietTopic, quietEnvelopes, messageBytes)
}

// latencies are the 99th percentiles of the light client's calls.
type latencies struct{ query, publish time.Duration }

// measure runs the light client beside one load. None of its calls may fail, and
// its subscription must bring all that it publishes.
func (t *target) measure(ctx context.Context, load heavyLoad) (_ latencies, err error) {
	conn, err := t.dial(lightAddress)
	if err != nil {
		return latencies{}, err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	// This is answered once all that earlier loads have published is served.
	if err := t.publish(ctx, conn, chatTopic, 1, messageBytes); err != nil {
		return latencies{}, err
	}
	stream, err := messageapi.NewReplicationApiClient(conn).SubscribeEnvelopes(ctx, &messageapi.SubscribeEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{chatTopic}}})
	if err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		return latencies{}, err
	}
	stop := startLoad(ctx, t, load)
	defer func() { err = errors.Join(err, stop()) }()

	queries := make([]time.Duration, t.size(600, 20)*t.Scale)
	publishes := make([]time.Duration, len(queries)/queriesPerPublish)
	var calls errgroup.Group
	timed := func(took *time.Duration, call func() error) {
		calls.Go(func() error {
			defer func(began time.Time) { *took = time.Since(began) }(time.Now())
			return call()
		})
	}
	ticker := time.NewTicker(queryPause)
	defer ticker.Stop()
	for i := 0; i < len(queries) && ctx.Err() == nil; i++ {
		<-ticker.C
		timed(&queries[i], func() error { return t.query(ctx, conn, i%queriesPerDial == 0) })
		if i%queriesPerPublish == 0 {
			timed(&publishes[i/queriesPerPublish], func() error { return t.publish(ctx, conn, chatTopic, 1, messageBytes) })
		}
	}
	if err := errors.Join(calls.Wait(), ctx.Err()); err != nil {
		return latencies{}, fmt.Errorf("the light client's call failed: %w", err)
	}
	for received := 0; received < len(publishes); {
		frame, err := stream.Recv()
		if err != nil {
			return latencies{}, fmt.Errorf("the light client's subscription ended after %d of %d messages: %w", received, len(publishes), err)
		}
		received += len(frame.GetEnvelopes())
	}
	return latencies{percentile(queries, 0.99), percentile(publishes, 0.99)}, nil
}

func (t *target) query(ctx context.Context, conn *grpc.ClientConn, fresh bool) (err error) {
	if fresh {
		if conn, err = t.dial(lightAddress); err != nil {
			return err
		}
		defer conn.Close()
	}
	answer, err := rawQuery(ctx, conn, &messageapi.EnvelopesQuery{Topics: [][]byte{quietTopic}})
	count := 0
	for one, rest := nextEnvelope(answer); one != nil; one, rest = nextEnvelope(rest) {
		count++
	}
	if err == nil && count != quietEnvelopes {
		return fmt.Errorf("a query returned %d of %d envelopes", count, quietEnvelopes)
	}
	return err
}
