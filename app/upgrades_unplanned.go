package app

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cometbft/cometbft/libs/tempfile"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// unplannedFile holds a height. It is in data/ because it goes with the blocks there.
func unplannedFile(home string) string { return filepath.Join(home, "data", "upgrade-height") }

// UpgradeAt makes the stopped node in home upgrade its state in the block at a
// height, with no proposal. It is for someone who runs every node of a chain, as
// a local network does: each must be told the same height, and be just below it.
func UpgradeAt(home string, height int64) error {
	return tempfile.WriteFileAtomic(unplannedFile(home), fmt.Appendln(nil, height), 0o600)
}

func readUnplannedUpgrade(home string) (int64, error) {
	if home == "" {
		return 0, nil
	}
	text, err := os.ReadFile(unplannedFile(home))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	height, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil || height < 1 {
		return 0, fmt.Errorf("%s must hold a height", unplannedFile(home))
	}
	return height, nil
}

// upgradeUnplanned drops a plan that the upgrade has overtaken, and keeps any other.
func (app *App) upgradeUnplanned(ctx sdk.Context) error {
	if err := app.migrate(ctx); err != nil {
		return err
	}
	plan, err := app.UpgradeKeeper.GetUpgradePlan(ctx)
	switch {
	case errors.Is(err, upgradetypes.ErrNoUpgradePlanFound):
		return nil
	case err != nil || plan.Name != UpgradeV2:
		return err
	}
	return app.UpgradeKeeper.ClearUpgradePlan(ctx)
}
