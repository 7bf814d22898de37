package e2e

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/testutil/livenet"
)

func TestGatewayKeepsHistoryArchives(t *testing.T) {
	n := startMirroredNetwork(t)
	ask := func(method, url, token, body string) (code int, answer string) {
		livenet.Eventually(t, func(ctx context.Context) error {
			req, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
			require.NoError(t, err)
			req.Header.Set("Authorization", "Bearer "+token)
			res, err := http.DefaultClient.Do(req)
			if err != nil {
				return err
			}
			defer res.Body.Close()
			text, err := io.ReadAll(res.Body)
			code, answer = res.StatusCode, string(text)
			return err
		})
		return code, answer
	}

	_, id := ask(http.MethodPost, n.Gateway+"/upload", "", "an archive")
	n.Kill("gateway")
	n.Restart("gateway")
	_, archive := ask(http.MethodGet, n.Gateway+"/files/"+id, "", "")
	require.Equal(t, "an archive", archive)

	const token = "sixteen-characters"
	private := n.startGateway(t, func(cfg *gateway.Config) {
		cfg.Storage.Dir, cfg.Clients = t.TempDir(), []gateway.Client{{Name: "app", Token: token}}
	})
	code, _ := ask(http.MethodPost, private+"/upload", "another", "an archive")
	require.Equal(t, http.StatusUnauthorized, code)
	_, id = ask(http.MethodPost, private+"/upload", token, "a private one")
	_, archive = ask(http.MethodGet, private+"/files/"+id, "", "")
	require.Equal(t, "a private one", archive)

	code, reason := ask(http.MethodPost, n.startGateway(t, func(cfg *gateway.Config) { cfg.Storage.Dir = "" })+"/upload", "", "an archive")
	require.Equal(t, http.StatusNotFound, code)
	require.Contains(t, reason, "it needs a store")
}
