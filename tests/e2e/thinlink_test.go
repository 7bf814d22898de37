package e2e

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestLargePublishOverThinLinksIsSignedAndCarriedOnce(t *testing.T) {
	const size = 1_000_000
	n := chatNetwork{livenet.Start(t, `
chain = [{ id = "hub-1", denom = "umsv" }]
broadcast = { chain = "hub-1", nodes = 3 }
gateway = { enabled = true, list_nodes = true }
links = {}
`)}
	url := n.startGateway(t, func(cfg *gateway.Config) { cfg.PublishTimeout, cfg.ReadableTimeout = time.Second, time.Second })
	n.awaitListed(t, url, 100, 200, 300)
	client := n.messenger(t, messaging.Config{Gateway: url})
	require.NoError(t, networks.SetLinks(t.Context(), n.Dir, networks.LinksSpec{RTT: 150 * time.Millisecond, BandwidthMbit: 2}))

	published := publishOne(t, client, payloads.Message(payloads.Group("thin"), payloads.Random(size), nil))
	require.Len(t, payloads.Body(published), size)
	require.Equal(t, []uint32{100, 200, 300}, payloads.Must(client.Confirm(t.Context(), published)))
	require.Equal(t, envelope.Cursor{published.NodeID: 1}, payloads.Must(client.Cursor(t.Context())))

	// One copy goes to the originator, and one from there to each peer.
	var carried int64
	for _, l := range payloads.Must(networks.ReadLinks(t.Context(), n.Dir)) {
		if !strings.Contains(l.A+l.B, "hub-1") {
			carried += l.BytesToA + l.BytesToB
		}
	}
	require.Less(t, carried, int64(size*7/2))
}

func TestMessageThatACommitOvertakesGoesToAnotherNode(t *testing.T) {
	n := chatNetwork{livenet.Start(t, `
chain = [{ id = "hub-1", denom = "umsv" }]
broadcast = { chain = "hub-1", nodes = 3 }
gateway = { enabled = true }
links = {}
`)}
	storeless := n.startGateway(t, func(cfg *gateway.Config) {
		cfg.Storage.Dir, cfg.PublicURL, cfg.ReadableTimeout = "", "", time.Second
	})
	for _, url := range []string{n.Gateway, storeless} {
		api, group := payerapi.NewPayerApiClient(dialLiveNode(t, 0, url).conn), payloads.Group(url)
		publish := func(client []byte) *envelope.Originator {
			res, err := api.PublishClientEnvelopes(t.Context(), gatewayRequest(client), grpc.WaitForReady(true))
			require.NoError(t, err)
			return payloads.Must(envelope.ParseOriginator(payloads.Must(res.OriginatorEnvelopes[0].MarshalVT())))
		}
		require.NoError(t, networks.SetLinks(t.Context(), n.Dir, networks.LinksSpec{}))
		n.awaitListed(t, storeless, 100, 200, 300)
		var seen [2]envelope.Cursor
		for i := range seen {
			seen[i] = envelope.Cursor{0: publish(payloads.Commit(group, payloads.Random(8), nil)).SequenceID}
		}
		slow := publish(payloads.Message(group, payloads.Random(8), seen[1])).NodeID
		distance := func(rtt time.Duration) {
			var spec networks.LinksSpec
			for _, peer := range n.Nodes {
				if peer.ID != slow {
					spec.Links = append(spec.Links, networks.LinkSpec{Between: []string{fmt.Sprint("node-", slow), fmt.Sprint("node-", peer.ID)}, RTT: &rtt})
				}
			}
			require.NoError(t, networks.SetLinks(t.Context(), n.Dir, spec))
		}

		distance(300 * time.Millisecond)
		require.Equal(t, slow, publish(payloads.Message(group, payloads.Random(8), seen[1])).NodeID, "nothing has overtaken it")
		distance(2 * time.Second)
		require.NotEqual(t, slow, publish(payloads.Message(group, payloads.Random(8), seen[0])).NodeID)
	}

	// Where all nodes are slow, one commit still earns one copy.
	far, group := time.Second, payloads.Group(n.Gateway)
	require.NoError(t, networks.SetLinks(t.Context(), n.Dir, networks.LinksSpec{Links: []networks.LinkSpec{
		{Between: []string{"node-100", "node-200"}, RTT: &far}, {Between: []string{"node-100", "node-300"}, RTT: &far}, {Between: []string{"node-200", "node-300"}, RTT: &far},
	}}))
	api, stale := payerapi.NewPayerApiClient(n.dial(t, n.Gateway)), payloads.Random(16)
	payloads.Must(api.PublishClientEnvelopes(t.Context(), gatewayRequest(payloads.Message(group, stale, envelope.Cursor{0: 1}))))
	require.NoError(t, networks.SetLinks(t.Context(), n.Dir, networks.LinksSpec{}))
	copies, nodes := 0, dialLiveNodes(t, n.Network)
	for _, origin := range nodes {
		origin.publishWhenReady(t, 1)
		for _, wire := range awaitIdenticalLogs(t, origin.id, nodes...) {
			copies += bytes.Count(wire, stale)
		}
	}
	require.Contains(t, []int{1, 2}, copies)
}
