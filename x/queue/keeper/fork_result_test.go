package keeper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestAResultForOneBranchSettlesNothingOnTheOther(t *testing.T) {
	w, bad, hub, west := newStar(t)
	good := w.chain(bad.ID)
	require.NoError(t, testrelay.Register(good, hub))
	w.route(good, "*", hub.ID)

	w.send(bad, to(west), "forged")
	id := w.send(good, to(west), "honest")
	w.relay(bad, hub, testrelay.Packets)
	require.NoError(t, testrelay.Drain(w.links[1]))
	w.relay(hub, good, testrelay.Packets)
	require.Empty(t, w.results(good), "its packet was never delivered")

	w.shutdown(good, hub)
	w.requireResult(good, id, types.ErrShutdown, good.ID)
}
