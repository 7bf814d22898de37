package chain

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

const (
	// pollInterval and pollRounds pace the fallback for a node with no working WebSocket.
	pollInterval = 100 * time.Millisecond
	pollRounds   = 10
	// socketSilence is how long a subscription may stay quiet before it is replaced.
	socketSilence = 30 * time.Second
)

// blockFeed shares one subscription among all who wait for a block.
type blockFeed struct {
	start   sync.Once
	mu      sync.Mutex
	height  int64
	changed chan struct{} // closed when height changes; nil while nobody waits
}

func (f *blockFeed) publish(height int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if height == f.height {
		return
	}
	f.height = height
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

func (f *blockFeed) latest() (int64, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return f.height, f.changed
}

// Height asks the node for its last committed block, whose state can be queried.
func (c *Client) Height(ctx context.Context) (int64, error) {
	info, err := c.rpc.ABCIInfo(ctx)
	if err != nil {
		return 0, c.rpcError(err)
	}
	return info.Response.LastBlockHeight, nil
}

// NextBlock waits until a block above the height after is committed, and
// returns the latest height, which may skip some. It outlasts a node that is
// down or restarting: only ctx and Close end the wait.
func (c *Client) NextBlock(ctx context.Context, after int64) (int64, error) {
	for {
		height, changed := c.Blocks()
		if height > after {
			return height, nil
		}
		select {
		case <-changed:
		case <-c.closed:
			return 0, ErrClosed
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

// Blocks is NextBlock for a select statement. It returns the latest height
// heard of, 0 at first, and a channel that closes when that changes.
func (c *Client) Blocks() (int64, <-chan struct{}) {
	c.blocks.start.Do(func() { c.spawn(c.followBlocks) })
	return c.blocks.latest()
}

func (c *Client) followBlocks(ctx context.Context) {
	for ctx.Err() == nil {
		_ = c.subscribe(ctx) // whatever ended it, polling takes over and then it is tried again
		for range pollRounds {
			c.pollHeight(ctx)
			if pause(ctx, pollInterval) != nil {
				return
			}
		}
	}
}

func (c *Client) pollHeight(ctx context.Context) {
	if height, err := c.Height(ctx); err == nil {
		c.blocks.publish(height)
	}
}

// subscribe publishes heights until the socket fails. CometBFT's own WebSocket
// client backs off for minutes and then gives up, so it cannot follow a restart.
func (c *Client) subscribe(ctx context.Context) error {
	u, header := *c.url, http.Header{}
	u.Scheme = "ws" + u.Scheme[len("http"):]
	u.Path += "/websocket"
	if u.User != nil {
		password, _ := u.User.Password()
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
		u.User = nil
	}
	dialer := websocket.Dialer{Proxy: http.ProxyFromEnvironment, HandshakeTimeout: 5 * time.Second}
	conn, res, err := dialer.DialContext(ctx, u.String(), header)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	conn.SetReadLimit(1 << 20)

	const request = `{"jsonrpc":"2.0","id":1,"method":"subscribe","params":{"query":"tm.event='NewBlockHeader'"}}`
	if err := conn.WriteMessage(websocket.TextMessage, []byte(request)); err != nil {
		return err
	}
	for {
		var event struct {
			Error  *struct{ Data string }
			Result struct {
				Data struct {
					Value struct {
						Header struct {
							Height int64 `json:",string"`
						}
					}
				}
			}
		}
		if err := errors.Join(conn.SetReadDeadline(time.Now().Add(socketSilence)), conn.ReadJSON(&event)); err != nil {
			return err
		}
		switch height := event.Result.Data.Value.Header.Height; {
		case event.Error != nil:
			return errors.New(event.Error.Data)
		case height > 0:
			c.blocks.publish(height)
		default: // the subscription's confirmation: catch up on what came before it
			c.pollHeight(ctx)
		}
	}
}
