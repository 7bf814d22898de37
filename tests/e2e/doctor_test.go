package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestDoctorWatchesTime(t *testing.T) {
	t.Parallel()
	n := livenet.Start(t, `chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink", validators = 2 }]`)
	says := func(path string) string { return strings.Join(doctorSays(t, path), "\n") }

	admin := n.Signer("hub-1", "admin")
	seed := payloads.Must(relayer.Prepare(t.Context(), admin, n.Client("east-1"), chain.ClientOptions{TrustingPeriod: time.Hour}))
	payloads.Must(admin.Send(t.Context(), seed.RegisterMsg(admin.Address())))
	require.Contains(t, says(n.Home("hub-1")), "clients: the client of east-1 on hub-1 expires in")

	// Through this proxy, the chain's headers are of the year 2100.
	proxy := httputil.NewSingleHostReverseProxy(payloads.Must(url.Parse(n.Chains["hub-1"].RPC)))
	proxy.ModifyResponse = func(r *http.Response) error {
		if r.StatusCode != http.StatusOK {
			return nil
		}
		defer r.Body.Close()
		body, err := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(regexp.MustCompile(`("time": ?")\d{4}`).ReplaceAll(body, []byte("${1}2100"))))
		return err
	}
	ahead := httptest.NewServer(proxy)
	defer ahead.Close()
	file := filepath.Join(t.TempDir(), "dashboard.toml")
	require.NoError(t, os.WriteFile(file, fmt.Appendf(nil, "admin_listen = ''\nchain = [{ id = 'hub-1', rpc = %q }]", ahead.URL), 0o600))
	require.Regexp(t, `clock: this clock is \S+ behind that of hub-1`, says(file))

	n.Terminate("east-1/1")
	require.Contains(t, says(n.Home("east-1")), "chain: east-1 has made no block for 30s")
}

func TestDoctorReadsAnOpenNodeOfTheRelease(t *testing.T) {
	n := livenet.StartWith(t, livenet.Released(t), loneHub)
	require.Empty(t, doctorSays(t, n.Dir))
	livenet.Replace(t, filepath.Join(n.Home("hub-1"), "config", "config.toml"), `(?m)^laddr = "tcp://127.0.0.1:`, `laddr = "tcp://0.0.0.0:`)
	require.Contains(t, strings.Join(doctorSays(t, n.Dir), "\n"), "funds: gas is free")
}
