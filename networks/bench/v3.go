package bench

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("v3", "The v3 API on a gateway and three nodes: time from a send to a stream, and sends a second against PublishClientEnvelopes",
		runV3, figures{speedup: higher("sends_per_second")})
}

// v3Topology is the part of the default network that carries chat.
const v3Topology = `
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 3

[gateway]
enabled = true

[payer]
charging = true
`

const v3Callers = 256

// v3Load sends messages through a gateway. They are numbered from 0, and message
// i goes to group i modulo the number of groups.
type v3Load struct {
	*env
	*network
	conn   *grpc.ClientConn
	groups []topic.Topic
	// commits holds the id of each group's one commit, which its messages depend on.
	commits []uint64
	made    int
}

func runV3(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, v3Topology)
	if err != nil {
		return nil, err
	}
	l := &v3Load{env: e, network: n}
	if l.conn, err = l.dial(); err != nil {
		return nil, err
	}
	if err := l.found(ctx, e.size(1000, 50)*e.Scale); err != nil {
		return nil, err
	}
	result, err := l.timeDelivery(ctx, e.size(20*deliveryRate, deliveryRate/2))
	if err != nil {
		return nil, err
	}
	// The two take turns, so that a growing store and a busy moment count against both.
	count, elapsed := e.size(5000, 250), map[bool]time.Duration{}
	rounds := []bool{true, false, false, true, false, true, true, false}
	for _, v3 := range rounds {
		took, err := l.saturate(ctx, count, v3)
		if err != nil {
			return nil, err
		}
		elapsed[v3] += took
	}
	if err := l.verify(ctx); err != nil {
		return nil, err
	}
	rate := func(v3 bool) float64 { return float64(count*len(rounds)/2) / elapsed[v3].Seconds() }
	result["ratio"], result["sends_per_second"], result["publishes_per_second"] = rate(true)/rate(false), rate(true), rate(false)
	result["callers"], result["gateway_memory_mib"] = v3Callers, l.peakMemoryMiB("gateway")
	return result, nil
}

func (l *v3Load) dial() (*grpc.ClientConn, error) { return l.connect(l.Gateway) }

func v3Input(group topic.Topic, kind mls.ContentType, body []byte) *mlsapi.GroupMessageInput {
	data := mls.Message{GroupID: group.ID(), ContentType: kind, Ciphertext: body}.Frame()
	return &mlsapi.GroupMessageInput{Version: &mlsapi.GroupMessageInput_V1_{V1: &mlsapi.GroupMessageInput_V1{Data: data}}}
}

// found makes groups, each with a commit.
func (l *v3Load) found(ctx context.Context, count int) error {
	l.note("making %d groups", count)
	for i := range count {
		l.groups = append(l.groups, payloads.Group(i))
	}
	api := mlsapi.NewMlsApiClient(l.conn)
	for some := range slices.Chunk(l.groups, batchSize) {
		commits, newest := &mlsapi.SendGroupMessagesRequest{}, &mlsapi.GetNewestGroupMessageRequest{}
		for _, group := range some {
			commits.Messages, newest.GroupIds = append(commits.Messages, v3Input(group, mls.Commit, nil)), append(newest.GroupIds, group.ID())
		}
		if _, err := api.SendGroupMessages(ctx, commits); err != nil {
			return err
		}
		found, err := api.GetNewestGroupMessage(ctx, newest)
		if err != nil {
			return err
		}
		for _, r := range found.GetResponses() {
			l.commits = append(l.commits, r.GetGroupMessage().GetV1().GetId())
		}
	}
	return nil
}

// prepare returns a function that sends each of the next count messages, by either API as the SDK would.
func (l *v3Load) prepare(count int, v3 bool) (send func(ctx context.Context, i int) error) {
	method, requests := payerapi.PayerApi_PublishClientEnvelopes_FullMethodName, make([][]byte, count)
	for i := range requests {
		group, body := l.made%len(l.groups), payloads.Random(messageBytes)
		binary.BigEndian.PutUint64(body, uint64(l.made))
		input := v3Input(l.groups[group], mls.Application, body)
		if l.made++; v3 {
			method = mlsapi.MlsApi_SendGroupMessages_FullMethodName
			requests[i] = payloads.Must((&mlsapi.SendGroupMessagesRequest{Messages: []*mlsapi.GroupMessageInput{input}}).MarshalVT())
			continue
		}
		requests[i] = payloads.Must((&payerapi.PublishClientEnvelopesRequest{Envelopes: []*envelopes.ClientEnvelope{{
			Aad:     &envelopes.AuthenticatedData{TargetTopic: l.groups[group], DependsOn: envelope.Cursor{envelope.CommitOriginator: l.commits[group]}.Proto()},
			Payload: &envelopes.ClientEnvelope_GroupMessage{GroupMessage: input},
		}}}).MarshalVT())
	}
	return func(ctx context.Context, i int) error {
		_, err := rawCall(ctx, l.conn, method, requests[i])
		return err
	}
}

// number returns that of a message.
func (l *v3Load) number(m *mlsapi.GroupMessage) (int, error) {
	parsed, err := mls.ParseMessage(m.GetV1().GetData())
	if err != nil || len(parsed.Ciphertext) != messageBytes || binary.BigEndian.Uint64(parsed.Ciphertext) >= uint64(l.made) {
		return 0, fmt.Errorf("message %d was never sent", m.GetV1().GetId())
	}
	return int(binary.BigEndian.Uint64(parsed.Ciphertext)), nil
}

// timeDelivery sends the first messages at a fixed rate, to one stream for each group.
func (l *v3Load) timeDelivery(ctx context.Context, count int) (Result, error) {
	d := &delivery{
		env: l.env, topics: len(l.groups), dial: l.dial, send: l.prepare(count, true),
		open: func(ctx context.Context, conn *grpc.ClientConn, i int) (grpc.ClientStream, error) {
			stream, err := mlsapi.NewMlsApiClient(conn).SubscribeGroupMessages(ctx, &mlsapi.SubscribeGroupMessagesRequest{
				Filters: []*mlsapi.SubscribeGroupMessagesRequest_Filter{{GroupId: l.groups[i].ID(), IdCursor: l.commits[i]}},
			})
			if err == nil {
				_, err = stream.Header()
			}
			return stream, err
		},
		receive: func(stream grpc.ClientStream) ([]int, error) {
			var m mlsapi.GroupMessage
			if err := stream.RecvMsg(&m); err != nil {
				return nil, err
			}
			number, err := l.number(&m)
			return []int{number}, err
		},
	}
	return d.measure(ctx, count)
}

// saturate returns how long the callers take to send count messages, one in each call.
func (l *v3Load) saturate(ctx context.Context, count int, v3 bool) (time.Duration, error) {
	send := l.prepare(count, v3)
	sent, done := l.progress(map[bool]string{true: "sending by the v3 API", false: "publishing client envelopes"}[v3], count)
	defer done()
	return timeCalls(ctx, count, v3Callers, func(ctx context.Context, i int) error {
		defer sent.Add(1)
		return send(ctx, i)
	})
}

// verify checks that queries give each message once, in its group, with rising ids.
func (l *v3Load) verify(ctx context.Context) error {
	l.note("checking every group")
	seen, api := make([]bool, l.made), mlsapi.NewMlsApiClient(l.conn)
	for i, group := range l.groups {
		paging := &mlsapi.PagingInfo{Direction: mlsapi.SortDirection_SORT_DIRECTION_ASCENDING, IdCursor: l.commits[i]}
		for last := uint64(0); paging.GetIdCursor() != 0; {
			page, err := api.QueryGroupMessages(ctx, &mlsapi.QueryGroupMessagesRequest{GroupId: group.ID(), PagingInfo: paging})
			if err != nil {
				return err
			}
			for _, m := range page.GetMessages() {
				number, err := l.number(m)
				if err != nil || seen[number] || number%len(l.groups) != i || m.GetV1().GetId() <= last {
					return cmp.Or(err, fmt.Errorf("message %d is repeated, in the wrong group or out of order", number))
				}
				seen[number], last = true, m.GetV1().GetId()
			}
			paging = page.GetPagingInfo()
		}
	}
	if lost := slices.Index(seen, false); lost >= 0 {
		return fmt.Errorf("message %d was acknowledged, and no query gives it", lost)
	}
	return nil
}
