package billing

import (
	"context"
	"sync"
	"time"

	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// nodeCacheAge keeps strangers' requests from turning into queries of the chain.
const nodeCacheAge = time.Second

// nodeCache remembers the enabled nodes briefly.
type nodeCache struct {
	registry registrytypes.QueryClient

	mu    sync.Mutex
	at    time.Time
	nodes []registrytypes.Node
	err   error
}

// enabled returns the enabled nodes in order of id.
func (c *nodeCache) enabled(ctx context.Context) ([]registrytypes.Node, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.at) > nodeCacheAge {
		// Others share the answer, so one caller's leaving must not spoil it.
		call, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
		defer cancel()
		response, err := c.registry.HealthyNodes(call, &registrytypes.QueryHealthyNodesRequest{})
		c.at, c.nodes, c.err = time.Now(), response.GetNodes(), err
	}
	return c.nodes, c.err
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
