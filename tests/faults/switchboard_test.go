//go:build linux

package faults

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
)

// switchboard carries the loopback connections between a network's processes,
// and can partition them or slow them down. The test's own connections are left alone.
type switchboard struct {
	t     *testing.T
	dir   string
	links *link.Mesh

	mu      sync.Mutex
	cuts    []*partition
	adopted map[string]int
}

type partition struct {
	side  []string
	reset bool
	// spared reach both sides.
	spared []string
}

func newSwitchboard(t *testing.T, dir string) *switchboard {
	return &switchboard{t: t, dir: dir, links: link.NewMesh(near), adopted: map[string]int{}}
}

func (s *switchboard) cut(side []string, reset bool, spared ...string) (heal func()) {
	p := &partition{side, reset, spared}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cuts = append(s.cuts, p)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cuts = slices.DeleteFunc(s.cuts, func(other *partition) bool { return other == p })
	}
}

// between returns a partition that separates two processes, or nil.
func (s *switchboard) between(a, b string) *partition {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.cuts {
		if a != "" && !slices.Contains(p.spared, a) && slices.Contains(p.side, a) != slices.Contains(p.side, b) {
			return p
		}
	}
	return nil
}

func near(string, string) link.Shape { return link.Shape{} }

// forward listens on address for the named process, which listens on hidden.
func (s *switchboard) forward(address, hidden, name string) {
	listener, err := net.Listen("tcp", address)
	require.NoError(s.t, err)
	ctx := s.t.Context()
	go link.Accept(ctx, listener, func(in net.Conn) {
		caller := s.callerOf(in)
		s.links.Between(caller, name).Carry(ctx, &gate{Conn: in, cut: func() *partition { return s.between(caller, name) }}, hidden)
	})
}

// gate is a connection that a partition silences or resets. It has no half close.
type gate struct {
	net.Conn
	cut    func() *partition
	closed atomic.Bool
}

func (g *gate) pass() error {
	for p := g.cut(); p != nil; p = g.cut() {
		if p.reset || g.closed.Load() {
			return net.ErrClosed
		}
		time.Sleep(20 * time.Millisecond)
	}
	return nil
}

func (g *gate) Read(b []byte) (int, error) {
	size, readErr := g.Conn.Read(b)
	if err := g.pass(); err != nil {
		return 0, err
	}
	return size, readErr
}

func (g *gate) Write(b []byte) (int, error) {
	if err := g.pass(); err != nil {
		return 0, err
	}
	return g.Conn.Write(b)
}

func (g *gate) Close() error {
	g.closed.Store(true)
	return g.Conn.Close()
}

// adopt counts a process that the test has started among the network's.
func (s *switchboard) adopt(name string, pid int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.adopted[name] = pid
}

// callerOf names the process of the network at the other end of conn, or returns "".
func (s *switchboard) callerOf(conn net.Conn) string {
	info, err := networks.ReadInfo(s.dir)
	if err != nil {
		return ""
	}
	s.mu.Lock()
	maps.Copy(info.Processes, s.adopted)
	s.mu.Unlock()
	return link.Caller(conn, info.Processes)
}

// TestPartitionStopsTheChain shows that the switchboard really cuts.
func TestPartitionStopsTheChain(t *testing.T) {
	livenet.Slow(t)
	n := livenet.Start(t, topology)
	c, hub := newChaos(t, n, 1), n.Client("hub-1")
	grows := func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, 8*time.Second)
		defer cancel()
		height, err := hub.Height(ctx)
		require.NoError(t, err)
		_, err = hub.NextBlock(ctx, height+1)
		return err
	}
	livenet.Eventually(t, grows)
	heal := c.wires.cut(c.validators[:2], false)
	require.Error(t, grows(t.Context()))
	heal()
	livenet.Eventually(t, grows)
}
