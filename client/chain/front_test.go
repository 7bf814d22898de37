package chain_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/testutil/testnode"
)

const password, providerKey = "hunter2", "k3y"

// front serves a node as a provider does: under a folder, with a key and a password.
type front struct {
	f    *fixture
	node *testnode.Node
	host string
	// intercept, if it is set and returns true, has answered in the node's place.
	intercept atomic.Pointer[func(http.ResponseWriter, *http.Request, call) bool]
	// socketCalls counts the calls over a WebSocket, which it serves if hasSocket is set.
	hasSocket   atomic.Bool
	socketCalls atomic.Int64
	// impatient makes it run the next call on the socket, and a block, and answer that it has given up.
	impatient atomic.Bool
}

// call is a JSON-RPC request.
type call struct {
	Version string         `json:"jsonrpc"`
	ID      int            `json:"id"`
	Method  string         `json:"method"`
	Params  map[string]any `json:"params"`
}

func (c call) answer(result string) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"result":%s}`, c.ID, result)
}

func (f *fixture) front(node *testnode.Node) *front {
	p := &front{f: f, node: node}
	server := httptest.NewServer(p)
	f.t.Cleanup(server.Close)
	p.host = server.Listener.Addr().String()
	return p
}

func urlAt(host string) string {
	return "http://me:" + password + "@" + host + "/hub/?key=" + providerKey
}

func (p *front) url() string { return urlAt(p.host) }

func (p *front) set(intercept func(http.ResponseWriter, *http.Request, call) bool) {
	p.intercept.Store(&intercept)
}

func (p *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var c call
	body, _ := io.ReadAll(r.Body)
	switch _, given, _ := r.BasicAuth(); {
	case given != password || r.URL.RawQuery != "key="+providerKey:
		http.Error(w, "who is "+given+" at "+r.URL.String(), http.StatusUnauthorized)
	case r.URL.Path == "/hub/websocket" && p.hasSocket.Load():
		p.serveSocket(w, r)
	case r.URL.Path != "/hub/" || json.Unmarshal(body, &c) != nil:
		http.Redirect(w, r, "/hub/", http.StatusMovedPermanently)
	default:
		if intercept := p.intercept.Load(); intercept == nil || !(*intercept)(w, r, c) {
			_, _ = w.Write(p.forward(c))
		}
	}
}

func (p *front) forward(c call) []byte {
	request, _ := json.Marshal(c)
	res, err := http.Post(p.node.URL, "application/json", bytes.NewReader(request))
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	defer res.Body.Close()
	answer, _ := io.ReadAll(res.Body)
	return answer
}

// serveSocket runs calls one after another, as CometBFT does, and announces blocks.
func (p *front) serveSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := (&websocket.Upgrader{}).Upgrade(w, r, nil)
	if err != nil {
		return
	}
	defer conn.Close()
	var writing sync.Mutex
	write := func(message []byte) error {
		writing.Lock()
		defer writing.Unlock()
		return conn.WriteMessage(websocket.TextMessage, message)
	}
	for {
		var c call
		if conn.ReadJSON(&c) != nil {
			return
		}
		if c.Method != "subscribe" {
			p.socketCalls.Add(1)
			answer := p.forward(c)
			if p.impatient.Swap(false) {
				p.f.commit()
				answer = fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"error":{"code":-32002,"message":"request timed out"}}`, c.ID)
			}
			_ = write(answer)
			continue
		}
		go func() {
			for event := c.answer(`{}`); write(event) == nil; time.Sleep(20 * time.Millisecond) {
				event = c.answer(fmt.Sprintf(`{"data":{"value":{"header":{"height":"%d"}}}}`, p.f.height(p.node)))
			}
		}()
	}
}

func hangUp(http.ResponseWriter, *http.Request, call) bool { panic(http.ErrAbortHandler) }

func hang(_ http.ResponseWriter, r *http.Request, _ call) bool {
	<-r.Context().Done()
	return true
}

func pass(http.ResponseWriter, *http.Request, call) bool { return false }

// commitAndThen makes the front put a transaction into a block, and then answer in the node's place.
func (p *front) commitAndThen(answer func(http.ResponseWriter)) {
	p.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		if c.Method != "broadcast_tx_sync" {
			return false
		}
		p.forward(c)
		p.f.commit()
		answer(w)
		return true
	})
}

// freeze makes the front a node that has lost its peers: it stays at this height, and keeps what it is sent.
func (p *front) freeze() {
	height := p.f.height(p.node)
	p.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		switch c.Method {
		case "status":
			_, _ = w.Write(c.answer(fmt.Sprintf(`{"node_info":{"network":"hub-1"},"sync_info":{"latest_block_height":"%d"}}`, height)))
		case "abci_info":
			_, _ = w.Write(c.answer(fmt.Sprintf(`{"response":{"last_block_height":"%d"}}`, height)))
		case "broadcast_tx_sync":
			_, _ = w.Write(c.answer(`{"code":0}`))
		case "abci_query":
			c.Params["height"] = fmt.Sprint(height)
			_, _ = w.Write(p.forward(c))
		default:
			return false
		}
		return true
	})
}

func (f *fixture) height(node *testnode.Node) (height int64) {
	f.Do(func() { height = node.Height() })
	return height
}

func (f *fixture) commit() { f.Do(func() { assert.NoError(f.t, f.node.Commit()) }) }

// farFront returns a front with a socket, and a client that sends its transactions over that from afar.
func (f *fixture) farFront(gasPrice string) (*front, *chain.Client) {
	far := f.front(f.node)
	far.hasSocket.Store(true)
	host, err := link.New(link.Shape{RTT: 20 * time.Millisecond}).Listen(f.ctx, far.host)
	require.NoError(f.t, err)
	c := f.open(chain.Config{RPC: urlAt(host), GasPrice: gasPrice})
	c.Blocks()
	f.eventually("the socket is open", c.OffersBySocket)
	return far, c
}

// open returns a client that leaves a node quickly.
func (f *fixture) open(cfg chain.Config) *chain.Client {
	cfg.ChainID = "hub-1"
	c, err := chain.New(cfg)
	require.NoError(f.t, err)
	c.Hurry()
	f.t.Cleanup(func() { c.Close() })
	return c
}

func (f *fixture) eventually(what string, condition func() bool) {
	f.t.Helper()
	require.Eventually(f.t, condition, testnode.Patience, 5*time.Millisecond, what)
}

func (f *fixture) awaitHealth(check func(context.Context) error, want error) (err error) {
	f.t.Helper()
	f.eventually(fmt.Sprint("health is ", want), func() bool {
		err = check(f.ctx)
		return errors.Is(err, want)
	})
	return err
}
