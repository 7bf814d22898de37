//go:build linux

package faults

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
)

// switchboard carries the loopback connections between a network's processes,
// and can partition them. The test's own connections are never cut.
type switchboard struct {
	t   *testing.T
	dir string

	mu   sync.Mutex
	cuts []*partition
}

type partition struct {
	side  []string
	reset bool
	// spared reach both sides.
	spared []string
}

func newSwitchboard(t *testing.T, dir string) *switchboard { return &switchboard{t: t, dir: dir} }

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

// forward listens on address for the named process, which listens on hidden.
func (s *switchboard) forward(address, hidden, name string) {
	listener, err := net.Listen("tcp", address)
	require.NoError(s.t, err)
	ctx := s.t.Context()
	context.AfterFunc(ctx, func() { listener.Close() })
	go func() {
		for {
			in, err := listener.Accept()
			if err != nil {
				return
			}
			go s.carry(ctx, in, hidden, name)
		}
	}()
}

func (s *switchboard) carry(ctx context.Context, in net.Conn, hidden, name string) {
	defer in.Close()
	caller := s.callerOf(in)
	out, err := net.Dial("tcp", hidden)
	if err != nil {
		return
	}
	defer out.Close()

	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	pump := func(from, to net.Conn) {
		defer hangUp()
		buffer := make([]byte, 32<<10)
		for {
			size, readErr := from.Read(buffer)
			for p := s.between(caller, name); p != nil; p = s.between(caller, name) {
				if p.reset || ctx.Err() != nil {
					return
				}
				time.Sleep(20 * time.Millisecond)
			}
			if _, err := to.Write(buffer[:size]); err != nil || readErr != nil {
				return
			}
		}
	}
	go pump(in, out)
	go pump(out, in)
	<-ctx.Done()
}

// callerOf names the process of the network at the other end of conn, or returns "".
func (s *switchboard) callerOf(conn net.Conn) string {
	info, err := networks.ReadInfo(s.dir)
	if err != nil {
		return ""
	}
	table, err := os.ReadFile("/proc/net/tcp")
	if err != nil {
		return ""
	}
	port := func(address net.Addr) string { return fmt.Sprintf(":%04X", address.(*net.TCPAddr).Port) }
	from, to, socket := port(conn.RemoteAddr()), port(conn.LocalAddr()), ""
	for line := range strings.Lines(string(table)) {
		if f := strings.Fields(line); len(f) > 9 && strings.HasSuffix(f[1], from) && strings.HasSuffix(f[2], to) {
			socket = "socket:[" + f[9] + "]"
		}
	}
	for name, pid := range info.Processes {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		for _, file := range files {
			if target, err := os.Readlink(file); err == nil && target == socket {
				return name
			}
		}
	}
	return ""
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
