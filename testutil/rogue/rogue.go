// Package rogue is a dishonest broadcast node, for tests and for the censorship
// demo. It shares no code with services/node, so no setting can turn a real
// node into this one. It keeps its log in memory, checks nothing, replicates
// from nobody, and listens on loopback only.
package rogue

import (
	"context"
	"crypto/ecdsa"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/testutil/payloads"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// heartbeat keeps idle streams from looking dead.
const heartbeat = 2 * time.Second

// Conduct is how a Node treats its callers.
type Conduct struct {
	// Censor makes it sign a receipt for each publish, and then show everybody
	// else another envelope under that sequence id.
	Censor bool
	// Delay comes before each answer to a query or publish.
	Delay time.Duration
	// Fail, if set, is the answer to each query, publish and subscription to envelopes.
	Fail error
	// Quiet makes a subscription send nothing while it has no envelope to send.
	Quiet bool
	// Claim, if set, is the cursor that it shows to gateways. Without one, no gateway uses it.
	Claim envelope.Cursor
}

// Node is a registered node that does as it is told.
type Node struct {
	messageapi.UnimplementedReplicationApiServer
	messageapi.UnimplementedMisbehaviorApiServer
	metadataapi.UnimplementedMetadataApiServer

	ID  uint32
	Key *ecdsa.PrivateKey
	URL string

	server  *grpc.Server
	serving sync.WaitGroup

	mu      sync.Mutex
	conduct Conduct
	log     []*envelope.Originator
	last    uint64
	changed chan struct{}
}

// Join starts a node with a new key, and registers it with the authority's signer.
func Join(ctx context.Context, authority *chain.Signer) (*Node, error) {
	key, err := crypto.GenerateKey()
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	n := &Node{Key: key, URL: "http://" + listener.Addr().String(), changed: make(chan struct{})}
	var added registrytypes.MsgAddNodeResponse
	res, err := authority.Send(ctx, &registrytypes.MsgAddNode{Authority: authority.Address(), Owner: authority.Address(), PublicKey: payloads.PublicKey(key), Url: n.URL})
	if err == nil {
		err = res.Response(0, &added)
	}
	if err != nil {
		listener.Close()
		return nil, err
	}
	n.ID = added.NodeId
	n.server = grpc.NewServer(grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}))
	messageapi.RegisterReplicationApiServer(n.server, n)
	messageapi.RegisterMisbehaviorApiServer(n.server, n)
	metadataapi.RegisterMetadataApiServer(n.server, n)
	n.serving.Go(func() { _ = n.server.Serve(listener) }) // it returns when Stop closes the listener
	return n, nil
}

// Stop ends the node. It stays in the registry.
func (n *Node) Stop() {
	n.server.Stop()
	n.serving.Wait()
}

// Behave replaces the node's conduct.
func (n *Node) Behave(c Conduct) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.conduct = c
	n.wake()
}

// Next returns the header that an honest node would give its next envelope.
func (n *Node) Next() envelope.Header {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.last++
	return envelope.Header{NodeID: n.ID, SequenceID: n.last, TimeNS: time.Now().UnixNano()}
}

// Sign signs any client envelope under any header, and shows it to nobody.
func (n *Node) Sign(h envelope.Header, client []byte) *envelope.Originator {
	return payloads.Originated(n.Key, h, client)
}

// Show adds envelopes to what the node serves, in the order given.
func (n *Node) Show(log ...*envelope.Originator) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.log = append(n.log, log...)
	n.wake()
}

func (n *Node) wake() {
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Node) state() (Conduct, []*envelope.Originator, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.conduct, n.log, n.changed
}

func (c Conduct) obstruct(ctx context.Context) error {
	select {
	case <-time.After(c.Delay):
		return c.Fail
	case <-ctx.Done():
		return ctx.Err()
	}
}

// PublishPayerEnvelopes originates whatever parses.
func (n *Node) PublishPayerEnvelopes(ctx context.Context, req *messageapi.PublishPayerEnvelopesRequest) (*messageapi.PublishPayerEnvelopesResponse, error) {
	conduct, _, _ := n.state()
	if err := conduct.obstruct(ctx); err != nil {
		return nil, err
	}
	res := &messageapi.PublishPayerEnvelopesResponse{}
	for _, m := range req.GetPayerEnvelopes() {
		payer, err := envelope.PayerFromProto(m)
		if err != nil {
			return nil, status.Error(codes.InvalidArgument, err.Error())
		}
		h := n.Next()
		receipt := payloads.Must(envelope.ParseOriginator(payloads.Must(envelope.Originate(n.Key, h, payer.Bytes))))
		res.OriginatorEnvelopes = append(res.OriginatorEnvelopes, receipt.Proto())
		if conduct.Censor {
			n.Show(n.Sign(h, payloads.Message(payloads.Group("decoy"), payloads.Random(32), nil)))
		} else {
			n.Show(receipt)
		}
	}
	return res, nil
}

func matching(log []*envelope.Originator, q *messageapi.EnvelopesQuery) (found []*envelopes.OriginatorEnvelope) {
	after := envelope.CursorFromProto(q.GetLastSeen())
	for _, o := range log {
		onTopic := slices.ContainsFunc(q.GetTopics(), func(t []byte) bool { return slices.Equal(topic.Topic(t), o.Payer.Client.Topic) })
		if (onTopic || slices.Contains(q.GetOriginatorNodeIds(), o.NodeID)) && o.SequenceID > after[o.NodeID] {
			found = append(found, o.Proto())
		}
	}
	return found
}

// QueryEnvelopes returns all that matches, in one page.
func (n *Node) QueryEnvelopes(ctx context.Context, req *messageapi.QueryEnvelopesRequest) (*messageapi.QueryEnvelopesResponse, error) {
	conduct, log, _ := n.state()
	return &messageapi.QueryEnvelopesResponse{Envelopes: matching(log, req.GetQuery())}, conduct.obstruct(ctx)
}

// follow calls send with what is new in the log: at once, on each change, and at each heartbeat.
func (n *Node) follow(ctx context.Context, send func(Conduct, []*envelope.Originator) error) error {
	for sent := 0; ; {
		conduct, log, changed := n.state()
		if err := send(conduct, log[sent:]); err != nil {
			return err
		}
		sent = len(log)
		select {
		case <-changed:
		case <-time.After(heartbeat):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// SubscribeEnvelopes streams all that matches.
func (n *Node) SubscribeEnvelopes(req *messageapi.SubscribeEnvelopesRequest, stream messageapi.ReplicationApi_SubscribeEnvelopesServer) error {
	return n.follow(stream.Context(), func(conduct Conduct, news []*envelope.Originator) error {
		if conduct.Fail != nil {
			return conduct.Fail
		}
		found := matching(news, req.GetQuery())
		if conduct.Quiet && len(found) == 0 {
			return nil
		}
		return stream.Send(&messageapi.SubscribeEnvelopesResponse{Envelopes: found})
	})
}

// QueryMisbehaviorReports admits to none.
func (n *Node) QueryMisbehaviorReports(context.Context, *messageapi.QueryMisbehaviorReportsRequest) (*messageapi.QueryMisbehaviorReportsResponse, error) {
	return &messageapi.QueryMisbehaviorReportsResponse{}, nil
}

// SubscribeSyncCursor streams Conduct.Claim.
func (n *Node) SubscribeSyncCursor(_ *metadataapi.GetSyncCursorRequest, stream metadataapi.MetadataApi_SubscribeSyncCursorServer) error {
	return n.follow(stream.Context(), func(conduct Conduct, _ []*envelope.Originator) error {
		if conduct.Claim == nil {
			return status.Error(codes.Unimplemented, "this node shows no cursor")
		}
		return stream.Send(&metadataapi.GetSyncCursorResponse{LatestSync: conduct.Claim.Proto()})
	})
}
