package light_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	core "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
)

// beginFromSnapshot changes a chain's validators a little, and leaves its node only the blocks after that. It returns a node that has all.
func (f *fixture) beginFromSnapshot(node *testnode.Node) (archive string) {
	archive = node.Fork(func(*cmttypes.Header) {})
	f.Do(func() {
		_, err := node.AddValidator(1)
		require.NoError(f.t, err)
		require.NoError(f.t, node.Commit())
		node.Oldest = node.Height()
	})
	return archive
}

func (f *fixture) witnessed(urls ...string) light.Options {
	opts := patient
	for _, url := range urls {
		witness, err := chain.New(chain.Config{ChainID: f.hub.ID, RPC: url})
		require.NoError(f.t, err)
		f.t.Cleanup(func() { witness.Close() })
		opts.Witnesses = append(opts.Witnesses, witness)
	}
	return opts
}

func TestNodeThatBeganFromASnapshotWillDo(t *testing.T) {
	f := newFixture(t)
	archive := f.beginFromSnapshot(f.hub)
	encoded, err := light.Book{"hub-1": {Trust: f.trust}}.Encode()
	require.NoError(t, err)
	book, err := light.ParseBook(encoded)
	require.NoError(t, err)
	_, err = f.open(f.hub.URL, book["hub-1"].Trust, patient).Balance(f.ctx, alice, "umsv")
	require.NoError(t, err)

	for name, set := range map[string][]byte{"as version 1 wrote it": nil, "damaged": f.trust.NextValidators[1:]} {
		trust := f.trust
		trust.NextValidators = set
		_, err = f.open(f.hub.URL, trust, patient).Update(f.ctx)
		require.ErrorContains(t, err, "add a witness", name)
		renewed, err := f.open(f.hub.URL, trust, f.witnessed(archive)).Update(f.ctx)
		require.NoError(t, err, name)
		require.NotEmpty(t, renewed.NextValidators, name)
	}
}

func TestWitnessBridgesACompleteChangeOfValidatorsOnlyToTheNodesHeader(t *testing.T) {
	f := newFixture(t)
	f.replaceValidators(t)
	fork := f.hub.Fork(func(h *cmttypes.Header) { h.AppHash = tmhash.Sum(nil) })
	_, err := f.open(f.hub.URL, f.trust, f.witnessed(f.beginFromSnapshot(f.hub))).Balance(f.ctx, alice, "umsv")
	require.NoError(t, err)

	c := f.open(f.hub.URL, f.trust, f.witnessed(fork))
	_, err = c.Update(f.ctx)
	require.ErrorIs(t, err, light.ErrFork)
	require.Equal(t, f.trust, c.Trust())
}

func TestDiscoveredTrustHoldsItsValidators(t *testing.T) {
	f := newFixture(t)
	east := f.start(testchain.Config{ID: "east-1", Denom: "uwink"})
	f.Connect(f.hub, east)
	f.Do(func() {
		connection, err := testrelay.Connection(f.hub.Chain, east.Chain)
		require.NoError(t, err)
		require.NoError(t, east.Commit())
		require.NoError(t, f.hub.UpdateClient(connection.ClientID, east.Chain))
		require.NoError(t, f.hub.Commit())
	})
	f.beginFromSnapshot(east)
	trust, err := f.client().Discover(f.ctx, "east-1")
	require.NoError(t, err)
	_, err = f.open(east.URL, trust, patient).Balance(f.ctx, alice, "uwink")
	require.NoError(t, err)
}

func TestRenewFitsThePeriodToUnbonding(t *testing.T) {
	f := newFixture(t)
	c := f.client()
	trust, err := c.Renew(f.ctx)
	require.NoError(t, err)
	require.Equal(t, light.DefaultTrustingPeriod, trust.Period)

	f.Do(func() { require.NoError(t, f.hub.SetUnbonding(3*time.Hour)) })
	trust, err = c.Renew(f.ctx)
	require.NoError(t, err)
	require.Equal(t, 2*time.Hour, trust.Period)
	require.Equal(t, trust, c.Trust())

	// The chain's clock is five minutes late, so those who signed the trusted header may have left.
	f.Do(func() { require.NoError(t, f.hub.SetUnbonding(time.Minute)) })
	_, err = c.Renew(f.ctx)
	require.ErrorIs(t, err, light.ErrExpired)
	_, err = c.Update(f.ctx)
	require.ErrorIs(t, err, light.ErrExpired)
}

func TestNodeIsNotItsOwnWitness(t *testing.T) {
	f := newFixture(t)
	other, alias := f.hub.Fork(func(*cmttypes.Header) {}), strings.Replace(f.hub.URL, "127.0.0.1", "localhost", 1)
	require.NoError(t, light.CheckWitnesses(f.ctx, "hub-1", f.hub.URL, []string{other}))
	require.ErrorIs(t, light.CheckWitnesses(f.ctx, "hub-1", f.hub.URL+" "+other, []string{other}), light.ErrOwnWitness)

	f.Do(func() { f.hub.Lie = lieAbout(func(res *core.ResultStatus) { res.NodeInfo.DefaultNodeID = "0a" }) })
	require.ErrorIs(t, light.CheckWitnesses(f.ctx, "hub-1", f.hub.URL, []string{other, alias}), light.ErrOwnWitness)
}

func TestBookKeepsSeveralAddressesWhereVersion1ReadsOne(t *testing.T) {
	f := newFixture(t)
	second := f.hub.Fork(func(*cmttypes.Header) {})
	encoded, err := light.Book{"hub-1": {Trust: f.trust, RPC: f.hub.URL + " " + second}}.Encode()
	require.NoError(t, err)
	require.Contains(t, string(encoded), `"rpc": "`+f.hub.URL+`"`)
	book, err := light.ParseBook(encoded)
	require.NoError(t, err)

	f.Do(func() { f.hub.Down = true })
	_, err = f.open(book["hub-1"].RPC, f.trust, patient).Balance(f.ctx, alice, "umsv")
	require.NoError(t, err)
}
