package keeper_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestTimeoutSettlesOnceAndLeavesTheQueueRunning(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "patient")
	late := w.send(a, within(b, time.Minute), "late")
	w.send(a, to(b), "behind")
	w.send(a, within(b, time.Minute), "later")

	w.network.Advance(time.Minute)
	msg := must(w.snapshot(b, a).Timeout(2, 4))
	require.NoError(t, relay(a, msg, msg))
	require.Equal(t, []string{"late:false", "later:false"}, w.results(a))
	w.requireResult(a, late, types.ErrTimeout, b.ID)
	require.EqualValues(t, 4, w.status(a, b).OutLength)
	require.NoError(t, a.ExportImport())

	w.drain()
	require.NoError(t, relay(a, msg))
	require.Equal(t, []string{"east-1:patient", "east-1:behind"}, w.executed(b))
	require.Equal(t, []string{"late:false", "later:false", "patient:true", "behind:true"}, w.results(a))
}

// The first header that can time a packet out belongs to the first block that refuses it.
func TestEarlyTimeoutIsRefused(t *testing.T) {
	for _, byHeight := range []bool{true, false} {
		w, a, b := newPair(t)
		out := to(b)
		if byHeight {
			out.TimeoutHeight = uint64(b.Height()) + 2
		} else {
			out = within(b, time.Minute)
		}
		w.send(a, out, "packet")
		w.send(a, to(b), "no deadline")
		arrive := func(at time.Duration) {
			if !byHeight {
				w.network.Advance(time.Unix(0, int64(out.TimeoutTimestamp)).Sub(w.network.Now()) - testchain.BlockTime + at)
			}
		}

		arrive(-time.Second)
		require.ErrorIs(t, relay(a, must(w.snapshot(b, a).Timeout(1))), types.ErrNotExpired)
		arrive(0)
		snapshot := w.snapshot(b, a)
		require.ErrorIs(t, relay(a, must(snapshot.Timeout(1, 2))), types.ErrNotExpired)
		require.ErrorIs(t, relay(a, must(snapshot.Timeout(1, 3))), types.ErrUnknownPacket)
		require.NoError(t, relay(a, must(snapshot.Timeout(1))))
	}
}

func TestPacketIsRefusedFromItsDeadlineOn(t *testing.T) {
	w, a, b := newPair(t)
	// The snapshot's header takes one block on b, and the packets the next.
	for _, out := range []types.Outgoing{{TimeoutHeight: uint64(b.Height()) + 2}, {TimeoutHeight: uint64(b.Height()) + 3}} {
		out.Destination, out.Type = b.ID, probeType
		w.send(a, out, "by height")
	}
	out := within(b, time.Minute)
	w.send(a, out, "at the time")
	out.TimeoutTimestamp++
	w.send(a, out, "just in time")

	msg := must(w.snapshot(a, b).Receive(1, 4))
	w.network.Advance(time.Unix(0, int64(out.TimeoutTimestamp-1)).Sub(w.network.Now()) - testchain.BlockTime)
	require.NoError(t, relay(b, msg))
	w.drain()
	require.Equal(t, []string{"by height:false", "by height:true", "at the time:false", "just in time:true"}, w.results(a))
}

func TestTimeoutOfADeliveredPacketIsRefused(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, within(b, time.Minute), "1", "2", "3")
	before := w.snapshot(b, a)
	must(testrelay.Relay(a, b, testrelay.Packets, 2))
	w.network.Advance(time.Minute)
	after := w.snapshot(b, a)

	require.ErrorIs(t, relay(a, must(after.Timeout(2))), types.ErrInvalidProof, "proof of presence")
	require.ErrorIs(t, relay(a, must(before.Timeout(2))), types.ErrNotExpired, "absent before delivery")
	msg := must(before.Timeout(2))
	msg.ProofHeight = after.Height
	require.ErrorIs(t, relay(a, msg), types.ErrInvalidProof, "old proof under a late header")
	msg = must(after.Timeout(3))
	msg.Sequences = []uint64{2}
	require.ErrorIs(t, relay(a, msg), types.ErrInvalidProof, "absence of a neighbour")
	require.ErrorIs(t, relay(a, must(after.Timeout(3, 2))), types.ErrInvalidRequest, "hidden behind an absent packet")

	// Receipt 1 is absent once it is cleaned up, which says nothing about 2.
	require.NoError(t, relay(a, must(after.Acknowledge(1, 1))))
	w.relay(a, b, testrelay.Cleanups)
	require.NoError(t, relay(a, must(w.snapshot(b, a).Timeout(1, 2))))
	require.Equal(t, []string{"1:true"}, w.results(a))

	w.drain()
	require.Equal(t, []string{"1:true", "2:true", "3:false"}, w.results(a))
}

func TestCleanupNeedsProofThatTheReceiptWasTaken(t *testing.T) {
	w, a, b := newPair(t)
	beforeSending := w.snapshot(a, b)
	w.send(a, to(b), "1", "2")
	w.relay(a, b, testrelay.Packets)
	between := w.snapshot(a, b)
	w.send(a, to(b), "3")
	w.relay(a, b, testrelay.Packets)

	require.ErrorIs(t, relay(b, must(beforeSending.Cleanup(1))), types.ErrStaleProof, "absent before it was sent")
	require.ErrorIs(t, relay(b, must(between.Cleanup(3))), types.ErrStaleProof, "absent before it was sent")
	require.ErrorIs(t, relay(b, must(between.Cleanup(2))), types.ErrInvalidProof, "still in the queue")
	require.ErrorIs(t, relay(b, must(w.snapshot(a, b).Cleanup(4))), types.ErrUnknownPacket, "not sent yet")
	require.NoError(t, b.ExportImport())
	require.ErrorIs(t, relay(b, must(between.Cleanup(3))), types.ErrStaleProof, "after an import")

	must(testrelay.Relay(b, a, testrelay.Receipts, 1))
	snapshot := w.snapshot(a, b)
	w.send(a, to(b), "4")
	w.relay(a, b, testrelay.Packets)
	require.NoError(t, relay(b, must(snapshot.Cleanup(1))), "later traffic does not make the proof stale")
	require.EqualValues(t, 3, w.status(b, a).InLength)
	require.ErrorIs(t, relay(b, must(beforeSending.Cleanup(2))), types.ErrStaleProof, "after part of its batch was cleaned up")
	w.drain()
}

func TestCleanupIsBounded(t *testing.T) {
	w, a, b := newPair(t)
	for range types.MaxCleanup/types.MaxBatch + 1 {
		w.send(a, types.Outgoing{Destination: b.ID, Type: "other"}, make([]string, types.MaxBatch)...)
		w.relay(a, b, testrelay.Packets)
		w.relay(b, a, testrelay.Receipts)
	}
	w.relay(a, b, testrelay.Cleanups)
	require.EqualValues(t, types.MaxBatch, w.status(b, a).InLength)
	w.drain()
}
