package e2e

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// startMirroredNetwork is startChatNetwork with a gateway that serves reads itself.
func startMirroredNetwork(t *testing.T) chatNetwork {
	return chatNetwork{livenet.Start(t, fmt.Sprintf(nodesTopology, 3, true))}
}

func TestGatewayWithAStoreServesReadsItself(t *testing.T) {
	n := startMirroredNetwork(t)
	reader, nodes := dialLiveNode(t, 0, n.Gateway), dialLiveNodes(t, n.Network)
	api := payerapi.NewPayerApiClient(reader.conn)
	publish := func(t *testing.T, sent ...[]byte) (ids []string) {
		t.Helper()
		res, err := api.PublishClientEnvelopes(t.Context(), gatewayRequest(sent...), grpc.WaitForReady(true))
		require.NoError(t, err)
		return positions(res.OriginatorEnvelopes)
	}
	read := func(t *testing.T, from liveNode, group topic.Topic) []string {
		t.Helper()
		res, err := from.QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}}})
		require.NoError(t, err)
		return positions(res.Envelopes)
	}

	t.Run("it lists itself alone", func(t *testing.T) {
		listed, err := api.GetNodes(t.Context(), &payerapi.GetNodesRequest{})
		require.NoError(t, err)
		require.Equal(t, []string{n.Gateway}, slices.Collect(maps.Values(listed.Nodes)))
	})

	t.Run("a repeat of a topic and payload is stored once", func(t *testing.T) {
		group, body := groupPreferring(0, 3), []byte("once")
		commit := publishOne(t, n.messenger(t, messaging.Config{}), payloads.Commit(group, nil, nil))
		plain, dependent := payloads.Message(group, body, nil), payloads.Message(group, body, envelope.Cursor{0: commit.SequenceID})
		first := publish(t, plain, dependent)
		require.Equal(t, first[0], first[1])
		require.Equal(t, plain, publishOne(t, n.messenger(t, messaging.Config{}), dependent).Payer.Client.Bytes)
		// Its node is gone, so another would sign it.
		n.Kill("node-100")
		require.Equal(t, first[:1], publish(t, plain))
		require.Len(t, read(t, reader, group), 2)
		n.Restart("node-100")
	})

	t.Run("a stream outlives each node", func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), livenet.Patience)
		defer cancel()
		group := groupPreferring(1, 3)
		stream, err := reader.SubscribeEnvelopes(ctx, &messageapi.SubscribeEnvelopesRequest{
			Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}, LastSeen: envelope.Cursor{}.Proto()},
		})
		require.NoError(t, err)
		var sent, streamed []string
		for _, node := range nodes {
			name := fmt.Sprint("node-", node.id)
			n.Kill(name)
			sent = append(sent, publish(t, payloads.Message(group, []byte(name), nil))...)
			sent = append(sent, publish(t, payloads.Commit(group, []byte(name), nil))...)
			require.Equal(t, sent, read(t, reader, group))
			n.Restart(name)
		}
		for len(streamed) < len(sent) {
			streamed = append(streamed, positions(payloads.Must(stream.Recv()).Envelopes)...)
		}
		require.Equal(t, sent, streamed)
	})

	t.Run("a slow node is waited for once", func(t *testing.T) {
		n.Pause("node-300")
		defer n.Continue("node-300")
		publish(t, payloads.Message(groupPreferring(0, 3), nil, nil))
		// It still looks connected, and is the first choice for this group.
		require.NotContains(t, publish(t, payloads.Message(groupPreferring(2, 3), nil, nil))[0], "300:")
	})

	t.Run("it rebuilds a lost store before it answers", func(t *testing.T) {
		group := payloads.Group("rebuilt")
		sent := publish(t, payloads.Message(group, nil, nil))
		n.Kill("gateway")
		require.NoError(t, os.RemoveAll(filepath.Join(n.Dir, "services", "gateway", "data")))
		for _, node := range nodes {
			n.Pause(fmt.Sprint("node-", node.id))
		}
		var restarting errgroup.Group
		restarting.Go(func() error {
			_, err := networks.Restart(t.Context(), n.Dir, "gateway")
			return err
		})
		livenet.Eventually(t, func(ctx context.Context) error {
			_, err := reader.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}}})
			require.Error(t, err, "an empty store answered")
			if !strings.Contains(err.Error(), "still copying") {
				return err
			}
			return nil
		})
		for _, node := range nodes {
			n.Continue(fmt.Sprint("node-", node.id))
		}
		require.NoError(t, restarting.Wait())
		require.Equal(t, sent, read(t, reader, group))
	})

	t.Run("it refuses a node's store", func(t *testing.T) {
		n.Terminate("node-300")
		_, err := livenet.Try(t, "gateway", "--config", n.ConfigFile("gateway"), "--listen", n.FreeAddress(), "--admin-listen", "",
			"--storage-dir", filepath.Join(n.Dir, "services", "node-300", "data"))
		require.ErrorContains(t, err, "the store is a node's")
	})
}

func positions(all []*envelopes.OriginatorEnvelope) (list []string) {
	for _, m := range all {
		o := payloads.Must(envelope.HeaderFromProto(m))
		list = append(list, fmt.Sprintf("%d:%d", o.NodeID, o.SequenceID))
	}
	return list
}
