package relayer_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"cosmossdk.io/store/rootmulti"
	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testnode"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// holdUntil returns a URL of a node, which answers no request that contains a text until count of them wait together.
func (f *fixture) holdUntil(node *testnode.Node, text string, count int32) string {
	target, err := url.Parse(node.URL)
	require.NoError(f.t, err)
	var waiting atomic.Int32
	proxy, released := httputil.NewSingleHostReverseProxy(target), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // The node refuses what is cut short.
		r.Body = io.NopCloser(bytes.NewReader(body))
		if bytes.Contains(body, []byte(text)) {
			if waiting.Add(1) == count {
				close(released)
			}
			select {
			case <-released:
			case <-r.Context().Done():
				waiting.Add(-1)
				return
			}
		}
		proxy.ServeHTTP(w, r)
	}))
	f.t.Cleanup(server.Close)
	return server.URL
}

func TestRelayerReadsAllBatchesAndTheirProofsAtOnce(t *testing.T) {
	f := newFixture(t)
	f.send("hub-1", 30, never)
	f.Do(func() { require.NoError(t, f.east.Commit()) })
	cfg := f.config()
	cfg.Batch.MaxEntries = 10
	// No entries come until three requests wait for them, and no proof until three do.
	cfg.Chains[1].RPC = f.holdUntil(&testnode.Node{URL: f.holdUntil(f.east, "/store/queue/key", 3)}, "OutEntries", 3)
	f.run(cfg)
	f.requireDrained(30)
}

func TestRelayerKeepsWhatItHasReadWhenItsHeightIsPruned(t *testing.T) {
	f := newFixture(t)
	f.send("hub-1", 30, never)
	var served int
	f.Do(func() {
		require.NoError(t, f.east.Commit())
		// Entries take so long to arrive that the node has pruned all its earlier state by then.
		f.east.Lie = func(answer any) {
			var page queuetypes.QueryOutEntriesResponse
			if res, ok := answer.(*core.ResultABCIQuery); !ok || page.Unmarshal(res.Response.Value) != nil || len(page.Entries) == 0 || page.Entries[0].Packet.Destination != "hub-1" {
				return
			}
			served += len(page.Entries)
			for range 3 {
				require.NoError(t, f.east.Commit())
			}
			require.NoError(t, f.east.App.CommitMultiStore().(*rootmulti.Store).PruneStores(f.east.Height()-2))
		}
	})
	cfg := f.config()
	// The first guess at a batch's end is wrong, so its proof can only follow the entries.
	cfg.Batch.MaxBytes = 2000
	r := f.run(cfg)
	f.requireDrained(30)
	f.Do(func() { require.Equal(t, 30, served) })
	require.Zero(t, r.metric("transactions_total", "outcome=failed"))
}
