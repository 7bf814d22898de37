package e2e

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

// The sizes are those that the XMTP SDK sends to add 250 members with ten installations each.
func TestAFullGroupFitsTheLimits(t *testing.T) {
	const installations, commitBytes, welcomeBytes, pointerBytes = 2500, 4_400_000, 1_500_000, 2500
	n := startMirroredNetwork(t)
	n.awaitListed(t, n.Gateway, 0)
	client := n.messenger(t, messaging.Config{Audit: true, OnReport: func(r *misbehavior.Report) { t.Errorf("node %d was reported for %s", r.MisbehavingNodeId, r.Type) }})
	conn := n.dial(t, n.Gateway)
	publisher, reader := payerapi.NewPayerApiClient(conn), messageapi.NewReplicationApiClient(conn)
	publishAll := func(all [][]byte) {
		var calls errgroup.Group
		calls.SetLimit(2)
		for batch := range slices.Chunk(all, 50) {
			calls.Go(func() error {
				_, err := publisher.PublishClientEnvelopes(t.Context(), gatewayRequest(batch...))
				return err
			})
		}
		require.NoError(t, calls.Wait())
	}

	var packages, topics [][]byte
	welcomes := [][]byte{payloads.Welcome(payloads.Installation("pointee"), payloads.Random(welcomeBytes))}
	for i := range installations {
		key := payloads.Installation(i)
		packages, topics = append(packages, payloads.KeyPackage(key, time.Now().Add(time.Hour))), append(topics, topic.New(topic.KeyPackage, key.Public().(ed25519.PublicKey)))
		welcomes = append(welcomes, payloads.Welcome(key, payloads.Random(pointerBytes)))
	}
	publishAll(packages)
	newest, err := reader.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: topics})
	require.NoError(t, err)
	require.Len(t, newest.Results, installations)
	require.NotNil(t, newest.Results[installations-1].OriginatorEnvelope)

	group := payloads.Group("full")
	commit := payloads.Commit(group, payloads.Random(commitBytes), nil)
	ordered := publishOne(t, client, commit)
	require.Equal(t, envelope.CommitOriginator, ordered.NodeID)
	served := payloads.Must(reader.QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}}})).Envelopes
	require.Len(t, served, 1)
	require.True(t, bytes.Equal(ordered.Unsigned, served[0].UnsignedOriginatorEnvelope))
	publishAll(welcomes)

	before := payloads.Must(client.Cursor(t.Context()))
	require.Equal(t, ordered.SequenceID, publishOne(t, client, commit).SequenceID)
	direct := n.messenger(t, messaging.Config{Payer: payloads.Key("payer")})
	second := payloads.Commit(group, payloads.Random(commitBytes), envelope.Cursor{0: ordered.SequenceID})
	holders, err := direct.Confirm(t.Context(), publishOne(t, direct, second))
	require.NoError(t, err)
	require.Len(t, holders, 3)
	after := payloads.Must(client.Cursor(t.Context()))
	require.Equal(t, before[100]+before[200]+before[300]+1, after[100]+after[200]+after[300], "the repeat stored no second body")

	read, err := client.QueryAll(t.Context(), messaging.Filter{Topics: []topic.Topic{group}})
	require.NoError(t, err)
	require.Len(t, read, 2)
	require.True(t, bytes.Equal(commit, read[0].Payer.Client.Bytes) && bytes.Equal(second, read[1].Payer.Client.Bytes))

	var state struct{ Entries []map[string]any }
	n.Query("hub-1", &state, "ordering", "entries", "commit")
	require.Len(t, state.Entries, 2)
	require.Contains(t, state.Entries[0], "body")
	require.Empty(t, state.Entries[0]["client_envelope"])
}
