package app

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	storetypes "cosmossdk.io/store/types"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"

	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

// UpgradeV2 names the governance upgrade that takes a chain from version 1 to this one.
const UpgradeV2 = "v2"

// v2Draft tells apart the builds made while v2 is still growing, whose data does
// not open in one another. Raise it with every change to what v2 stores or does.
const v2Draft = 9

// draftKey holds v2Draft in x/upgrade's store. Version 1 has no such key.
var draftKey = []byte("missive/v2")

// upgradeNames lists, with commas between them, further upgrades that this
// binary carries out, so that a network can rehearse one.
//
// A build may set it: -X github.com/missive-zone/missive/app.upgradeNames=NAME.
var upgradeNames = ""

// registerUpgrades gives every upgrade one handler, which brings the state to
// this binary's version. A name stays registered for good: x/upgrade refuses a
// binary that lacks the last one applied.
func (app *App) registerUpgrades(home string) (err error) {
	names := append(strings.Split(upgradeNames, ","), UpgradeV2)
	for _, m := range app.descriptors {
		names = append(names, m.Upgrades...)
	}
	handler := func(ctx context.Context, _ upgradetypes.Plan, _ module.VersionMap) (module.VersionMap, error) {
		return app.Modules.GetVersionMap(), app.migrate(sdk.UnwrapSDKContext(ctx))
	}
	for _, name := range names {
		if name != "" {
			app.UpgradeKeeper.SetUpgradeHandler(name, handler)
		}
	}
	app.unplannedUpgrade, err = readUnplannedUpgrade(home)
	return err
}

// migrate runs each module's migrations, and gives a new module its default
// genesis. It changes nothing in a state of this binary's version.
func (app *App) migrate(ctx sdk.Context) error {
	if behind, err := app.behind(ctx); err != nil || behind == "" {
		return err
	}
	from, err := app.UpgradeKeeper.GetModuleVersionMap(ctx)
	if err != nil {
		return err
	}
	to, err := app.Modules.RunMigrations(ctx, app.configurator, from)
	if err != nil {
		return err
	}
	if err := app.UpgradeKeeper.SetModuleVersionMap(ctx, to); err != nil {
		return err
	}
	if app.storedDraft(ctx) != nil {
		return nil
	}
	if err := app.migrateDeposits(ctx); err != nil {
		return err
	}
	// x/gasprice came with the schedule of a new genesis, of which services of version 1 know nothing.
	if _, had := from[gaspricetypes.ModuleName]; !had {
		if err := app.GasPriceKeeper.ReplaceSchedule(ctx, gaspricetypes.Schedule{}); err != nil {
			return err
		}
	}
	return app.markUpgraded(ctx, ctx.BlockHeight())
}

// markUpgraded records that v2 was done at a height, so that no proposal can
// plan it again. x/upgrade's keeper does that only for a plan, which genesis has not.
func (app *App) markUpgraded(ctx sdk.Context, height int64) error {
	store := app.StoreService(upgradetypes.StoreKey).OpenKVStore(ctx)
	done := append(binary.BigEndian.AppendUint64([]byte{upgradetypes.DoneByte}, uint64(height)), UpgradeV2...)
	return errors.Join(store.Set(done, []byte{1}), store.Set(draftKey, []byte{v2Draft}))
}

func (app *App) storedDraft(ctx sdk.Context) []byte {
	return ctx.KVStore(app.keys[upgradetypes.StoreKey]).Get(draftKey)
}

// behind says how the state is older than this binary, or "" if it is not. It
// is an error if no upgrade of this binary can bring the state up to date.
func (app *App) behind(ctx sdk.Context) (string, error) {
	stored, err := app.UpgradeKeeper.GetModuleVersionMap(ctx)
	if err != nil || len(stored) == 0 { // Before genesis there is no state.
		return "", err
	}
	draft := app.storedDraft(ctx)
	unreleased := draft != nil && !slices.Equal(draft, []byte{v2Draft})
	for _, m := range ownModules() {
		unreleased = unreleased || draft == nil && stored[m.Name] > 1
	}
	if unreleased {
		return "", fmt.Errorf("this data was written by another build of %s, made before its release, and only that build opens it; "+
			"use that build, or start again from data of version 1 or from a new genesis", UpgradeV2)
	}
	current, older := app.Modules.GetVersionMap(), ""
	for _, name := range slices.Sorted(maps.Keys(current)) {
		version, known := stored[name]
		switch {
		case version > current[name]:
			return "", fmt.Errorf("this data has module %s at version %d, and this build has only %d; use a later build", name, version, current[name])
		case !known:
			older = fmt.Sprintf("has no module %s", name)
		case version < current[name]:
			older = fmt.Sprintf("has module %s at version %d, not %d", name, version, current[name])
		}
	}
	if draft == nil {
		older = "has not had the upgrade " + UpgradeV2
	}
	return older, nil
}

// checkRunnable returns an error unless this binary can run the block after the
// context's. An older state needs an upgrade in that very block: with any other
// block this binary would reach a state that the rest of the chain does not have.
func (app *App) checkRunnable(ctx sdk.Context, next int64) error {
	behind, err := app.behind(ctx)
	if err != nil || behind == "" || app.unplannedUpgrade == next {
		return err
	}
	plan, err := app.UpgradeKeeper.GetUpgradePlan(ctx)
	advice := "keep the binary that it ran on until a governance upgrade stops it"
	switch {
	case errors.Is(err, upgradetypes.ErrNoUpgradePlanFound):
	case err != nil:
		return err
	case !app.UpgradeKeeper.HasHandler(plan.Name):
		advice = fmt.Sprintf("its planned upgrade is %q, which this binary does not have", plan.Name)
	case !plan.ShouldExecute(next):
		advice = fmt.Sprintf("keep the binary that it ran on until it stops for %q at height %d", plan.Name, plan.Height)
	case app.UpgradeKeeper.IsSkipHeight(next):
		advice = "an upgrade that is skipped needs the binary that it ran on"
	default:
		return nil
	}
	return fmt.Errorf("this binary cannot run block %d, as the chain's state %s: %s", next, behind, advice)
}

// CheckRunnable returns an error, which says what to do, unless this binary can run the next block.
func (app *App) CheckRunnable() error {
	return app.checkRunnable(app.loadedState(), app.LastBlockHeight()+1)
}

// preBlock also guards against an older state that came by state sync, after the start's check.
func (app *App) preBlock(ctx sdk.Context, _ *abci.RequestFinalizeBlock) (*sdk.ResponsePreBlock, error) {
	height := ctx.BlockHeight()
	if !app.ranBlock {
		// Nodes start at different heights, so this must leave no trace, not even of gas.
		if err := app.checkRunnable(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()), height); err != nil {
			return nil, err
		}
		app.ranBlock = true
	}
	if height == app.unplannedUpgrade {
		if err := app.upgradeUnplanned(ctx); err != nil {
			return nil, fmt.Errorf("upgrading at height %d: %w", height, err)
		}
	}
	response, err := app.Modules.PreBlock(ctx)
	if err == nil && height == app.unplannedUpgrade {
		response.ConsensusParamsChanged = true
	}
	return response, err
}
