package chain

import (
	"context"
	"encoding/json"
	"fmt"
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
	// defaultPace is the time between blocks until it has been measured.
	defaultPace = 250 * time.Millisecond
	// subscriptionID is the JSON-RPC id of the subscription, and of its events.
	subscriptionID = 1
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
	// pace is the recent time between blocks, or 0, and heard is when the last came.
	pace  time.Duration
	heard time.Time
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

// next returns the channel that the next firing closes.
func (s *signal) next() <-chan struct{} {
	if *s == nil {
		*s = make(signal)
	}
	return *s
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
	if f.height > 0 && height > f.height {
		took := time.Since(f.heard) / time.Duration(height-f.height)
		if f.pace == 0 {
			f.pace = max(took, defaultPace) // The first may have been heard of late.
		}
		f.pace += (min(took, 4*f.pace) - f.pace) / 4 // One halt says little of the blocks to come.
	}
	f.height, f.empty, f.heard = height, empty, time.Now()
	f.every.fire()
}

// latest returns the height and the next firing of s, which is one of f's signals.
func (f *blockFeed) latest(s *signal) (int64, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.height, s.next()
}

// blocksIn returns about how many blocks the chain makes in a time.
func (f *blockFeed) blocksIn(d time.Duration) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.pace <= 0 {
		return int64(d / defaultPace)
	}
	return int64(d / f.pace)
}

// isEmpty reports whether a block is known to hold no transaction.
func (f *blockFeed) isEmpty(height int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.empty && f.height == height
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
	for c.settle(ctx, &c.nodes.rpc) == nil && ctx.Err() == nil {
		e, moved := c.nodes.inUse()
		_ = c.subscribe(ctx, e, moved) // whatever ended it, polling takes over and then it is tried again
		for range pollRounds {
			if now, _ := c.nodes.inUse(); now != e {
				break
			}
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

// subscribe publishes a node's heights until its socket fails or the client moves to another.
func (c *Client) subscribe(ctx context.Context, e *endpoint, moved <-chan struct{}) (err error) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	helpers.Go(func() {
		select {
		case <-moved:
			cancel()
		case <-ctx.Done():
		}
	})
	if err := c.admit(ctx, e); err != nil {
		return err
	}
	s, err := c.dialSocket(ctx, e)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { s.close(context.Canceled) })()
	defer func() {
		c.socket.Store(nil)
		s.close(err)
	}()

	request := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":"subscribe","params":{"query":"tm.event='NewBlockHeader'"}}`, subscriptionID)
	if err := s.conn.WriteMessage(websocket.TextMessage, request); err != nil {
		return err
	}
	helpers.Go(func() { s.write(ctx) })
	for {
		message, err := s.read()
		if err != nil {
			return err
		}
		if message.Error != nil {
			return message.Error
		}
		var event struct {
			Data struct {
				Value struct {
					Header struct {
						Height   int64  `json:",string"`
						DataHash string `json:"data_hash"`
					}
				}
			}
		}
		if err := json.Unmarshal(message.Result, &event); err != nil {
			return err
		}
		if header := event.Data.Value.Header; header.Height > 0 {
			c.blocks.publish(header.Height, header.DataHash == noTransactions)
			continue
		}
		// The subscription's confirmation: catch up on what came before it.
		c.pollHeight(ctx)
		c.socket.Store(s)
	}
}
