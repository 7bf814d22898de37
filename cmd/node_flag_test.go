package cmd

import (
	"encoding/hex"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
)

func TestCommandsTakeSeveralNodesAndUseEachURLAsGiven(t *testing.T) {
	network := testnode.NewNetwork(t)
	hub := network.Start(testchain.Config{ID: "hub-1"})
	var timeout uint64
	network.Do(func() {
		hub.Unwanted = func(tx sdk.FeeTx) bool {
			timeout = tx.(sdk.TxWithTimeoutHeight).GetTimeoutHeight()
			return false
		}
	})
	target, err := url.Parse(hub.URL)
	require.NoError(t, err)
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL = target }}
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "hunter2" || r.URL.String() != "/hub/?key=abc" {
			http.Error(w, password, http.StatusUnauthorized)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	defer provider.Close()
	at := "http://me:hunter2@" + provider.Listener.Addr().String()
	good, refused := at+"/hub/?key=abc", at+"/other"

	h := newHome(t)
	h.set("client.toml", "node", `["`+refused+`", "`+good+`"]`)
	h.set("client.toml", "chain-id", `"hub-1"`)
	h.run("keys", "import-hex", "alice", hex.EncodeToString(testchain.Alice.Key.Key))
	carol := testchain.NewAccount("carol").String()
	sent := h.run("tx", "bank", "send", "alice", carol, "4321umsv", "--yes", "--gas-prices", "0umsv")
	network.Do(func() { require.NotZero(t, timeout) })
	for _, noIndex := range []bool{false, true} {
		network.Do(func() {
			hub.NoIndex = noIndex
			for range 30 {
				require.NoError(t, hub.Commit())
			}
		})
		require.Contains(t, h.run("query", "wait-tx", regexp.MustCompile(`txhash\W+([[:xdigit:]]{64})`).FindStringSubmatch(sent)[1], "--node", good), carol)
	}
	require.Contains(t, h.run("query", "bank", "balances", carol, "--node", refused+","+good), "4321")

	for address, cause := range map[string]string{refused: "HTTP 401", at + ":x": "is not a URL", "http://me:hunter2%@a": "percent-encoded"} {
		_, err := h.try("query", "bank", "balances", carol, "--node", address)
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), "hunter2")
	}
}
