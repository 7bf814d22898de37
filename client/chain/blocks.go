package chain

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"
)

const (
	// pollInterval and pollRounds pace the fallback for a node with no working WebSocket.
	pollInterval = 100 * time.Millisecond
	pollRounds   = 10
	// socketSilence is how long a subscription may stay quiet before it is replaced.
	socketSilence = 30 * time.Second
)

// noTransactions is the data hash in the header of an empty block.
var noTransactions = cmtbytes.HexBytes(cmttypes.Txs{}.Hash()).String()

// blockFeed shares one subscription among all who wait for a block.
type blockFeed struct {
	start  sync.Once
	mu     sync.Mutex
	height int64
	// empty is set if the block at height is known to hold no transaction.
	empty bool
	// every fires at each new height, and busy at those that BusyBlocks reports.
	every, busy signal
}

// signal is a channel that closes when something happens. It is nil while nobody waits.
type signal chan struct{}

func (s *signal) fire() {
	if *s != nil {
		close(*s)
		*s = nil
	}
}

func (f *blockFeed) publish(height int64, empty bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if height == f.height {
		return
	}
	if quiet := empty && f.empty && height == f.height+1; !quiet {
		f.busy.fire()
	}
	f.height, f.empty = height, empty
	f.every.fire()
}

// latest returns the height and the next firing of s, which is one of f's signals.
func (f *blockFeed) latest(s *signal) (int64, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if *s == nil {
		*s = make(signal)
	}
	return f.height, *s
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
	return c.blocks.latest(&c.blocks.every)
}

// BusyBlocks is Blocks for a caller that an idle chain should not wake. Its
// channel closes at a block that may hold transactions, and at the next, whose
// header proves their effects. Block hooks can change state in an empty block
// too, so look now and then regardless.
func (c *Client) BusyBlocks() (int64, <-chan struct{}) {
	c.blocks.start.Do(func() { c.spawn(c.followBlocks) })
	return c.blocks.latest(&c.blocks.busy)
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
		c.blocks.publish(height, false)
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
							Height   int64  `json:",string"`
							DataHash string `json:"data_hash"`
						}
					}
				}
			}
		}
		if err := errors.Join(conn.SetReadDeadline(time.Now().Add(socketSilence)), conn.ReadJSON(&event)); err != nil {
			return err
		}
		switch header := event.Result.Data.Value.Header; {
		case event.Error != nil:
			return errors.New(event.Error.Data)
		case header.Height > 0:
			c.blocks.publish(header.Height, header.DataHash == noTransactions)
		default: // the subscription's confirmation: catch up on what came before it
			c.pollHeight(ctx)
		}
	}
}
