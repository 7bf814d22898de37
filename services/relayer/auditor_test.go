package relayer_test

import (
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	cmttypes "github.com/cometbft/cometbft/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// forge gives the hub's client a header that the zone's validators sign but its chain never had. Call it inside Do.
func (f *fixture) forge(edit func(*cmttypes.Header)) {
	status := f.clientStatus()
	for range 2 {
		require.NoError(f.t, f.east.Commit())
	}
	header, err := f.east.Header(f.east.Height(), int64(status.ClientHeight.RevisionHeight), edit)
	require.NoError(f.t, err)
	msg, err := clienttypes.NewMsgUpdateClient(status.Connection.ClientID, header, testchain.Bob.String())
	require.NoError(f.t, err)
	_, err = f.hub.Deliver(testchain.Bob, msg)
	require.NoError(f.t, err)
}

func otherState(h *cmttypes.Header) { h.AppHash = tmhash.Sum([]byte("another state")) }

func (f *fixture) requireFrozen(r running) {
	f.Await("the client is frozen", func() bool { return f.clientStatus().ClientStatus == exported.Frozen.String() })
	f.Await("the relayer reports it", func() bool {
		return r.metric("forks_total", "from=east-1") > 0 && r.metric("client_active", "from=east-1") == 0
	})
}

func TestRelayerSubmitsEvidenceOfAFork(t *testing.T) {
	for name, fork := range map[string]func(*fixture){
		"at the latest height": func(f *fixture) { f.forge(otherState) },
		"several headers long": func(f *fixture) {
			for range 4 {
				f.forge(otherState)
			}
		},
		"hidden below an honest header": func(f *fixture) {
			f.forge(otherState)
			require.NoError(f.t, f.hub.UpdateClient(f.clientStatus().Connection.ClientID, f.east.Chain))
		},
		"at a height that the chain has not reached": func(f *fixture) {
			f.forge(func(h *cmttypes.Header) { h.Height += 1_000_000 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Do(func() {
				fork(f)
				require.Equal(t, exported.Active.String(), f.clientStatus().ClientStatus)
			})
			f.requireFrozen(f.run(f.config()))
		})
	}
}

func TestRelayerLearnsOfAForkFromAWitness(t *testing.T) {
	f := newFixture(t)
	// The witness has the zone's history up to now, and from here on signs another.
	witness := f.east.Fork(otherState)
	cfg := f.config()
	cfg.RefreshAfter, cfg.Chains[1].Witnesses = time.Second, []string{witness}
	f.requireFrozen(f.run(cfg))
}

func TestRelayingResumesOnAReplacedClient(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.forge(otherState) })
	f.send("hub-1", 2, never)
	f.requireFrozen(f.run(f.config()))

	f.Do(func() {
		require.Zero(t, f.hub.Balance(testchain.Bob.Address, wink))
		clientID, err := f.hub.CreateClient(f.east.Chain)
		require.NoError(t, err)
		_, err = f.hub.Deliver(testchain.Admin, &queuetypes.MsgReplaceClient{
			Authority: admin, ChainID: "east-1", ClientID: clientID, Checkpoint: testrelay.Checkpoint(f.hub.Chain, clientID),
		})
		require.NoError(t, err)
	})
	f.requireDrained(2)
}

func TestFailedRequestDoesNotHideAFork(t *testing.T) {
	f := newFixture(t)
	f.Do(func() {
		f.forge(otherState)
		// Enough for the lane's look at the latest header, and for the first sweep.
		f.east.FailedHeaders = 5
	})
	f.requireFrozen(f.run(f.config()))
}
