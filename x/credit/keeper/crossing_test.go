package keeper_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Such a relayer proves packets, but never the other chain's record.
func TestCrossingRefusalsEndUnderARelayerOfVersion1(t *testing.T) {
	w := newWorld(t)
	w.counterfeit(w.hub, coin(5, uplay))
	w.send(w.east, alice, w.hub, coin(5, uplay))
	w.send(w.hub, alice, w.east, coin(5, uplay))
	w.send(w.east, alice, w.hub, coin(5, uwink))
	for range 2 {
		require.Zero(t, w.receiveOnly(w.east, w.hub))
		require.Zero(t, w.receiveOnly(w.hub, w.east))
		require.NoError(t, w.hub.ExportImport())
		w.network.Advance(31 * time.Minute)
	}
	require.EqualValues(t, 2, w.receiveOnly(w.east, w.hub))
	require.EqualValues(t, 5, w.hub.Balance(bob.Address, uwink))
}
