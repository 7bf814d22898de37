package node

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestPageReadInStepsIsThePageOfOneQuery(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	random, last := rand.New(rand.NewPCG(1, 2)), envelope.Cursor{}
	var rows []store.Envelope
	for range 100 {
		log := uint32(700 + 100*random.IntN(3))
		last[log]++
		client := payloads.Message(group, make([]byte, random.IntN(400<<10)), nil)
		wire := payloads.Originated(n.key, envelope.Header{NodeID: log, SequenceID: last[log]}, client).Bytes
		rows = append(rows, store.Envelope{Originator: log, Sequence: last[log], TimeNS: int64(last[log])*10 + random.Int64N(10), Topic: group, Bytes: wire})
	}
	require.NoError(t, n.running.store.Append(t.Context(), rows))
	n.await(follower.EndOf(rows))
	after := envelope.Cursor{700: 2}
	for _, limit := range []int{1, 30, 1000} {
		page := payloads.Must(n.running.store.Query(t.Context(), store.Query{Originators: []uint32{700, 800, 900}, After: after, Limit: limit, MaxBytes: 16 << 20}))
		require.True(t, page.More)
		var want []*envelope.Originator
		for _, e := range page.Envelopes {
			want = append(want, &envelope.Originator{Header: envelope.Header{NodeID: e.Originator, SequenceID: e.Sequence}})
		}
		require.Equal(t, ids(want), ids(n.query(topicQuery(after, group), uint32(limit))))
		require.Equal(t, ids(want), ids(n.query(&messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{700, 800, 900}, LastSeen: after.Proto()}, uint32(limit))))
	}
}
