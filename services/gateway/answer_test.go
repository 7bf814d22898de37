package gateway

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/payloads"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const pageRows = 60

// commitLog serves commits as a node would.
type commitLog struct {
	messageapi.ReplicationApiClient
	signer  uint32
	commits [][]byte
	queries atomic.Int64
}

func (l *commitLog) QueryEnvelopes(_ context.Context, req *messageapi.QueryEnvelopesRequest, _ ...grpc.CallOption) (*messageapi.QueryEnvelopesResponse, error) {
	l.queries.Add(1)
	res, after := &messageapi.QueryEnvelopesResponse{}, int(envelope.CursorFromProto(req.Query.LastSeen)[envelope.CommitOriginator])
	for i := after; i < min(len(l.commits), after+min(int(req.Limit), pageRows)); i++ {
		res.Envelopes = append(res.Envelopes, payloads.Originated(payloads.Key(l.signer), envelope.Header{SequenceID: uint64(i + 1)}, l.commits[i]).Proto())
	}
	return res, nil
}

// ordered is a chain of 200 commits, and a gateway whose three nodes claim them all.
type ordered struct {
	*gateway
	commits [][]byte
	logs    []*commitLog
}

func newOrdered() *ordered {
	nodes, _, _, _ := threeNodes()
	o := &ordered{gateway: &gateway{cfg: Config{PublishTimeout: time.Minute}, nodes: nodes}}
	for range 200 {
		o.commits = append(o.commits, payloads.Commit(payloads.Group(1), payloads.Random(8), nil))
	}
	for _, n := range nodes.nodes {
		log := &commitLog{signer: n.Id, commits: o.commits}
		n.api, n.PublicKey, o.logs = log, payloads.PublicKey(payloads.Key(n.Id)), append(o.logs, log)
		nodes.advance(n, envelope.Cursor{0: 200})
	}
	return o
}

// transaction answers one publish for each sequence id. With 0 the chain has refused it.
func (o *ordered) transaction(t *testing.T, sequenceIDs ...uint64) (results []codes.Code) {
	var group []*submission
	outcomes := make([]orderingtypes.Outcome, len(sequenceIDs))
	for i, id := range sequenceIDs {
		client := payloads.Must(envelope.ParseClient(o.commits[max(id, 1)-1]))
		group = append(group, &submission{items: []*item{{client: client}}, done: make(chan error, 1)})
		if outcomes[i].Receipts = []orderingtypes.Receipt{{Kind: orderingtypes.KindCommit, Sequence: id}}; id == 0 {
			outcomes[i] = orderingtypes.Outcome{Err: orderingtypes.ErrDependency}
		}
	}
	o.answer(t.Context(), group, outcomes)
	for i, s := range group {
		err := <-s.done
		if results = append(results, status.Code(err)); err == nil {
			require.Equal(t, sequenceIDs[i], s.items[0].answer.SequenceID)
			require.Equal(t, s.items[0].client.Bytes, s.items[0].answer.Payer.Client.Bytes)
		}
	}
	return results
}

func TestOneTransactionIsReadBackInPages(t *testing.T) {
	o := newOrdered()
	sequenceIDs := []uint64{0, 7, 150} // refused, resent, and sent twice at once
	for id := uint64(101); id <= 200; id++ {
		sequenceIDs = append(sequenceIDs, id)
	}
	want := make([]codes.Code, len(sequenceIDs))
	want[0] = codes.Aborted
	require.Equal(t, want, o.transaction(t, sequenceIDs...))
	require.EqualValues(t, 3, o.logs[0].queries.Load()+o.logs[1].queries.Load()+o.logs[2].queries.Load())
}

func TestEntriesAreReadPastNodesThatCheat(t *testing.T) {
	o := newOrdered()
	o.logs[0].signer = 999
	o.logs[1].commits = append(o.commits[:1:1], o.commits[0])
	for range 20 {
		require.Equal(t, []codes.Code{codes.OK, codes.OK}, o.transaction(t, 1, 2))
	}
	o.logs[2].commits = o.commits[:1]
	require.Equal(t, []codes.Code{codes.OK, codes.Unavailable}, o.transaction(t, 1, 2))
}
