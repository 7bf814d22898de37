package council

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/payloads"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// ledger answers the council's two questions to a chain.
type ledger struct {
	gogogrpc.ClientConn
	nodes []registrytypes.Node
	now   time.Time
}

func (l *ledger) Invoke(_ context.Context, _ string, _, reply any, _ ...grpc.CallOption) error {
	switch reply := reply.(type) {
	case *registrytypes.QueryNodesResponse:
		reply.Nodes = l.nodes
	case *node.StatusResponse:
		reply.Timestamp = &l.now
	}
	return nil
}

// host serves whatever it is given.
type host struct {
	messageapi.UnimplementedMisbehaviorApiServer
	reports []*messageapi.MisbehaviorReport
}

func (h *host) QueryMisbehaviorReports(_ context.Context, req *messageapi.QueryMisbehaviorReportsRequest) (*messageapi.QueryMisbehaviorReportsResponse, error) {
	return &messageapi.QueryMisbehaviorReportsResponse{Reports: h.reports[req.AfterNs:]}, nil
}

func hosted(signer uint32, reports ...*misbehavior.Report) (all []*messageapi.MisbehaviorReport) {
	for _, r := range reports {
		all = append(all, payloads.Must(misbehavior.Sign(payloads.Key(signer), r)))
	}
	return all
}

// sit returns the verdicts on nodes 100, 200 and so on, each of which serves one list of reports.
func sit(t *testing.T, chainTime time.Time, lists ...[]*messageapi.MisbehaviorReport) []*Verdict {
	var hosts []messageapi.MisbehaviorApiServer
	for _, list := range lists {
		for j, r := range list {
			r.ServerTimeNs = uint64(j + 1)
		}
		hosts = append(hosts, &host{reports: list})
	}
	return hearHosts(t, chainTime, hosts...)
}

func hearHosts(t *testing.T, chainTime time.Time, hosts ...messageapi.MisbehaviorApiServer) []*Verdict {
	chain := &ledger{now: chainTime}
	for i, h := range hosts {
		server, listener := grpc.NewServer(), payloads.Must(net.Listen("tcp", "127.0.0.1:0"))
		messageapi.RegisterMisbehaviorApiServer(server, h)
		go server.Serve(listener) //nolint:errcheck // it returns when stopped
		t.Cleanup(server.Stop)
		id := uint32(100 * (i + 1))
		chain.nodes = append(chain.nodes, registrytypes.Node{Id: id, Enabled: true, Url: "http://" + listener.Addr().String(), PublicKey: payloads.PublicKey(payloads.Key(id))})
	}
	verdicts, err := Gather(t.Context(), Config{Chain: chain})
	require.NoError(t, err)
	return verdicts
}

func signed(signer uint32, sequenceID uint64, at time.Time, size int) *envelope.Originator {
	h := envelope.Header{NodeID: 100, SequenceID: sequenceID, TimeNS: at.UnixNano()}
	return payloads.Originated(payloads.Key(signer), h, payloads.Message(payloads.Group(1), payloads.Random(size), nil))
}

func TestDishonestHostCannotFrameANode(t *testing.T) {
	now := time.Now()
	first, third := signed(100, 1, now, 8), signed(100, 3, now.Add(time.Second), 8)
	complaint := misbehavior.Liveness(misbehavior.Slow, 100, time.Second, nil)
	complaint.SubmittedByNode = true
	lies := slices.Concat(
		hosted(300,
			misbehavior.Safety(misbehavior.DuplicateSequenceID, 100, first, signed(300, 1, now, 8)),
			misbehavior.Safety(misbehavior.DuplicateSequenceID, 100, first, first),
			misbehavior.Safety(misbehavior.InvalidPayload, 100, first),
			misbehavior.Safety(misbehavior.CausalOrdering, 100, third, first),
			misbehavior.Safety(misbehavior.OutOfOrder, 100, third, first),
			complaint, complaint),
		hosted(200, complaint), // replayed, to pass for a second witness
	)
	verdicts := sit(t, now, nil, nil, lies)
	require.Equal(t, Unproven, verdicts[0].Verdict)
	require.Equal(t, 5, verdicts[2].Discarded)

	require.Equal(t, Suspected, sit(t, now, nil, hosted(200, complaint), lies)[0].Verdict)
}

func TestSlowClockMakesNoNodeFaulty(t *testing.T) {
	later := time.Now().Add(time.Hour)
	replayed := hosted(200, misbehavior.Safety(misbehavior.OutOfOrder, 100, signed(100, 1, later, 8)))
	require.NotEqual(t, Faulty, sit(t, later, nil, replayed)[0].Verdict, "by the chain, the stamp is right")
	require.Equal(t, Faulty, sit(t, time.Now(), nil, replayed)[0].Verdict)

	honest := hosted(200, misbehavior.Safety(misbehavior.OutOfOrder, 100, signed(100, 1, time.Now(), 8)))
	require.Equal(t, Clean, sit(t, time.Now().Add(-time.Hour), nil, honest)[0].Verdict, "the chain has halted")
}

func TestProofForTheChainIsTrimmedOrSaidToBeTooLarge(t *testing.T) {
	now := time.Now()
	padded := misbehavior.CheckDuplicate(signed(100, 1, now, 8), signed(100, 1, now, 8))
	size := padded.SizeVT()
	padded.GetSafety().Envelopes[0].ProtoReflect().SetUnknown(slices.Repeat([]byte{15 << 3, 0}, misbehavior.MaxSubmittableBytes))
	require.Equal(t, size, sit(t, now, nil, hosted(200, padded))[0].equivocation.SizeVT())

	bulky := misbehavior.CheckDuplicate(signed(100, 1, now, 8), signed(100, 1, now, misbehavior.MaxSubmittableBytes))
	v := sit(t, now, nil, hosted(200, bulky))[0]
	require.Equal(t, Faulty, v.Verdict)
	require.ErrorContains(t, v.Disable(t.Context(), nil), "too many for a transaction")
}

// busyHost has a backlog in pages of given lengths, and then one new report whenever it is asked.
type busyHost struct {
	messageapi.UnimplementedMisbehaviorApiServer
	pages []int
	// ahead is how fast its clock is.
	ahead time.Duration
}

func (h *busyHost) QueryMisbehaviorReports(_ context.Context, req *messageapi.QueryMisbehaviorReportsRequest) (*messageapi.QueryMisbehaviorReportsResponse, error) {
	count, after := 1, max(req.AfterNs, uint64(time.Now().Add(h.ahead).UnixNano()))
	if len(h.pages) > 0 {
		count, h.pages = h.pages[0], h.pages[1:]
	}
	page, report := &messageapi.QueryMisbehaviorReportsResponse{}, hosted(100, misbehavior.Liveness(misbehavior.Slow, 100, time.Second, nil))[0]
	for range count {
		after++
		page.Reports = append(page.Reports, &messageapi.MisbehaviorReport{ServerTimeNs: after, UnsignedMisbehaviorReport: report.UnsignedMisbehaviorReport, Signature: report.Signature})
	}
	return page, nil
}

func TestCouncilReadsTheBacklogAndDoesNotWaitForATrickle(t *testing.T) {
	for _, ahead := range []time.Duration{0, time.Hour} {
		v := hearHosts(t, time.Now(), &busyHost{pages: []int{500, 500, 30}, ahead: ahead})[0]
		require.Empty(t, v.Unread)
		require.Equal(t, 1031, v.Hosted)
		require.Zero(t, v.Discarded)
	}
}
