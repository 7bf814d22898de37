package relayer_test

import (
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
)

// forgeQuietly is forge for a zone of four, by the three that a client checks. The fourth signature is false, and the message is wrapped.
func (f *fixture) forgeQuietly(edit func(*cmttypes.Header)) {
	status := f.clientStatus()
	for range 2 {
		require.NoError(f.t, f.east.Commit())
	}
	header, err := f.east.Header(f.east.Height(), int64(status.ClientHeight.RevisionHeight), edit)
	require.NoError(f.t, err)
	header.Commit.Signatures[3].Signature[0]++
	update, err := clienttypes.NewMsgUpdateClient(status.Connection.ClientID, header, testchain.Bob.String())
	require.NoError(f.t, err)
	_, err = f.hub.Deliver(testchain.Bob, new(authz.NewMsgExec(testchain.Bob.Address, []sdk.Msg{update})))
	require.NoError(f.t, err)
}

func TestForgingAHeaderCostsStake(t *testing.T) {
	for name, fork := range map[string]func(*fixture){
		"with another state":  func(f *fixture) { f.forgeQuietly(otherState) },
		"with the same state": func(f *fixture) { f.forgeQuietly(func(h *cmttypes.Header) { h.Time = h.Time.Add(-1) }) },
		"ahead of the chain":  func(f *fixture) { f.forgeQuietly(func(h *cmttypes.Header) { h.Height += 1_000_000 }) },
		"once another has frozen the client": func(f *fixture) {
			status := f.clientStatus()
			f.forgeQuietly(otherState)
			honest, err := f.east.Header(f.east.Height(), int64(status.ClientHeight.RevisionHeight))
			require.NoError(f.t, err)
			freeze, err := clienttypes.NewMsgUpdateClient(status.Connection.ClientID, honest, testchain.Bob.String())
			require.NoError(f.t, err)
			_, err = f.hub.Deliver(testchain.Bob, freeze)
			require.NoError(f.t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			east := eastConfig
			east.Validators = 4
			f := newFixtureOf(t, hubConfig, east)
			f.Do(func() {
				fork(f)
				f.hub.NoIndex, f.east.Punishes = true, true
			})
			r := f.run(f.config())
			f.Await("the zone has taken the evidence", func() bool { return r.metric("evidence_total", "from=east-1") > 0 })
			f.Await("the three who signed are slashed", func() bool { return f.slashed() == 3 })
		})
	}
}

// slashed counts the zone's validators that are jailed and have lost stake. Call it inside Do or Await.
func (f *fixture) slashed() (count int) {
	validators, err := f.east.App.StakingKeeper.GetAllValidators(f.east.Ctx())
	require.NoError(f.t, err)
	for _, validator := range validators {
		if validator.Jailed && validator.PotentialConsensusPower(sdk.DefaultPowerReduction) < testchain.ValidatorPower {
			count++
		}
	}
	return count
}
