package e2e

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// TestLinksOfALocalNetwork asks only that things take long enough, which a busy machine cannot spoil.
func TestLinksOfALocalNetwork(t *testing.T) {
	const parts = `
		chain = [{ id = "hub-1", denom = "umsv", validators = 2 }]
		broadcast = { chain = "hub-1", nodes = 2 }
		gateway = { enabled = true }
	`
	n := livenet.Start(t, parts)
	requireOneLineError(t, "has no links", "localnet", "links", "--dir", n.Dir)
	write := func(file, links string) string {
		require.NoError(t, os.WriteFile(file, []byte(parts+links), 0o600))
		return file
	}
	between := func(a, b string) networks.LinkInfo {
		links, err := networks.ReadLinks(t.Context(), n.Dir)
		require.NoError(t, err)
		i := slices.IndexFunc(links, func(l networks.LinkInfo) bool { return l.A == a && l.B == b })
		require.NotEqual(t, -1, i, "%v", links)
		return links[i]
	}

	// A folder that was made without links resumes with them.
	require.NoError(t, n.Stop())
	write(filepath.Join(n.Dir, "topology.toml"), `links = { rtt = "10ms", link = [{ between = ["node-100", "node-200"], rtt = "400ms" }] }`)
	require.NoError(t, n.Resume(t.Context()))
	stored, err := networks.LoadTopology(filepath.Join(n.Dir, "state", "topology.toml"))
	require.NoError(t, err)
	require.Equal(t, 10*time.Millisecond, stored.Links.RTT)
	for _, pair := range [][2]string{{"hub-1/0", "hub-1/1"}, {"hub-1/0", "node-200"}, {"gateway", "hub-1/0"}, {"gateway", "node-100"}} {
		l := between(pair[0], pair[1])
		require.Equal(t, 10*time.Millisecond, l.RTT)
		require.Positive(t, min(l.BytesToA, l.BytesToB), pair)
	}

	var chat *messaging.Client
	livenet.Eventually(t, func(ctx context.Context) (err error) {
		chat, err = messaging.New(ctx, messaging.Config{Chain: n.Client("hub-1"), Gateway: n.Gateway})
		return err
	})
	defer chat.Close()
	publish := func(size int) time.Duration {
		began := time.Now()
		_, err := chat.Publish(t.Context(), payloads.Message(payloads.Group(0), payloads.Random(size), nil))
		require.NoError(t, err)
		return time.Since(began)
	}
	require.GreaterOrEqual(t, publish(100), 400*time.Millisecond, "both nodes must hold it")
	require.Zero(t, between(networks.LinkClient, "gateway").RTT)

	// They change while it runs, also for a process that has started again.
	n.Restart("node-100")
	file := filepath.Join(t.TempDir(), "thin.toml")
	requireOneLineError(t, "has no [links] table", "localnet", "links", write(file, ""), "--dir", n.Dir)
	write(file, `links = { link = [{ between = ["node-200"], bandwidth_mbit = 2 }, { between = ["client", "hub-1"], rtt = "200ms" }] }`)
	require.Regexp(t, `node-100 +node-200 +0s +2 `, livenet.Run(t, "localnet", "links", file, "--dir", n.Dir))
	require.Contains(t, livenet.Run(t, "localnet", "links", "-o", "json", "--dir", n.Dir), `"b":"node-200","rtt_ns":0,"bandwidth_mbit":2,`)
	before := between("node-100", "node-200")
	require.GreaterOrEqual(t, publish(250_000), time.Second)
	after := between("node-100", "node-200")
	require.Greater(t, after.BytesToA+after.BytesToB, before.BytesToA+before.BytesToB+250_000)

	began := time.Now()
	res, err := http.Get(n.Chains["hub-1"].REST + "/cosmos/auth/v1beta1/params")
	require.NoError(t, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	require.NoError(t, err)
	require.Contains(t, string(body), "max_memo_characters")
	require.GreaterOrEqual(t, time.Since(began), 200*time.Millisecond)

	stranger := networks.LinksSpec{Links: []networks.LinkSpec{{Between: []string{"relayer"}, RTT: new(time.Second)}}}
	require.ErrorContains(t, networks.SetLinks(t.Context(), n.Dir, stranger), `the network has no "relayer"`)
}
