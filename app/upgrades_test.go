package app_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"cosmossdk.io/log"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
)

// swapped is one node's data, on which one binary after another runs. The paths
// from the real released binary are in tests/faults.
type swapped struct {
	*app.App
	t    *testing.T
	db   dbm.DB
	home string
	id   string
	now  time.Time
}

func newSwapped(t *testing.T) *swapped {
	genesis := readGenesis(t, "testdata/east-1.v1.json.gz")
	n := &swapped{t: t, db: dbm.NewMemDB(), home: t.TempDir(), id: genesis.ChainID, now: genesis.GenesisTime}
	require.NoError(t, os.Mkdir(filepath.Join(n.home, "data"), 0o700))
	require.NoError(t, n.open())
	params := genesis.Consensus.Params.ToProto()
	_, err := n.InitChain(&abci.RequestInitChain{
		ChainId: n.id, Time: n.now, InitialHeight: genesis.InitialHeight, ConsensusParams: &params, AppStateBytes: genesis.AppState,
	})
	require.NoError(t, err)
	require.NoError(t, n.blockAt(genesis.InitialHeight))
	return n
}

func (n *swapped) open(modules ...app.Module) (err error) {
	n.App, err = app.New(log.NewNopLogger(), n.db, app.Options{
		Home: n.home, Modules: modules, BaseApp: []func(*baseapp.BaseApp){baseapp.SetChainID(n.id)},
	})
	require.NoError(n.t, err)
	return n.LoadLatestVersion()
}

func (n *swapped) ctx() sdk.Context {
	ctx := n.NewUncachedContext(false, cmtproto.Header{ChainID: n.id, Height: n.LastBlockHeight(), Time: n.now})
	info := ctx.HeaderInfo()
	info.Height = n.LastBlockHeight()
	return ctx.WithHeaderInfo(info)
}

func (n *swapped) block() error { return n.blockAt(n.LastBlockHeight() + 1) }

func (n *swapped) blockAt(height int64) error {
	n.now = n.now.Add(time.Second)
	if _, err := n.FinalizeBlock(&abci.RequestFinalizeBlock{Height: height, Time: n.now}); err != nil {
		return err
	}
	_, err := n.Commit()
	return err
}

func TestANewGenesisCountsTheUpgradeAsDone(t *testing.T) {
	n := newSwapped(t)
	height, err := n.UpgradeKeeper.GetDoneHeight(n.ctx(), app.UpgradeV2)
	require.NoError(t, err)
	require.Equal(t, n.LastBlockHeight(), height)
	require.ErrorContains(t, n.UpgradeKeeper.ScheduleUpgrade(n.ctx(), upgradetypes.Plan{Name: app.UpgradeV2, Height: height + 5}), "already been completed")
	require.NoError(t, n.open())
	require.NoError(t, n.CheckRunnable())
}

func TestAnUpgradeAddsAModuleAtItsHeightAndNoOther(t *testing.T) {
	n := newSwapped(t)
	refused := func(want string) {
		t.Helper()
		require.NoError(t, n.open(tickerModule()))
		require.ErrorContains(t, n.CheckRunnable(), want)
		require.ErrorContains(t, n.block(), want)
		require.NoError(t, n.open())
	}
	refused("has no module ticker: keep the binary that it ran on until a governance upgrade")

	require.NoError(t, n.UpgradeKeeper.ScheduleUpgrade(n.ctx(), upgradetypes.Plan{Name: "other", Height: n.LastBlockHeight() + 9}))
	require.NoError(t, n.block())
	refused(`its planned upgrade is "other"`)

	require.NoError(t, n.UpgradeKeeper.ScheduleUpgrade(n.ctx(), upgradetypes.Plan{Name: "add-ticker", Height: n.LastBlockHeight() + 3}))
	require.NoError(t, n.block())
	refused(`until it stops for "add-ticker"`)
	require.NoError(t, n.block())
	require.ErrorContains(t, n.block(), "NEEDED")

	require.NoError(t, os.Remove(filepath.Join(n.home, "data", upgradetypes.UpgradeInfoFilename)))
	require.NoError(t, n.open(tickerModule()))
	require.NoError(t, n.CheckRunnable())
	exported, err := n.Export("ticker")
	require.NoError(t, err)
	require.JSONEq(t, `{"ticker": 100}`, string(exported.AppState))
	require.NoError(t, n.block())
	require.NoError(t, n.open(tickerModule()))
	require.NoError(t, n.block())
	require.EqualValues(t, 102, ticks(n.App, n.ctx()))

	require.ErrorContains(t, n.open(), "modules that this one lacks (ticker)")
}

func TestAnUnplannedUpgradeKeepsALaterPlan(t *testing.T) {
	n := newSwapped(t)
	plan := upgradetypes.Plan{Name: "later", Height: n.LastBlockHeight() + 100}
	require.NoError(t, n.UpgradeKeeper.ScheduleUpgrade(n.ctx(), plan))
	require.NoError(t, n.block())

	require.NoError(t, app.UpgradeAt(n.home, n.LastBlockHeight()+1))
	require.NoError(t, n.open(tickerModule()))
	require.NoError(t, n.block())
	require.EqualValues(t, 101, ticks(n.App, n.ctx()))
	kept, err := n.UpgradeKeeper.GetUpgradePlan(n.ctx())
	require.NoError(t, err)
	require.Equal(t, plan.Height, kept.Height)
}

func TestDataOfAnotherBuildIsRefusedClearly(t *testing.T) {
	draft := []byte("missive/v2")
	for name, c := range map[string]struct {
		spoil func(*swapped, sdk.Context) error
		want  string
	}{
		"another draft": {want: "another build of v2", spoil: func(n *swapped, ctx sdk.Context) error {
			return n.StoreService(upgradetypes.StoreKey).OpenKVStore(ctx).Set(draft, []byte{255})
		}},
		"migrated with no upgrade": {want: "another build of v2", spoil: func(n *swapped, ctx sdk.Context) error {
			ctx.KVStore(n.StoreKey(upgradetypes.StoreKey)).Delete(draft)
			return n.UpgradeKeeper.SetModuleVersionMap(ctx, module.VersionMap{"queue": 2})
		}},
		"a later release": {want: "module queue at version 99", spoil: func(n *swapped, ctx sdk.Context) error {
			return n.UpgradeKeeper.SetModuleVersionMap(ctx, module.VersionMap{"queue": 99})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			n := newSwapped(t)
			require.NoError(t, c.spoil(n, n.ctx()))
			require.NoError(t, n.block())
			require.ErrorContains(t, n.open(), c.want)
		})
	}
}

func TestAnEarlierChainKeepsItsGasPrices(t *testing.T) {
	n := newSwapped(t)
	kept := func() {
		t.Helper()
		state, err := n.GasPriceKeeper.ExportGenesis(n.ctx())
		require.NoError(t, err)
		require.Zero(t, state.Schedule)
	}
	kept()

	// This makes the state one of version 1, as far as the upgrade can tell.
	store := n.ctx().KVStore(n.StoreKey(upgradetypes.StoreKey))
	store.Delete([]byte("missive/v2"))
	for _, name := range n.OwnModules() {
		require.NoError(t, n.UpgradeKeeper.SetModuleVersionMap(n.ctx(), module.VersionMap{name: 1}))
	}
	store.Delete(append([]byte{upgradetypes.VersionMapByte}, "gasprice"...))
	require.NoError(t, n.block())
	exported, err := n.Export("gasprice")
	require.NoError(t, err)
	require.JSONEq(t, `{"gasprice": {"minimum": "", "schedule": {"per_signature": "0", "messages": []}}}`, string(exported.AppState))
}
