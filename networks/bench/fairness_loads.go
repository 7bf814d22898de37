package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

// heavyLoad is one way of asking for too much. Its start prepares it, and leaves it running.
type heavyLoad struct {
	name  string
	start func(context.Context, *heavy)
}

const (
	queryMethod     = messageapi.ReplicationApi_QueryEnvelopes_FullMethodName
	subscribeMethod = messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName
	// manyCalls is more than a server's memory holds, and manyConnections more than it takes.
	manyCalls, manyConnections = 32_000, 6000
	selectors                  = 10_000
	unread, read               = 0, math.MaxInt32
)

// logsQuery is also a request to subscribe. Without a cursor, that is to new envelopes alone.
func logsQuery(after envelope.Cursor, logs ...uint32) *messageapi.QueryEnvelopesRequest {
	q := &messageapi.EnvelopesQuery{OriginatorNodeIds: append(logs, firstNode, 2*firstNode)}
	if after != nil {
		q.LastSeen = after.Proto()
	}
	return &messageapi.QueryEnvelopesRequest{Query: q}
}

var heavyLoads = []heavyLoad{
	{"unread subscriptions to whole logs", func(ctx context.Context, h *heavy) {
		h.calls(ctx, 16, manyCalls, unread, subscribeMethod, logsQuery(envelope.Cursor{}))
	}},
	{"unread log pages", func(ctx context.Context, h *heavy) { h.calls(ctx, 16, manyCalls, unread, queryMethod, logsQuery(nil)) }},
	{"log pages, read at once", func(ctx context.Context, h *heavy) { h.calls(ctx, 16, 4000, read, queryMethod, logsQuery(nil)) }},
	{"log pages as JSON", func(ctx context.Context, h *heavy) {
		h.posts(ctx, 64, "/mls/v2/query-envelopes", "application/json", []byte(`{"query":{"originatorNodeIds":[100]}}`))
	}},
	{"live subscriptions to whole logs", func(ctx context.Context, h *heavy) {
		h.calls(ctx, 16, manyCalls, read, subscribeMethod, logsQuery(nil))
	}},
	{"streams of the cursor", func(ctx context.Context, h *heavy) {
		h.calls(ctx, 16, manyCalls, read, metadataapi.MetadataApi_SubscribeSyncCursor_FullMethodName, &metadataapi.GetSyncCursorRequest{})
	}},
	{"subscriptions to 10,000 originators", func(ctx context.Context, h *heavy) {
		logs := make([]uint32, selectors-2)
		for i := range logs {
			logs[i] = uint32(1000 + i)
		}
		h.webCalls(ctx, 200, subscribeMethod, payloads.Must(proto.Marshal(logsQuery(nil, logs...))))
	}},
	{"queries of 10,000 topics", func(ctx context.Context, h *heavy) {
		q := &messageapi.EnvelopesQuery{}
		for i := range selectors {
			q.Topics = append(q.Topics, payloads.Group(i))
		}
		h.webCalls(ctx, 64, queryMethod, payloads.Must(proto.Marshal(&messageapi.QueryEnvelopesRequest{Query: q})))
	}},
	{"lookups of 1,000 inboxes", func(ctx context.Context, h *heavy) {
		request := &messageapi.GetInboxIdsRequest{}
		for i := range 1000 {
			request.Requests = append(request.Requests, &messageapi.GetInboxIdsRequest_Request{Identifier: fmt.Sprintf("0x%040x", i)})
		}
		h.webCalls(ctx, 64, messageapi.ReplicationApi_GetInboxIds_FullMethodName, payloads.Must(proto.Marshal(request)))
	}},
	{"a flood of small queries", func(ctx context.Context, h *heavy) {
		h.calls(ctx, 200, 1_000_000, read, queryMethod, &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{quietTopic}}, Limit: 1})
	}},
	{"connections with unfinished headers", func(ctx context.Context, h *heavy) {
		request := bytes.NewBufferString("POST / HTTP/1.1\r\n")
		for i := range 2000 {
			fmt.Fprintf(request, "%x:\r\n", i)
		}
		h.running.Go(func() {
			for range h.size(manyConnections, 100) {
				if socket := h.connect(ctx); socket != nil {
					_, _ = socket.Write(request.Bytes()) // The server may hang up.
					h.reached.Store(true)
				}
			}
		})
	}},
	{"publishes of 1,000 messages", func(ctx context.Context, h *heavy) {
		requests := make([][]byte, h.size(64, 2))
		var method string
		for i := range requests {
			method, requests[i] = h.publishing(busyTopic, h.size(1000, 100), messageBytes)
		}
		h.webCalls(ctx, len(requests), method, requests...)
	}},
	{"publishes of 20 MB", func(ctx context.Context, h *heavy) {
		requests := make([][]byte, h.size(8, 1))
		var method string
		for i := range requests {
			method, requests[i] = h.publishing(busyTopic, h.size(5, 1), 4_000_000)
		}
		h.webCalls(ctx, len(requests), method, requests...)
	}},
}

// heavy is the heavy client. It shares the machine with the servers, so it writes
// prepared bytes and decodes nothing. Whatever it is refused, it goes on.
type heavy struct {
	*target
	running sync.WaitGroup
	// reached is set once the server has seen some of the load.
	reached atomic.Bool
}

// startLoad returns the function that ends the load.
func startLoad(ctx context.Context, t *target, load heavyLoad) (stop func() error) {
	if load.start == nil {
		return func() error { return nil }
	}
	h := &heavy{target: t}
	loading, cancel := context.WithCancel(ctx)
	load.start(loading, h)
	return func() error {
		for !h.reached.Load() && ctx.Err() == nil {
			time.Sleep(queryPause)
		}
		cancel()
		if h.running.Wait(); !h.reached.Load() {
			return errors.New("the load never reached the server")
		}
		return h.settle(ctx)
	}
}

// settle waits until the heavy client is served a full page again, so that the next load starts afresh.
func (h *heavy) settle(ctx context.Context) error {
	conn, err := h.dial(heavyAddress)
	if err != nil {
		return err
	}
	defer conn.Close()
	for ; ; time.Sleep(10 * queryPause) {
		if _, err = rawQuery(ctx, conn, logsQuery(nil).GetQuery()); err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return fmt.Errorf("the heavy client is still refused after it has stopped: %w", err)
		}
	}
}

// connect returns a socket that closes when ctx ends, or nil.
func (h *heavy) connect(ctx context.Context) net.Conn {
	socket, err := dialerAt(heavyAddress).DialContext(ctx, "tcp", h.address)
	if err != nil {
		return nil
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	return socket
}

func prefixed(message []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...)
}

// calls makes count calls over HTTP/2, as fast as its connections take them, and
// waits for no answer. Window is how much of each answer the server may send.
func (h *heavy) calls(ctx context.Context, connections, count int, window uint32, method string, request proto.Message) {
	connections, count = h.size(connections, 2), h.size(count, 200)
	frames := callFrames(count/connections, window, method, prefixed(payloads.Must(proto.Marshal(request))))
	for range connections {
		h.running.Go(func() {
			socket := h.connect(ctx)
			if socket == nil {
				return
			}
			h.running.Go(func() { _, _ = socket.Write(frames) }) // The server may hang up.
			// The server's settings come first, whatever is asked.
			const settingsBytes = 100
			for buffer, total := make([]byte, 256<<10), 0; ; {
				n, err := socket.Read(buffer)
				if total += n; total > settingsBytes {
					h.reached.Store(true)
				}
				if err != nil {
					return
				}
			}
		})
	}
}

// callFrames returns all that a client sends on one connection. Writes to a buffer do not fail.
func callFrames(count int, window uint32, method string, body []byte) []byte {
	out, block := bytes.NewBufferString(http2.ClientPreface), new(bytes.Buffer)
	framer, encoder := http2.NewFramer(out, nil), hpack.NewEncoder(block)
	_ = framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	_ = framer.WriteWindowUpdate(0, read-1<<16)
	for i := range uint32(count) {
		block.Reset()
		for _, field := range []string{":method POST", ":scheme http", ":authority bench", ":path " + method, "content-type application/grpc"} {
			name, value, _ := strings.Cut(field, " ")
			_ = encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
		}
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: block.Bytes(), EndHeaders: true})
		_ = framer.WriteData(2*i+1, true, body)
	}
	return out.Bytes()
}

// webCalls is posts in gRPC-Web.
func (h *heavy) webCalls(ctx context.Context, callers int, method string, requests ...[]byte) {
	for i := range requests {
		requests[i] = prefixed(requests[i])
	}
	h.posts(ctx, callers, method, "application/grpc-web", requests...)
}

// posts has each caller repeat one of the bodies over HTTP/1.1, and read the answers.
func (h *heavy) posts(ctx context.Context, callers int, path, contentType string, bodies ...[]byte) {
	transport := &http.Transport{DialContext: dialerAt(heavyAddress).DialContext, MaxIdleConnsPerHost: callers}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	for i := range h.size(callers, min(callers, 2)) {
		h.running.Go(func() {
			for ctx.Err() == nil {
				request := payloads.Must(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+h.address+path, bytes.NewReader(bodies[i%len(bodies)])))
				request.Header.Set("Content-Type", contentType)
				if response, err := transport.RoundTrip(request); err == nil {
					if response.StatusCode == http.StatusOK {
						h.reached.Store(true)
					}
					_, _ = io.Copy(io.Discard, response.Body)
					_ = response.Body.Close()
				}
				// Otherwise refusals would keep the client busier than the server.
				time.Sleep(queryPause)
			}
		})
	}
}
