package node

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// member is a node's entry in the registry.
type member struct {
	ID        uint32 `json:"id"`
	PublicKey []byte `json:"public_key"`
	URL       string `json:"url"`
	Enabled   bool   `json:"enabled"`
}

func (m member) equal(other member) bool {
	return m.ID == other.ID && m.URL == other.URL && m.Enabled == other.Enabled && bytes.Equal(m.PublicKey, other.PublicKey)
}

// directory is the node's view of the registry (XIP-49 §3.1.1), with what it
// keeps for each member. The zero value is empty.
type directory struct {
	mu      sync.RWMutex
	members []member // in order of id; replaced, never changed
	changed chan struct{}
	conns   map[uint32]*grpc.ClientConn
	logs    map[uint32]*replica
}

// readRegistry refreshes the directory, if the full node is fit to be asked.
func (n *node) readRegistry(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, chainTimeout)
	defer cancel()
	if err := n.chain.checkCurrent(ctx); err != nil {
		return err
	}
	nodes, err := broadcast.Registry(ctx, n.chain)
	if err != nil {
		return err
	}
	members := make([]member, len(nodes))
	for i, entry := range nodes {
		members[i] = member{ID: entry.Id, PublicKey: entry.PublicKey, URL: entry.Url, Enabled: entry.Enabled}
	}
	if slices.EqualFunc(members, n.directory.all(), member.equal) {
		return nil
	}
	n.log.Info("the registry changed", "nodes", len(members))
	n.directory.set(members)
	if err := writeRecord(ctx, n.store, keyRegistry, members); err != nil {
		n.log.Warn("cannot keep a copy of the registry", "error", err)
	}
	return nil
}

// set replaces the members, and hangs up on those that moved or were disabled.
func (d *directory) set(members []member) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, conn := range d.conns {
		before, _ := find(d.members, id)
		if now, _ := find(members, id); !now.equal(before) {
			_ = conn.Close()
			delete(d.conns, id)
		}
	}
	d.members = members
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

func (d *directory) close() { d.set(nil) }

func find(members []member, id uint32) (member, bool) {
	i, found := slices.BinarySearchFunc(members, id, func(m member, id uint32) int { return int(int64(m.ID) - int64(id)) })
	if !found {
		return member{}, false
	}
	return members[i], true
}

func (d *directory) all() []member {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.members
}

// watch returns the members, and a channel that closes when they change.
func (d *directory) watch() ([]member, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	return d.members, d.changed
}

func (d *directory) enabled(id uint32) bool {
	m, _ := find(d.all(), id)
	return m.Enabled
}

func (d *directory) publicKey(id uint32) ([]byte, bool) {
	m, found := find(d.all(), id)
	return m.PublicKey, found
}

// peers returns the enabled nodes, but for this one and those named, in random order.
func (n *node) peers(except ...uint32) []uint32 {
	var ids []uint32
	for _, m := range n.directory.all() {
		if m.Enabled && m.ID != n.id && !slices.Contains(except, m.ID) {
			ids = append(ids, m.ID)
		}
	}
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids
}

// peerConn reaches whatever address a peer has at the time of each call, with a fresh token.
type peerConn struct {
	node *node
	id   uint32
}

func (n *node) peer(id uint32) messageapi.ReplicationApiClient {
	return messageapi.NewReplicationApiClient(peerConn{n, id})
}

func (p peerConn) open(ctx context.Context) (context.Context, *grpc.ClientConn, error) {
	ctx, err := p.node.withToken(ctx, p.id)
	if err != nil {
		return nil, nil, err
	}
	d := &p.node.directory
	d.mu.Lock()
	defer d.mu.Unlock()
	if conn := d.conns[p.id]; conn != nil {
		return ctx, conn, nil
	}
	m, _ := find(d.members, p.id)
	if !m.Enabled {
		return nil, nil, fmt.Errorf("node %d is not enabled", p.id)
	}
	conn, err := broadcast.Dial(m.URL, p.node.peerTLS)
	if err != nil {
		return nil, nil, err
	}
	if d.conns == nil {
		d.conns = map[uint32]*grpc.ClientConn{}
	}
	d.conns[p.id] = conn
	return ctx, conn, nil
}

func (p peerConn) Invoke(ctx context.Context, method string, request, response any, opts ...grpc.CallOption) error {
	ctx, conn, err := p.open(ctx)
	if err != nil {
		return err
	}
	return conn.Invoke(ctx, method, request, response, append(opts, grpc.ForceCodecV2(rpcserver.Codec{}))...)
}

func (p peerConn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, conn, err := p.open(ctx)
	if err != nil {
		return nil, err
	}
	return conn.NewStream(ctx, desc, method, append(opts, grpc.ForceCodecV2(rpcserver.Codec{}))...)
}
