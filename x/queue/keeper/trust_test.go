package keeper_test

import (
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestTwoThirdsOfTheValidatorsCannotForgeAHeader(t *testing.T) {
	w := newWorld(t)
	a, b := w.chainFrom(testchain.Config{ID: "east-1", Validators: 3}), w.chain("west-1")
	w.connect(a, b)
	clientID := w.conn(b, a).ClientID
	trusted := must(b.ClientHeight(clientID))
	must(a.Block())
	must(a.Block())

	short := must(a.Header(a.Height(), trusted, func(h *cmttypes.Header) { h.AppHash = h.ValidatorsHash }))
	short.Commit.Signatures[2] = *new(cmttypes.NewCommitSigAbsent()).ToProto()
	require.ErrorContains(t, relay(b, must(clienttypes.NewMsgUpdateClient(clientID, short, relayer.String()))), "voting power")

	// Nor can they name themselves the whole set, as they could under ibc-go's default trust level.
	rump := w.chainFrom(testchain.Config{ID: a.ID, Validators: 2})
	for rump.Height() < a.Height() {
		must(rump.Block())
	}
	whole := must(rump.Header(rump.Height(), trusted))
	whole.TrustedValidators = short.TrustedValidators
	require.ErrorContains(t, relay(b, must(clienttypes.NewMsgUpdateClient(clientID, whole, relayer.String()))), "voting power")
	require.Equal(t, trusted, must(b.ClientHeight(clientID)))
}

func TestIntroducerCannotReplaceAConnection(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.connect(east, west)
	w.allow(east, hub, false, "*")
	w.rebind(hub, w.chainFrom(testchain.Config{ID: west.ID, Validators: 2}))
	clientID := w.conn(east, west).ClientID

	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrAlreadyRegistered)
	w.disconnect(east, west)
	w.links = w.links[2:]
	w.drain()
	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrAlreadyRegistered, "not even a closed one")
	require.Equal(t, clientID, w.conn(east, west).ClientID)
}
