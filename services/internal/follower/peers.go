package follower

import (
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// Peers holds the connections to the enabled nodes.
type Peers struct {
	directory *Directory
	self      uint32
	prove     func(context.Context, uint32) (context.Context, error)
	tls       *tls.Config

	mu    sync.Mutex
	conns map[uint32]peerLink // nil once closed
}

type peerLink struct {
	*broadcast.Link
	to Member
}

func newPeers(cfg Config) *Peers {
	return &Peers{directory: cfg.Directory, self: cfg.Self, prove: cfg.Prove, tls: cfg.PeerTLS, conns: map[uint32]peerLink{}}
}

// List returns the enabled nodes, but for the follower's own and those named, in random order.
func (p *Peers) List(except ...uint32) []uint32 {
	var ids []uint32
	for _, m := range p.directory.All() {
		if m.Enabled && m.ID != p.self && !slices.Contains(except, m.ID) {
			ids = append(ids, m.ID)
		}
	}
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids
}

// Conn reaches whatever address a peer has at the time of each call, with a fresh proof.
func (p *Peers) Conn(id uint32) grpc.ClientConnInterface { return peerConn{p, id, false} }

// Anonymous is Conn without the proof.
func (p *Peers) Anonymous(id uint32) grpc.ClientConnInterface { return peerConn{p, id, true} }

func (p *Peers) api(id uint32) messageapi.ReplicationApiClient {
	return messageapi.NewReplicationApiClient(p.Conn(id))
}

// pouring reports whether pieces of large messages have come from a peer within some time.
func (p *Peers) pouring(id uint32, within time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	link, open := p.conns[id]
	return open && link.Pouring(within)
}

// RoundTrip returns how far away most peers are.
func (p *Peers) RoundTrip() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	links := make([]*broadcast.Link, 0, len(p.conns))
	for _, link := range p.conns {
		links = append(links, link.Link)
	}
	return broadcast.RoundTrip(links)
}

// hangUp closes the connections to nodes that have moved or were disabled.
func (p *Peers) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, link := range p.conns {
		if now, _ := Find(p.directory.All(), id); !now.equal(link.to) {
			_ = link.Close()
			delete(p.conns, id)
		}
	}
}

func (p *Peers) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, link := range p.conns {
		_ = link.Close()
	}
	p.conns = nil
}

func (p *Peers) open(ctx context.Context, id uint32, anonymous bool) (_ context.Context, conn *grpc.ClientConn, err error) {
	// Any other follower has no proof that would be accepted, and calls as a client does.
	if !anonymous && p.directory.Enabled(p.self) {
		if ctx, err = p.prove(ctx, id); err != nil {
			return nil, nil, err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if link, open := p.conns[id]; open {
		return ctx, link.ClientConn, nil
	}
	m, _ := Find(p.directory.All(), id)
	switch {
	case p.conns == nil:
		return nil, nil, net.ErrClosed
	case !m.Enabled:
		return nil, nil, fmt.Errorf("node %d is not enabled", id)
	}
	link, err := broadcast.NewLink(m.URL, p.tls)
	if err != nil {
		return nil, nil, err
	}
	p.conns[id] = peerLink{link, m}
	return ctx, link.ClientConn, nil
}

type peerConn struct {
	peers     *Peers
	id        uint32
	anonymous bool
}

func (p peerConn) Invoke(ctx context.Context, method string, request, response any, opts ...grpc.CallOption) error {
	ctx, conn, err := p.peers.open(ctx, p.id, p.anonymous)
	if err != nil {
		return err
	}
	return conn.Invoke(ctx, method, request, response, append(opts, grpc.ForceCodecV2(rpcserver.Codec{}))...)
}

func (p peerConn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, conn, err := p.peers.open(ctx, p.id, p.anonymous)
	if err != nil {
		return nil, err
	}
	return conn.NewStream(ctx, desc, method, append(opts, grpc.ForceCodecV2(rpcserver.Codec{}))...)
}
