package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"regexp"
	"sync/atomic"
	"time"
)

// pin, in a context under pinKey, sends an RPC call to one node and no other.
type (
	pinKey struct{}
	pin    struct {
		node  *endpoint
		probe bool
	}
)

var (
	// These match the start of a request, as CometBFT's client writes it.
	broadcastCall = regexp.MustCompile(`^[^{]*\{[^{]*"method":"broadcast_tx`)
	cheapCall     = regexp.MustCompile(`^\{[^{]*"method":"(status|abci_info)"`)
	// lacking matches a refusal that another node may not give.
	lacking = regexp.MustCompile(prunedHeight.String() + "|" + prunedState.String() +
		`|height in the future|must be less than or equal to the current blockchain height|indexing is disabled`)
)

// maxRefusalBytes is the size above which an answer is not searched for a refusal.
const maxRefusalBytes = 2 << 10

// rpcTransport takes the requests of CometBFT's client, which knows one address and drops
// its query and final slash. It posts each to the best node, at the URL as it was given.
type rpcTransport struct{ *Client }

func (t rpcTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	defer req.Body.Close()
	request, err := io.ReadAll(req.Body)
	if err != nil {
		return nil, err
	}
	answer, err := t.exchange(req.Context(), request)
	if err != nil {
		// net/http will quote this URL, which was made for this request alone. Its path may be a key.
		req.URL.Path, req.URL.RawPath = "", ""
		return nil, err
	}
	return &http.Response{
		Status: "200 OK", StatusCode: http.StatusOK, Proto: "HTTP/1.1", Header: http.Header{},
		Body: io.NopCloser(bytes.NewReader(answer)), Request: req,
	}, nil
}

func (c *Client) exchange(ctx context.Context, request []byte) ([]byte, error) {
	pinned, _ := ctx.Value(pinKey{}).(pin)
	if pinned.probe {
		return c.post(ctx, pinned.node, request, new(atomic.Int64))
	}
	order := []*endpoint{pinned.node}
	if pinned.node == nil {
		if err := c.settle(ctx, &c.nodes.rpc); err != nil {
			return nil, err
		}
		order = c.nodes.rpcOrder()
	}
	var (
		refusal []byte
		causes  error
	)
	for _, e := range order {
		if refusal != nil && !c.nodes.isGood(e) {
			continue
		}
		if err := c.admit(ctx, e); err != nil {
			causes = also(causes, unsent{err})
			continue
		}
		var (
			answer   []byte
			received atomic.Int64
			seen     int64
		)
		err := c.call(ctx, e, len(request), func() bool {
			before := seen
			seen = received.Load()
			return seen > before
		}, func(ctx context.Context) (err error) {
			answer, err = c.post(ctx, e, request, &received)
			return err
		})
		switch {
		case err == nil && (len(order) == 1 || len(answer) > maxRefusalBytes || !lacking.Match(answer)):
			return answer, nil
		case err == nil && refusal == nil:
			refusal = answer
		case err == nil:
		case ctx.Err() != nil:
			return nil, err
		case !errors.As(err, &unsent{}) && broadcastCall.Match(request):
			// It may have arrived. The next node would then refuse it, and its sender think that it failed.
			return nil, err
		default:
			causes = also(causes, err)
		}
	}
	if refusal != nil {
		return refusal, nil
	}
	return nil, causes
}

// post returns a node's answer in JSON, and counts its bytes in received as they come.
func (c *Client) post(ctx context.Context, e *endpoint, request []byte, received *atomic.Int64) ([]byte, error) {
	var connected atomic.Pointer[time.Time]
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(new(time.Now())) }})
	address := *e.url
	address.User = nil
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(request))
	if err != nil {
		return nil, unsent{errors.New("its URL is malformed")}
	}
	req.Header.Set("Content-Type", "application/json")
	if credentials := authorization(e.url); credentials != "" {
		req.Header.Set("Authorization", credentials)
	}
	res, err := c.transport.RoundTrip(req)
	if err != nil {
		if dial, ok := errors.AsType[*net.OpError](err); ok {
			err = dial.Err
		}
		if connected.Load() == nil {
			err = unsent{err}
		}
		return nil, err
	}
	defer res.Body.Close()
	if at := connected.Load(); at != nil && res.StatusCode == http.StatusOK && cheapCall.Match(request) {
		c.nodes.timed(e, time.Since(*at))
	}
	answer, err := io.ReadAll(notingReader{http.MaxBytesReader(nil, res.Body, maxResponseBytes), func(n int) {
		received.Add(int64(n))
		e.received.Add(int64(n))
	}})
	if err != nil {
		return nil, err
	}
	// What a proxy says is never quoted: it may repeat the URL.
	start := bytes.TrimSpace(answer[:min(len(answer), 256)])
	isJSON := bytes.HasPrefix(start, []byte("{")) || bytes.HasPrefix(start, []byte("["))
	switch code := res.StatusCode; {
	case code == http.StatusOK && isJSON,
		(code == http.StatusBadRequest || code == http.StatusInternalServerError) && isJSON && bytes.Contains(start, []byte(`"jsonrpc"`)):
		return answer, nil
	case code == http.StatusRequestEntityTooLarge: // The node is sound, and a smaller request will do.
		return []byte(`{"error":{"code":-32600,"message":"HTTP 413","data":"the request is too large for its proxy"}}`), nil
	case code == http.StatusOK:
		return nil, errors.New("its answer is not JSON-RPC")
	case code < http.StatusInternalServerError && code != http.StatusRequestTimeout: // Some proxies say that of a slow node.
		return nil, unsent{fmt.Errorf("it answered HTTP %d %s", code, http.StatusText(code))}
	default:
		return nil, fmt.Errorf("it answered HTTP %d %s", code, http.StatusText(code))
	}
}

// notingReader reports each piece that it reads.
type notingReader struct {
	io.Reader
	note func(n int)
}

func (r notingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.note(n)
	return n, err
}
