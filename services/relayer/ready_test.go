package relayer_test

import (
	"strings"
	"testing"
	"time"

	core "github.com/cometbft/cometbft/rpc/core/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

// awaitReadiness waits until the relayer is not ready for a reason that contains cause, or is ready if that is empty.
func (f *fixture) awaitReadiness(r running, cause string) {
	f.t.Helper()
	f.Await("its readiness says "+cause, func() bool {
		err := r.Ready(f.ctx)
		return err == nil && cause == "" || err != nil && cause != "" && strings.Contains(err.Error(), cause)
	})
}

func TestRelayerIsNotReadyWhileItsNodeIsStale(t *testing.T) {
	f := newFixture(t)
	f.Do(func() {
		f.hub.Lie = func(answer any) {
			if status, ok := answer.(*core.ResultStatus); ok {
				status.SyncInfo.LatestBlockHeight, status.SyncInfo.LatestBlockTime = 1, time.Now().Add(-time.Hour)
			}
		}
	})
	r := f.run(f.config())
	f.awaitReadiness(r, "block")
	require.Zero(t, r.metric("chain_up", "chain=hub-1"))
	f.Do(func() { f.hub.Lie = nil })
	f.awaitReadiness(r, "")
}

func TestRelayerIsNotReadyWithAFrozenClient(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.forge(otherState) })
	f.awaitReadiness(f.run(f.config()), "on hub-1 is Frozen")
}

func TestRelayerFlagsATrustingPeriodBeyondUnbondingUntilItIsCut(t *testing.T) {
	f := newFixture(t)
	r := f.run(f.config())
	f.awaitReadiness(r, "")
	var before uint64
	f.Do(func() {
		before = f.clientStatus().ClientHeight.RevisionHeight
		require.NoError(t, f.east.SetUnbonding(time.Hour))
	})
	f.awaitReadiness(r, "the unbonding period of east-1 is 1h0m0s")
	require.Equal(t, (time.Hour - testchain.TrustingPeriod).Seconds(), r.metric("trust_margin_seconds", "from=east-1"))

	// As an upgrade of the client does, which keeps its id. The chains' clock is five minutes late, so it is then due.
	f.Do(func() {
		clientID := f.clientStatus().Connection.ClientID
		require.NoError(t, f.hub.Apply(func(a *app.App, ctx sdk.Context) error {
			client, _ := a.IBCKeeper.ClientKeeper.GetClientState(ctx, clientID)
			client.(*ibctm.ClientState).TrustingPeriod = 12 * time.Minute
			a.IBCKeeper.ClientKeeper.SetClientState(ctx, clientID, client)
			return nil
		}))
	})
	f.awaitReadiness(r, "")
	require.Equal(t, (48 * time.Minute).Seconds(), r.metric("trust_margin_seconds", "from=east-1"))
	f.Await("the client is refreshed", func() bool { return f.clientStatus().ClientHeight.RevisionHeight > before })
}
