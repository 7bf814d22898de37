package billing

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// nodeCacheAge keeps strangers' requests from turning into queries of the chain.
const nodeCacheAge = time.Second

// nodeCache remembers the enabled nodes briefly.
type nodeCache struct {
	registry registrytypes.QueryClient
	reading  singleflight.Group
	last     atomic.Pointer[nodeList]
}

type nodeList struct {
	at    time.Time
	nodes []registrytypes.Node
	err   error
}

// enabled returns the enabled nodes in order of id.
func (c *nodeCache) enabled(ctx context.Context) ([]registrytypes.Node, error) {
	if last := c.last.Load(); last != nil && time.Since(last.at) <= nodeCacheAge {
		return last.nodes, last.err
	}
	// Others share the answer, so one caller's leaving must not spoil it.
	read := c.reading.DoChan("", func() (any, error) {
		response, err := c.registry.HealthyNodes(context.WithoutCancel(ctx), &registrytypes.QueryHealthyNodesRequest{})
		c.last.Store(&nodeList{time.Now(), response.GetNodes(), err})
		return nil, nil
	})
	select {
	case <-read:
		last := c.last.Load()
		return last.nodes, last.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// position returns the index of a node, or -1.
func position(nodes []registrytypes.Node, id uint32) int {
	for i, node := range nodes {
		if node.Id == id {
			return i
		}
	}
	return -1
}
