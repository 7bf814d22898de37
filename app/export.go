package app

import (
	"encoding/json"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
)

// Export returns the loaded state as the genesis of a chain that carries on at
// the next height. With no names it exports every module.
//
// Heights never restart: other chains' light clients and packet deadlines refer to them.
func (app *App) Export(modules ...string) (servertypes.ExportedApp, error) {
	ctx := app.NewUncachedContext(false, cmtproto.Header{ChainID: app.ChainID(), Height: app.LastBlockHeight()})
	ctx, _ = ctx.CacheContext()

	state, err := app.Modules.ExportGenesisForModules(ctx, app.Codec, modules)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	encoded, err := json.Marshal(state)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	validators, err := staking.WriteValidators(ctx, app.StakingKeeper)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	return servertypes.ExportedApp{
		AppState:        encoded,
		Validators:      validators,
		Height:          app.LastBlockHeight() + 1,
		ConsensusParams: app.GetConsensusParams(ctx),
	}, nil
}
