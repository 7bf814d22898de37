package faucet

import (
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLimitsHoldForADayAndOverARestart(t *testing.T) {
	cfg := Config{DataDir: t.TempDir(), PerAccountPerDay: 1, PerClientPerDay: 2, TotalPerDay: 3}
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	for i, c := range []struct {
		hour                            time.Duration
		chain, account, client, refusal string
	}{
		{0, "hub-1", "a", "x", ""},
		{1, "hub-1", "a", "y", "this account has had its grants on hub-1 for today; ask again at 2030-01-02T00:00:01Z"},
		{1, "east-1", "a", "x", ""},
		{2, "hub-1", "b", "x", ""},
		{3, "hub-1", "c", "x", "your address"},
		{3, "hub-1", "c", "y", ""},
		{4, "hub-1", "d", "z", "all that it may"},
		{24, "hub-1", "a", "x", ""},
		{25, "hub-1", "d", "z", "ask again at 2030-01-02T02:00:01Z"},
	} {
		l, err := openLedger(cfg)
		require.NoError(t, err)
		g := grant{start.Add(c.hour * time.Hour), c.chain, c.account, c.client}
		if err = l.take(g); c.refusal != "" {
			require.ErrorContains(t, err, c.refusal, i)
			continue
		}
		require.NoError(t, err, i)
		require.NoError(t, l.giveBack(g))
		require.NoError(t, l.take(g), "a grant that was not sent does not count")
	}
}

func TestOnlyAListedProxyNamesTheClient(t *testing.T) {
	f := &faucet{cfg: Config{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}}
	client := func(remote, forwarded string) string {
		return f.clientOf(&http.Request{RemoteAddr: remote, Header: http.Header{"X-Forwarded-For": {forwarded}}})
	}
	direct := client("192.0.2.1:5", "")
	require.Equal(t, direct, client("192.0.2.1:6", "198.51.100.9"))
	require.Equal(t, direct, client("10.0.0.1:6", "198.51.100.9, 192.0.2.1, 10.0.0.2"))
	require.NotEqual(t, direct, client("10.0.0.1:6", "198.51.100.9"))
	require.Equal(t, client("[2001:db8::1]:5", ""), client("[2001:db8::2]:5", ""))
}
