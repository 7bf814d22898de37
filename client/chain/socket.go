package chain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"
)

const (
	// maxSocketBytes bounds one message. The largest is a simulation's, with its events.
	maxSocketBytes = 32 << 20
	// internalError is the JSON-RPC code with which CometBFT passes on a method's own refusal.
	internalError = -32603
	// socketRest is how long a WebSocket takes no calls after it has failed one.
	socketRest = time.Minute
)

// socket is a node's WebSocket. It carries the block subscription, and calls
// that must arrive in order: a node runs those of one socket one after another.
// CometBFT's own client backs off for minutes and then gives up, so it cannot follow a restart.
type socket struct {
	nodes *nodes
	node  *endpoint
	conn  *websocket.Conn
	wake  chan struct{}

	mu      sync.Mutex
	lastID  int
	unsent  []*socketCall
	waiting []*socketCall // in the order of their ids
	overdue *time.Timer
	ended   error
}

type socketCall struct {
	id     int
	method string
	params map[string]any
	size   int

	done   chan struct{}
	result json.RawMessage
	err    error
}

// socketMessage is an answer or an event.
type socketMessage struct {
	ID     json.RawMessage
	Error  *rpctypes.RPCError
	Result json.RawMessage
}

func (c *Client) dialSocket(ctx context.Context, e *endpoint) (*socket, error) {
	u, header := *e.url, http.Header{}
	u.Scheme, u.User, u.Fragment = "ws"+u.Scheme[len("http"):], nil, ""
	u.RawPath = strings.TrimSuffix(u.EscapedPath(), "/") + "/websocket"
	u.Path = strings.TrimSuffix(u.Path, "/") + "/websocket"
	if credentials := authorization(e.url); credentials != "" {
		header.Set("Authorization", credentials)
	}
	dialer := websocket.Dialer{Proxy: http.ProxyFromEnvironment, HandshakeTimeout: c.nodes.probeSilence, WriteBufferSize: 32 << 10}
	conn, res, err := dialer.DialContext(ctx, u.String(), header)
	if err != nil {
		return nil, err
	}
	res.Body.Close()
	conn.SetReadLimit(maxSocketBytes)
	s := &socket{nodes: &c.nodes, node: e, conn: conn, wake: make(chan struct{}, 1), lastID: subscriptionID}
	s.overdue = time.AfterFunc(time.Hour, func() { s.close(silentFor(c.nodes.silence)) })
	s.overdue.Stop()
	return s, nil
}

// send queues a call behind those before it, and does not wait.
func (s *socket) send(method string, params map[string]any, size int) *socketCall {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID++
	call := &socketCall{id: s.lastID, method: method, params: params, size: size, done: make(chan struct{})}
	if s.ended != nil {
		call.err = unreachable(s.node, unsent{s.ended})
		close(call.done)
		return call
	}
	if s.unsent, s.waiting = append(s.unsent, call), append(s.waiting, call); len(s.waiting) == 1 {
		s.overdue.Reset(s.nodes.allowance(size))
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
	return call
}

// wait decodes a call's answer into result.
func (call *socketCall) wait(ctx context.Context, result any) error {
	select {
	case <-call.done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if call.err != nil {
		return call.err
	}
	return cmtjson.Unmarshal(call.result, result)
}

// write sends the queued calls until ctx ends.
func (s *socket) write(ctx context.Context) {
	for {
		select {
		case <-s.wake:
		case <-ctx.Done():
			return
		}
		s.mu.Lock()
		calls := s.unsent
		s.unsent = nil
		s.mu.Unlock()
		for _, call := range calls {
			request, err := rpctypes.MapToRequest(rpctypes.JSONRPCIntID(call.id), call.method, call.params)
			if err == nil {
				err = s.conn.WriteJSON(request)
			}
			if err != nil {
				s.close(err)
				return
			}
		}
	}
}

// read returns the next message that answers no call. It fails once nothing has come for a while.
func (s *socket) read() (socketMessage, error) {
	extend := func(n int) {
		s.node.received.Add(int64(n))
		_ = s.conn.SetReadDeadline(time.Now().Add(s.nodes.silence)) // on a closed connection the read fails too
	}
	for {
		var message socketMessage
		extend(0)
		_, r, err := s.conn.NextReader()
		if err != nil {
			return message, err
		}
		data, err := io.ReadAll(notingReader{r, extend})
		if err != nil {
			return message, err
		}
		if err := json.Unmarshal(data, &message); err != nil || !s.answer(message) {
			return message, err
		}
	}
}

// answer hands a message to the call that waits for it, if one does.
func (s *socket) answer(message socketMessage) bool {
	id, _ := strconv.Atoi(string(message.ID)) // any other id is no call's
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, call := range s.waiting {
		if call.id != id {
			continue
		}
		if s.waiting = append(s.waiting[:i], s.waiting[i+1:]...); len(s.waiting) > 0 {
			s.overdue.Reset(s.nodes.allowance(s.waiting[0].size))
		} else {
			s.overdue.Stop()
		}
		switch refusal := message.Error; {
		case refusal == nil:
			call.result = message.Result
		case refusal.Code == internalError:
			call.err = refusal
		default: // A provider may allow nothing but subscriptions here, or have passed the call on and given up.
			call.err = unreachable(s.node, fmt.Errorf("its WebSocket refused the call with code %d", refusal.Code))
			s.rest()
		}
		close(call.done)
		return true
	}
	return false
}

// rest sends calls by HTTP for a while.
func (s *socket) rest() {
	s.nodes.mu.Lock()
	defer s.nodes.mu.Unlock()
	s.node.noSocket = time.Now().Add(socketRest)
}

// close fails the calls that wait. They may have arrived.
func (s *socket) close(cause error) {
	s.conn.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		return
	}
	s.ended = cause
	s.overdue.Stop()
	if len(s.waiting) > 0 && !errors.Is(cause, context.Canceled) {
		s.rest() // It may have been too large for a proxy, or too slow for the node.
	}
	for _, call := range s.waiting {
		call.err = unreachable(s.node, errors.New("its WebSocket closed"))
		close(call.done)
	}
	s.waiting, s.unsent = nil, nil
}
