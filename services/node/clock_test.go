package node

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestNodeWithAWrongClockSignsNothingUntilItIsSet(t *testing.T) {
	for _, off := range []time.Duration{20 * time.Second, -20 * time.Second, day} {
		t.Run(off.String(), func(t *testing.T) {
			c := newCluster(t)
			nodes := c.startNodes(3)
			n := nodes[0]
			// Its peers suffice to show it.
			n.link.stopped.Store(new(time.Now().Add(-day)))
			n.skew.Store(int64(off))
			requireStatus(t, n.tryPublish(message()), codes.Unavailable, "its clock")
			n.stop()
			n.start().awaitRefusal(map[bool]string{true: " ahead of", false: " behind"}[off > 0] + " the network's")
			requireStatus(t, n.tryPublish(payloads.Commit(group, nil, nil)), codes.Unavailable, "its clock")
			nodes[1].awaitReady().publish(message())

			n.skew.Store(0)
			stamped := n.awaitReady().publish(message())[0]
			require.EqualValues(t, 1, stamped.SequenceID)
			require.False(t, stamped.Time().After(time.Now()))
		})
	}
}

func TestLoneNodeChecksItsClockAgainstAChainThatMoves(t *testing.T) {
	n := newCluster(t).add()
	for off, text := range map[time.Duration]string{20 * time.Second: "ahead of", -20 * time.Second: "behind"} {
		n.skew.Store(int64(off))
		n.start().awaitRefusal(text)
		n.stop()
	}
	n.skew.Store(0)
	n.start().awaitReady()

	n.link.stopped.Store(new(time.Now().Add(-30 * time.Second)))
	require.Never(t, func() bool { return n.notReady() != nil }, 5*n.timing.clock, 10*time.Millisecond, "a chain that stands still is no clock")
	n.publish(message())
}

func TestLogThatEndsInTheFutureIsServedAndResumesFromThen(t *testing.T) {
	n := newCluster(t).add()
	s, ahead := n.open(), time.Now().Add(time.Hour)
	first := payloads.Originated(n.key, envelope.Header{NodeID: n.id, SequenceID: 1, TimeNS: ahead.UnixNano()}, message())
	require.NoError(t, s.Append(t.Context(), []store.Envelope{{Originator: n.id, Sequence: 1, TimeNS: first.TimeNS, Topic: group, Bytes: first.Bytes}}))
	require.NoError(t, s.Close())
	n.start().awaitRefusal("originates again from then")
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, ahead.UTC().Format(time.RFC3339))
	require.Len(t, n.topic(group), 1)

	// The hour passes for the node and for its chain.
	n.skew.Store(int64(time.Hour))
	n.link.skew.Store(int64(time.Hour))
	require.Equal(t, []string{"100:2"}, ids(n.awaitReady().publish(message())))
}

func TestWrongClockExpiresNothing(t *testing.T) {
	c := newCluster(t)
	c.timing.Prune = 10 * time.Millisecond
	n := c.startNodes(1)[0]
	n.publish(messages(3)...)
	n.skew.Store(int64(2 * retention))
	n.awaitRefusal("ahead of")
	time.Sleep(20 * c.timing.Prune)
	require.Len(t, n.topic(group), 3)
}

func TestTokenRefusedForItsTimeIsCalledAClockFault(t *testing.T) {
	now, key := time.Now().Truncate(time.Second), payloads.Key(200)
	members := []follower.Member{{ID: 200, PublicKey: payloads.PublicKey(key), Enabled: true}}
	for _, off := range []time.Duration{2 * time.Hour, -2 * time.Hour} {
		err := tokenFault(payloads.Must(newToken(key, 200, 100, now.Add(off))), 100, members, now)
		require.ErrorContains(t, err, "a clock fault: the clocks of nodes 200 and 100 differ by 2h0m0s")
	}
	require.NotContains(t, tokenFault(payloads.Must(newToken(payerKey, 200, 100, now.Add(day))), 100, members, now).Error(), "clock")
}
