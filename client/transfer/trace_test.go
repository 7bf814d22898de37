package transfer_test

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func (f *fixture) drain() {
	f.Do(func() {
		require.NoError(f.t, testrelay.Drain(testrelay.Link{A: f.hub.Chain, B: f.east.Chain}, testrelay.Link{A: f.hub.Chain, B: f.west.Chain}))
	})
}

// verdict returns a trace, and its failed as a program reads it.
func (f *fixture) verdict(ref transfer.Ref) (*transfer.Trace, any) {
	f.t.Helper()
	trace, err := f.chains.Trace(f.ctx, ref)
	require.NoError(f.t, err)
	text, err := json.Marshal(trace)
	require.NoError(f.t, err)
	var fields map[string]any
	require.NoError(f.t, json.Unmarshal(text, &fields))
	require.Contains(f.t, fields, "failed")
	return trace, fields["failed"]
}

func TestTraceNeverGuessesAResult(t *testing.T) {
	f := newFixture(t)
	paid, _ := f.send("west-1")
	lost, _ := f.send("north-1")
	f.relay(f.east, f.hub)
	trace, failed := f.verdict(lost)
	require.Equal(t, []any{transfer.StatusWaiting, true, false}, []any{trace.Status, failed, trace.Settled}, "its refund is on the way")
	f.drain()

	// With no record at the source the other chains tell the result, and the relayer's transaction the content.
	for _, noIndex := range []bool{false, true} {
		f.Do(func() { f.east.NoIndex = noIndex })
		for ref, want := range map[transfer.Ref]transfer.Status{paid: transfer.StatusDelivered, lost: transfer.StatusRefunded} {
			trace, failed := f.verdict(ref)
			require.Equal(t, []any{want, ref == lost, true}, []any{trace.Status, failed, trace.Final})
			require.Equal(t, []string{"30uwink", testchain.Alice.String(), testchain.Bob.String()}, []string{trace.Packet.Amount, trace.Packet.Sender, trace.Packet.Recipient})
			require.Equal(t, ref == lost, strings.Contains(trace.String(), "refunded  on east-1: 30uwink"))
		}
	}
	for _, fault := range []func(){
		func() { f.east.NoIndex, f.hub.NoIndex = true, true },
		func() { f.hub.NoIndex, f.hub.Down = false, true },
		func() { f.east.Down, f.hub.Down, f.west.Down = true, false, false },
	} {
		f.Do(fault)
		trace, failed := f.verdict(paid)
		require.Equal(t, []any{transfer.StatusUnknown, nil, false}, []any{trace.Status, failed, trace.Final})
		_, failed = f.verdict(lost)
		require.NotEqual(t, false, failed)
	}
}

func TestTraceOfAShutdownTellsWhatArrived(t *testing.T) {
	f := newFixture(t)
	arrived, _ := f.send("hub-1")
	f.relay(f.east, f.hub)
	skipped, _ := f.send("hub-1")
	f.east.Send(testchain.Admin, &queuetypes.MsgShutdown{Authority: testchain.Admin.String(), ChainID: "hub-1"})
	trace, _ := f.verdict(skipped)
	require.False(t, trace.Final, "the hub can still take it")
	f.drain()

	trace, _ = f.verdict(skipped)
	require.Equal(t, []any{transfer.StatusRefunded, transfer.ArrivalMissed, true}, []any{trace.Status, trace.Hops[0].Arrival, trace.Final})
	require.Nil(t, trace.Hops[0].Received)
	trace, _ = f.verdict(arrived)
	require.Equal(t, transfer.ArrivalDone, trace.Hops[0].Arrival)
	require.Contains(t, trace.Summary, "hub-1 had taken it, so it is disputed")

	// The hub's word that it took a packet is not the result, once a shutdown may have come first.
	f.Do(func() { f.east.NoIndex = true })
	_, failed := f.verdict(arrived)
	require.Nil(t, failed)
	f.Do(func() { f.east.NoIndex, f.hub.NoIndex = false, true })
	trace, _ = f.verdict(skipped)
	require.Equal(t, transfer.ArrivalUnknown, trace.Hops[0].Arrival)
}

// oneRecord is a node's record of transfers that holds one.
type oneRecord struct {
	transfers.QueryServer
	transfers.QueryTransferResponse
}

func (r *oneRecord) Transfer(context.Context, *transfers.QueryTransferRequest) (*transfers.QueryTransferResponse, error) {
	return &r.QueryTransferResponse, nil
}

func TestTraceFallsBackOnTheRecordOfTransfers(t *testing.T) {
	f := newFixture(t)
	ref, _ := f.send("hub-1")
	f.drain()
	f.Do(func() {
		f.east.NoIndex, f.hub.NoIndex = true, true
		f.east.App.CreditKeeper.SetIndex(&oneRecord{QueryTransferResponse: transfers.QueryTransferResponse{State: transfers.StateDelivered, Transfer: &transfers.Record{
			State: transfers.StateDelivered, Sender: testchain.Alice.String(), Recipient: testchain.Bob.String(), Amount: f.east.Coin(30), Memo: "order 7",
		}}})
	})
	trace := f.trace(ref, "", "delivered and settled")
	require.Regexp(t, `30uwink from .*\n  memo +"order 7"`, trace.String())
}

func TestTraceExplainsAHubsPacketsAndNames(t *testing.T) {
	f := newFixture(t)
	ref, _ := f.send("west-1")
	f.drain()
	trace, _ := f.verdict(transfer.Ref{From: "hub-1", To: "east-1", Sequence: 1})
	require.Equal(t, []transfer.Ref{ref}, trace.Answers)
	require.Contains(t, trace.String(), "hub-1 tells east-1 the results")
	require.Contains(t, trace.String(), "settled   on hub-1: delivered")

	_, err := f.chains.Trace(f.ctx, transfer.Ref{From: "east-1", To: "west-1", Sequence: 1})
	require.ErrorContains(t, err, "name that first hop, as in east-1/hub-1/1")
}

func TestAHungChainHoldsUpNoOther(t *testing.T) {
	f := newFixture(t)
	_, sent := f.send("hub-1")
	release := make(chan struct{})
	hung := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer hung.Close()
	defer close(release)
	silent, err := chain.New(chain.Config{ChainID: "a-1", RPC: hung.URL})
	require.NoError(t, err)
	defer silent.Close()
	f.chains["a-1"] = silent

	find := func(patience time.Duration, hash []byte) (*transfer.Committed, error) {
		return transfer.First(f.ctx, transfer.Tracer{Chains: f.chains, Patience: patience}, "it", func(ctx context.Context, name string, node *chain.Client) (*transfer.Committed, error) {
			return transfer.Lookup(ctx, name, node, hash)
		})
	}
	tx, err := find(time.Hour, sent.Hash)
	require.NoError(t, err)
	require.Equal(t, "east-1", tx.Chain)
	require.NoError(t, f.ctx.Err())

	_, err = find(100*time.Millisecond, make([]byte, 32))
	require.ErrorIs(t, err, chain.ErrUnreachable)
	require.ErrorContains(t, err, "cannot tell where it is: a-1 does not answer")
}
