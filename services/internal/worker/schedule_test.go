package worker

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

var epoch = time.Unix(1_000_000, 0)

func nonces(packets []*Packet) (list []uint64) {
	for _, p := range packets {
		list = append(list, p.Header.Nonce)
	}
	return list
}

func TestBackoffDoublesUpToItsLimit(t *testing.T) {
	var b Backoff
	for _, want := range []time.Duration{500 * time.Millisecond, time.Second, 2 * time.Second, 3 * time.Second} {
		require.Equal(t, want, b.Fail(epoch, 3*time.Second))
		require.False(t, b.Ready(epoch.Add(want-1)))
		require.True(t, b.Ready(epoch.Add(want)))
	}
	b.Failures = 1000
	require.Equal(t, time.Hour, b.Fail(epoch, time.Hour))
}

func TestFailingPacketsCannotCrowdOutANewOne(t *testing.T) {
	var s schedule
	for nonce := range uint64(10_000) {
		p := &Packet{Header: packet.Header{Nonce: nonce + 1}}
		s.add(epoch, p)
		p.Fail(epoch, time.Minute)
	}
	now := epoch.Add(time.Hour)
	s.add(now, &Packet{Header: packet.Header{Nonce: 10_001}})
	taken := nonces(s.take(now))
	require.Len(t, taken, types.PageSize)
	require.IsIncreasing(t, taken)
	require.Contains(t, taken, uint64(10_001))
}

func TestStuckPacketIsAskedAboutLessOftenUntilTheOneBeforeItCloses(t *testing.T) {
	var s schedule
	first, second := &Packet{Header: packet.Header{Nonce: 1}}, &Packet{Header: packet.Header{Nonce: 2}}
	s.add(epoch, first)
	s.add(epoch, second)
	verified, received := []types.QueryPacketResponse{{State: types.StateVerified}}, []types.QueryPacketResponse{{State: types.StateReceived}}
	now := epoch.Add(time.Hour)
	s.update(epoch, []*Packet{second}, verified)
	s.update(now, []*Packet{second}, verified)
	second.Queued, second.Failures = true, 10
	second.Fail(now, time.Minute)
	require.Equal(t, []uint64{1}, nonces(s.take(now.Add(maxWait))))

	require.Empty(t, s.update(now, []*Packet{first}, received))
	require.Equal(t, []uint64{2}, nonces(s.take(now)))
	require.Equal(t, 1, s.len())
}

func TestBacklogOfOnePathDelaysNoOther(t *testing.T) {
	var s schedule
	for nonce := range uint64(1000) {
		s.add(epoch, &Packet{Header: packet.Header{Nonce: nonce + 1}})
	}
	now, late := epoch.Add(time.Second), &Packet{Header: packet.Header{Path: packet.Path{Sender: packet.Address{0xff}}, Nonce: 5000}}
	s.add(now, late)
	taken := s.take(now)
	require.Len(t, taken, types.PageSize)
	require.Same(t, late, taken[1])
	require.IsIncreasing(t, nonces(taken[2:]))
}

func TestStalledPacketsOfManyPathsCannotCrowdOutANewOne(t *testing.T) {
	var s schedule
	sent := []types.QueryPacketResponse{{State: types.StateSent}}
	for i := range 1000 {
		p := &Packet{Header: packet.Header{Path: packet.Path{Sender: packet.Address{byte(i), byte(i >> 8)}}, Nonce: 1}}
		s.add(epoch, p)
		s.update(epoch, []*Packet{p}, sent)
		s.update(epoch.Add(stallAfter), []*Packet{p}, sent)
	}
	now, late := epoch.Add(time.Hour), &Packet{Header: packet.Header{Nonce: 2}}
	s.add(now, late)
	require.Contains(t, s.take(now), late)
}

func TestRationPaysForFewRepeats(t *testing.T) {
	var r Ration
	var paid []time.Duration
	for elapsed := time.Duration(0); elapsed < 72*time.Hour; elapsed += time.Second {
		if now := epoch.Add(elapsed); r.Allows(now) {
			r.Spend(now)
			paid = append(paid, elapsed)
		}
	}
	require.Equal(t, []time.Duration{0, time.Second, 2 * time.Second, 4 * time.Second, 12 * time.Second}, paid[:5])
	require.Len(t, paid, 13)
	require.Equal(t, maxRation, paid[12]-paid[11])
}
