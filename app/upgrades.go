package app

import (
	"context"
	"strings"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/types/module"
)

// upgradeNames lists, with commas between them, the governance upgrades that
// this binary carries out. A release that changes consensus adds its name and
// keeps the earlier ones: x/upgrade refuses a binary that lacks the last one applied.
// One that adds a module must also set an upgradetypes.UpgradeStoreLoader for its store.
//
// A build may set it: -X github.com/missive-zone/missive/app.upgradeNames=NAME.
var upgradeNames = ""

// registerUpgrades makes each named upgrade run the modules' store migrations.
func (app *App) registerUpgrades() {
	migrate := func(ctx context.Context, _ upgradetypes.Plan, from module.VersionMap) (module.VersionMap, error) {
		return app.Modules.RunMigrations(ctx, app.configurator, from)
	}
	for name := range strings.SplitSeq(upgradeNames, ",") {
		if name != "" {
			app.UpgradeKeeper.SetUpgradeHandler(name, migrate)
		}
	}
}
