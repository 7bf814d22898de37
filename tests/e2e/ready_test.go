package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testpg"
)

// awaitReadyz waits until a service's /readyz begins with one text and holds another.
func awaitReadyz(t *testing.T, admin, start, cause string) {
	t.Helper()
	livenet.Eventually(t, func(ctx context.Context) error {
		res, err := http.DefaultClient.Do(payloads.Must(http.NewRequestWithContext(ctx, http.MethodGet, admin+"/readyz", nil)))
		if err != nil {
			return err
		}
		defer res.Body.Close()
		body, err := io.ReadAll(res.Body)
		if text := string(body); err == nil && (!strings.HasPrefix(text, start) || !strings.Contains(text, cause)) {
			err = fmt.Errorf("/readyz says %q", text)
		}
		return err
	})
}

func TestGatewayIsReadyOnlyWhileItCanPublish(t *testing.T) {
	n := chatNetwork{livenet.Start(t, `
[[chain]]
id = "hub-1"
denom = "umsv"
gas_price = 0.001
[broadcast]
chain = "hub-1"
nodes = 2
[gateway]
enabled = true
[payer]
charging = true
deposit = 10000
`)}
	admin := n.Admin["gateway"]
	awaitReadyz(t, admin, "ready", "")

	t.Run("on Postgres, through a stall and a failover", func(t *testing.T) {
		db, group, own := testpg.NewCluster(t), payloads.Group("failover"), n.FreeAddress()
		c := n.dialV3(t, n.startGateway(t, func(cfg *gateway.Config) {
			cfg.Storage.Dir, cfg.Storage.Postgres, cfg.AdminListen = "", db.URL+"&stall_timeout=4s", own
		}))
		c.send(t, group, "C", "before")
		live := c.subscribe(t, group, 0)

		db.Standby.Freeze()
		n.dialV3(t, n.Gateway).send(t, group, "meanwhile")
		awaitReadyz(t, "http://"+own, "store: ", "for a synchronous standby")
		require.Equal(t, []string{"C", "before"}, textsIn(c.sync(t, group, 0)))

		db.Failover()
		awaitReadyz(t, "http://"+own, "ready", "")
		c.send(t, group, "after")
		want := []string{"C", "before", "meanwhile", "after"}
		require.Equal(t, want, textsIn(take(t, live, len(want))))
		require.Equal(t, want, textsIn(c.sync(t, group, 0)))
	})

	keyFile, unfunded := filepath.Join(t.TempDir(), "gateway.key"), n.FreeAddress()
	livenet.Run(t, "keyfile", "new", keyFile)
	n.startGateway(t, func(cfg *gateway.Config) {
		cfg.KeyFile, cfg.AdminListen, cfg.PublicURL, cfg.Storage.Dir = keyFile, unfunded, "", ""
	})
	awaitReadyz(t, "http://"+unfunded, "writes: ", "cannot send commits")

	n.Tx("hub-1", networks.Admin, "payer", "set-rates", `{"message":20000000000}`)
	awaitReadyz(t, admin, "writes: ", "the payer is out of funds")

	n.Tx("hub-1", networks.Admin, "roles", "pause", "ordering")
	awaitReadyz(t, admin, "writes: ", "x/ordering is paused")
	n.Kill("gateway")
	n.Restart("gateway")

	n.Kill("node-200")
	awaitReadyz(t, admin, "nodes: ", "node 100 is not ready")
	n.Kill("hub-1/0")
	awaitReadyz(t, admin, "chain: ", "")
}
