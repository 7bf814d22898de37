package oip_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestRoundOutlastsNewChainIDs(t *testing.T) {
	s := newStar(t)
	m := s.east.action(oip.Freeze, allChains...)
	s.east.submit(m)
	for _, zone := range []chain{s.east, s.west} {
		name := zone.ID
		require.NoError(t, zone.ContinueAs("new-"+name, nil))
		clientID, by := must(s.hub.CreateClient(zone.Chain)), testchain.Admin
		must(s.hub.Deliver(by, &queuetypes.MsgReplaceClient{
			Authority: by.String(), ChainID: name, HeaderChainID: zone.ID, ClientID: clientID, Checkpoint: testrelay.Checkpoint(s.hub.Chain, clientID),
		}))
	}
	s.drain()
	s.east.requireRound(m, types.RoundCompleted, "")
	s.requireStates(oip.Restricted)
}
