package light_test

import (
	"testing"

	core "github.com/cometbft/cometbft/rpc/core/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/light"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func TestRangeLeavesNothingOut(t *testing.T) {
	f := newFixture(t)
	c, start, end := f.client(), []byte{2}, []byte{3}
	trust, err := c.Update(f.ctx)
	require.NoError(t, err)
	var want []light.Pair
	var answers []core.ResultABCIQuery
	f.Do(func() {
		balances := f.hub.Ctx().KVStore(f.hub.App.StoreKey(banktypes.StoreKey)).Iterator(start, end)
		defer balances.Close()
		for ; balances.Valid(); balances.Next() {
			want = append(want, light.Pair{Key: balances.Key(), Value: balances.Value()})
		}
		f.hub.Lie = lieAbout(func(res *core.ResultABCIQuery) { answers = append(answers, *res) })
	})
	got, err := c.RangeAt(f.ctx, trust, banktypes.StoreKey, start, end)
	require.NoError(t, err)
	require.Greater(t, len(got), 3)
	require.Equal(t, want, got)

	inner, err := c.RangeAt(f.ctx, trust, banktypes.StoreKey, want[1].Key, want[3].Key)
	require.NoError(t, err)
	require.Equal(t, want[1:3], inner)
	none, err := c.RangeAt(f.ctx, trust, registrytypes.ModuleName, []byte{0}, []byte{255})
	require.NoError(t, err)
	require.Empty(t, none)

	// The node skips an entry, with the true proof of the gap after it.
	f.Do(func() { f.hub.Lie = lieAbout(func(res *core.ResultABCIQuery) { *res = answers[1] }) })
	_, err = c.RangeAt(f.ctx, trust, banktypes.StoreKey, start, end)
	require.ErrorIs(t, err, light.ErrUnproven)
}
