package node

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestEnvelopeDependsOnlyOnItsOwnTopic(t *testing.T) {
	c := newCluster(t)
	n, other := c.startNodes(1)[0], payloads.Group("other")
	n.publish(payloads.Commit(group, nil, nil), message())
	n.publish(payloads.Commit(other, nil, nil), payloads.Message(other, nil, nil))
	n.publish(payloads.Message(group, nil, envelope.Cursor{0: 1, 100: 1}))
	requireStatus(t, n.tryPublish(payloads.Message(group, nil, envelope.Cursor{0: 2})), codes.InvalidArgument, "0:2, which is not on that topic")
	requireStatus(t, n.tryPublish(payloads.Commit(other, nil, envelope.Cursor{100: 3})), codes.InvalidArgument, "100:3, which is not on that topic")
	n.publish(payloads.Commit(group, []byte("next"), nil))
	n.publish(payloads.Message(group, nil, envelope.Cursor{0: 3}))
}

func TestWelcomeWithAnUnknownCipherIsNeitherTakenNorServed(t *testing.T) {
	installation := payloads.Random(32)
	good := envelope.NewWelcome(installation, []byte("welcome"))
	var decoded envelopes.ClientEnvelope
	require.NoError(t, decoded.UnmarshalVT(good))
	decoded.GetWelcomeMessage().GetV1().WrapperAlgorithm = 99
	bad := payloads.Must(decoded.MarshalVT())

	c := newCluster(t)
	n := c.startNodes(1)[0]
	requireStatus(t, n.tryPublish(bad), codes.InvalidArgument, "wrapper algorithm 99")
	released := c.addImpostor()
	released.stream(released.id, released.signAt(1, n.running.wallClock(), bad), released.signAt(2, n.running.wallClock(), good))
	n.await(envelope.Cursor{released.id: 2})
	require.Equal(t, []string{"200:2"}, ids(n.topic(topic.New(topic.Welcome, installation))))
	require.Zero(t, n.faults())
}
