package dashboard

import (
	"context"
	"errors"
	"strings"
	"time"

	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/services/internal/task"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// maxConnections is the most rows shown for one chain.
	maxConnections = 100
	// timeEvery is how often one packet of a busy queue is timed for the chart.
	timeEvery = 10 * time.Second
	// lateAfter is how long a queue's oldest packet waits before deadlines are looked at, which reads the whole queue.
	lateAfter = 2 * time.Second
)

// The states of a connection, as the page gets them.
const (
	stateOpen   = "open"
	stateClosed = "closed"
)

type connection struct {
	Peer           string        `json:"peer"`
	State          string        `json:"state"`
	Standby        bool          `json:"standby,omitempty"`
	Sent           uint64        `json:"sent"`
	OutLength      uint64        `json:"out_length"`
	InLength       uint64        `json:"in_length"`
	ClientStatus   string        `json:"client_status"`
	ExpiresAt      time.Time     `json:"expires_at"`
	TrustingPeriod time.Duration `json:"trusting_period_ns"`
	// Unsafe says why the client cannot be relied on, although it is active.
	Unsafe string `json:"unsafe,omitempty"`
	// Oldest is nil while no packet waits for a receipt.
	Oldest *waiting `json:"oldest,omitempty"`
	// Late counts the first thousand waiting packets that are past their deadline, and not yet refunded.
	Late int `json:"late,omitempty"`
	// Status is that of the queue, and Client that of the light client.
	Status verdict `json:"status"`
	Client verdict `json:"client"`

	follows        string // the id of the client's chain, which may not be the peer's name
	head, inNext   uint64
	moved, timedAt time.Time // when the head was seen to move, and when a packet was last timed
	bypassed       bool      // it has ended, and another route leads to the peer
}

// waiting is the oldest packet or message that has not got through.
type waiting struct {
	// ID traces it.
	ID    string    `json:"id"`
	Since time.Time `json:"since"`
	// AtLeast is set if it is older than all that the node keeps.
	AtLeast bool `json:"at_least,omitempty"`
}

func (b books) connection(peer string) connection {
	for _, conn := range b.connections {
		if conn.Peer == peer {
			return conn
		}
	}
	return connection{}
}

func (w *watcher) readConnections(ctx context.Context, last books) (rows []connection, more bool, err error) {
	page, err := queuetypes.NewQueryClient(w).Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: firstPage(maxConnections)})
	if err != nil {
		return nil, false, err
	}
	rows = make([]connection, len(page.Connections))
	err = task.Overlap(len(rows), maxReads, func(i int) (err error) {
		rows[i], err = w.readConnection(ctx, &page.Connections[i], last.connection(page.Connections[i].ChainID))
		return err
	})
	return rows, hasMore(page.Pagination), err
}

func (w *watcher) readConnection(ctx context.Context, listed *queuetypes.Connection, last connection) (connection, error) {
	var (
		queues = queuetypes.NewQueryClient(w)
		status *queuetypes.QueryStatusResponse
		header metadata.MD
		client *ibctm.ClientState
	)
	err := task.Together(func() (err error) {
		status, err = queues.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: listed.ChainID}, grpc.Header(&header))
		return err
	}, func() (err error) {
		client, err = w.ClientState(ctx, listed.ClientID)
		return err
	})
	if err != nil {
		return connection{}, err
	}
	conn := connection{
		Peer:           listed.ChainID,
		State:          strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(status.Connection.State.String(), "CONNECTION_STATE_"), "_", " ")),
		Standby:        status.Connection.Standby,
		Sent:           status.Connection.OutNext - 1,
		OutLength:      status.OutLength,
		InLength:       status.InLength,
		ClientStatus:   strings.ToLower(status.ClientStatus),
		ExpiresAt:      status.ClientExpiresAt,
		TrustingPeriod: client.TrustingPeriod,
		follows:        client.ChainId,
		head:           status.Connection.OutHead,
		inNext:         status.Connection.InNext,
		moved:          last.moved,
		timedAt:        last.timedAt,
	}
	if conn.State == stateClosed {
		next, err := queues.NextHop(ctx, &queuetypes.QueryNextHopRequest{Destination: conn.Peer})
		conn.bypassed = err == nil && next.ChainID != conn.Peer
	}
	w.network.history.count(packetTraffic, w.ChainID()+"/"+conn.Peer, conn.Sent)
	past := queuePast{w, conn.Peer, chain.HeightOf(header)}
	if last.Peer != "" && conn.head != last.head {
		if conn.moved = time.Now(); time.Since(conn.timedAt) > timeEvery {
			conn.timedAt = conn.moved
			past.timePacket(ctx, conn.head-1)
		}
	}
	if conn.OutLength == 0 {
		return conn, nil
	}
	if conn.Oldest = last.Oldest; conn.Oldest == nil || conn.head != last.head {
		since, exact, err := past.when(ctx, func(c *queuetypes.Connection) bool { return c.OutNext > conn.head })
		if err != nil {
			return connection{}, err
		}
		conn.Oldest = &waiting{ID: transfer.Ref{From: w.name(), To: conn.Peer, Sequence: conn.head}.String(), Since: since, AtLeast: !exact}
	}
	w.network.history.delay(time.Since(conn.Oldest.Since))
	if time.Since(conn.Oldest.Since) > lateAfter {
		conn.Late, err = w.countLate(ctx, conn)
	}
	return conn, err
}

func (w *watcher) countLate(ctx context.Context, conn connection) (int, error) {
	req := &queuetypes.QueryExpiredRequest{ChainId: conn.Peer, Timestamp: uint64(time.Now().UnixNano())}
	if peer := w.network.named(conn.Peer); peer != nil {
		h, _ := peer.head.get()
		b, _ := peer.books.get()
		req.From, req.Height = b.connection(w.name()).inNext, clienttypes.NewHeight(clienttypes.ParseChainID(conn.follows), uint64(h.height))
	}
	res, err := queuetypes.NewQueryClient(w).Expired(ctx, req)
	if err != nil {
		return 0, err
	}
	return len(res.Sequences), nil
}

// queuePast reads a connection's earlier states. A chain does not note when a packet was sent.
type queuePast struct {
	*watcher
	peer string
	top  int64
}

// timePacket gives the chart the time that a packet waited for its receipt, if the node still knows.
func (p queuePast) timePacket(ctx context.Context, sequence uint64) {
	sent, exact, sentErr := p.when(ctx, func(c *queuetypes.Connection) bool { return c.OutNext > sequence })
	done, _, doneErr := p.when(ctx, func(c *queuetypes.Connection) bool { return c.OutHead > sequence })
	if exact && sentErr == nil && doneErr == nil {
		p.network.history.delay(done.Sub(sent))
	}
}

// when returns the moment since which something has held that holds at the top. Unless it is exact, older states are pruned.
func (p queuePast) when(ctx context.Context, holds func(*queuetypes.Connection) bool) (_ time.Time, exact bool, _ error) {
	// It holds at high, and not at low. Steps back double until they find a low, and then the gap is halved.
	low, high, exact := int64(0), p.top, true
	for step := int64(1); high-low > 1; step *= 2 {
		height := max(high-min(step, high), (low+high)/2)
		if low > 0 {
			height = (low + high) / 2
		}
		res, err := queuetypes.NewQueryClient(p).Status(chain.AtHeight(ctx, height), &queuetypes.QueryStatusRequest{ChainId: p.peer})
		switch {
		case errors.Is(err, chain.ErrUnreachable) || err != nil && ctx.Err() != nil:
			return time.Time{}, false, err
		case err == nil && holds(&res.Connection):
			high = height
		default:
			low, exact = height, !errors.Is(err, chain.ErrPruned)
		}
	}
	at, err := p.committed(ctx, high, p.top)
	return at, exact, err
}

// committed returns when a block was committed, which is the time that the next one bears.
func (w *watcher) committed(ctx context.Context, height, top int64) (time.Time, error) {
	if height >= top {
		return time.Now(), nil
	}
	next, err := w.commit(ctx, new(height+1))
	if err != nil {
		return time.Time{}, err
	}
	return next.Time, nil
}
