package cmd

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"

	abciclient "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

const authParams = "/cosmos/auth/v1beta1/params"

func TestStartServesInEveryMode(t *testing.T) {
	h := newValidator(t)
	h.set("app.toml", "enabled", "true") // telemetry
	h.set("app.toml", "prometheus-retention-time", "600")
	n := h.start("--cpu-profile", h.path("cpu"), "--trace-store", h.path("trace"), "--shutdown-grace", "1ms")
	require.Contains(t, n.get(authParams), "max_memo_characters")
	require.Contains(t, n.get("/cosmos/base/tendermint/v1beta1/blocks/1"), chainID)
	require.Contains(t, n.get("/metrics?format=prometheus"), "server_info")
	h.set("app.toml", "prometheus-retention-time", "0") // A process registers that sink once.

	answer, err := web.Post("http://"+h.rest+"/cosmos.staking.v1beta1.Query/Params", "application/grpc-web+proto", bytes.NewReader(make([]byte, 5)))
	require.NoError(t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	require.Contains(t, string(body), "umsv")

	height := n.reach(3)
	n.stop()
	require.Contains(t, n.log.String(), "graceful shutdown complete")
	for _, file := range []string{"cpu", "trace"} {
		written, err := os.Stat(h.path(file))
		require.NoError(t, err)
		require.NotZero(t, written.Size(), file)
	}

	t.Run("gRPC alone", func(t *testing.T) {
		n := h.in(t).start("--grpc-only")
		require.Contains(t, n.get(authParams), "max_memo_characters")
		_, err := h.client().Health(t.Context())
		require.ErrorContains(t, err, "refused")
		n.stop()
	})

	t.Run("ABCI for a CometBFT elsewhere", func(t *testing.T) {
		n := h.in(t).start("--with-comet=false", "--address", "tcp://"+h.p2p)
		var socket abciclient.Client
		n.await(func(context.Context) error {
			socket = abciclient.NewSocketClient("tcp://"+h.p2p, true)
			return socket.Start()
		})
		info, err := socket.Info(t.Context(), &abci.RequestInfo{})
		require.NoError(t, err)
		require.GreaterOrEqual(t, info.LastBlockHeight, height)
		require.NoError(t, socket.Stop())
		n.stop()
	})

	t.Run("a port that is taken ends it", func(t *testing.T) {
		taken, err := net.Listen("tcp", h.grpc)
		require.NoError(t, err)
		defer taken.Close()
		_, err = h.try("start")
		require.ErrorContains(t, err, "address already in use")
	})
}

func TestStartHaltsAtAHeightAndGoesOnServing(t *testing.T) {
	h := newValidator(t)
	n := h.start("--halt-height", "4")
	n.awaitLog("halt per configuration")
	require.EqualValues(t, 3, n.reach(0))
	require.Contains(t, n.get(authParams), "max_memo_characters")
	n.stop()
	h.start().reach(5)
}

func TestRESTListsLargeProposals(t *testing.T) {
	h := newValidator(t)
	var proposals []string
	for id := 1; id <= 12; id++ {
		proposals = append(proposals, fmt.Sprintf(`{"id":"%d","status":"PROPOSAL_STATUS_REJECTED","summary":"%s"}`, id, strings.Repeat("x", 1_000_000)))
	}
	h.replace("genesis.json", `"starting_proposal_id": "1"`, `"starting_proposal_id": "13"`)
	h.replace("genesis.json", `"votes": \[\],\s*"proposals": \[\]`, `"votes": [], "proposals": [`+strings.Join(proposals, ",")+`]`)
	n := h.start()
	n.reach(1)
	require.Equal(t, 12, strings.Count(n.get("/cosmos/gov/v1/proposals"), "PROPOSAL_STATUS_REJECTED"))
}

func TestSettingsComeFromTheEnvironmentWhateverTheBinaryIsCalled(t *testing.T) {
	h := newValidator(t)
	t.Setenv("MISSIVED_MONIKER", "from-outside")
	require.Contains(t, h.start().get("/cosmos/base/tendermint/v1beta1/node_info"), "from-outside")
}
