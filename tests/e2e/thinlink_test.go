package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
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
