package app

import (
	"bytes"
	"fmt"

	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/x/staking"

	"github.com/missive-zone/missive/pkg/rawjson"
)

// Export returns the loaded state as the genesis of a chain that carries on at
// the next height. With no names it exports every module.
//
// Heights never restart: other chains' light clients and packet deadlines refer to them.
func (app *App) Export(modules ...string) (servertypes.ExportedApp, error) {
	ctx := app.loadedState()
	// This binary reads only its own formats. What the migration writes is discarded.
	if err := app.migrate(ctx); err != nil {
		return servertypes.ExportedApp{}, fmt.Errorf("bringing the state to this version: %w", err)
	}
	if err := app.CheckHoldings(ctx); err != nil {
		app.Logger().Error("the exported state's books do not add up", "err", err)
	}
	if err := app.mendForExport(ctx); err != nil {
		return servertypes.ExportedApp{}, fmt.Errorf("preparing the state for export: %w", err)
	}

	state, err := app.Modules.ExportGenesisForModules(ctx, app.Codec, modules)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	validators, err := staking.WriteValidators(ctx, app.StakingKeeper)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	return servertypes.ExportedApp{
		AppState:        bytes.Join(rawjson.Object(state), nil),
		Validators:      validators,
		Height:          app.LastBlockHeight() + 1,
		ConsensusParams: app.GetConsensusParams(ctx),
	}, nil
}
