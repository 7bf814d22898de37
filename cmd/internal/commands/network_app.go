package commands

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"cosmossdk.io/log"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/networks/founding"
)

// foundingApp describes the chain that blank and the given modules of its own make.
func foundingApp(blank *app.App, modules []app.Module) founding.App {
	return founding.App{
		App:            localnetApp(blank),
		DefaultGenesis: func() map[string]json.RawMessage { return blank.Basics.DefaultGenesis(blank.Codec) },
		Roles:          blank.RolesKeeper.Names().Roles(),
		IsModule: func(address string) bool {
			return slices.ContainsFunc(slices.Collect(maps.Values(blank.AccountKeeper.GetModulePermissions())), func(module authtypes.PermissionsForAddress) bool {
				return strings.EqualFold(module.GetAddress().String(), address)
			})
		},
		Register:   blank.Basics.RegisterInterfaces,
		TryGenesis: func(document []byte) error { return tryGenesis(blank, modules, document) },
	}
}

// tryGenesis checks each module's state, and then runs the chain's first block in memory.
func tryGenesis(blank *app.App, modules []app.Module, document []byte) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // The SDK's modules panic at a state that they refuse.
			err = fmt.Errorf("the chain would not start: %v", cause)
		}
	}()
	genesis, err := genutiltypes.AppGenesisFromReader(bytes.NewReader(document))
	if err != nil {
		return err
	}
	var state map[string]json.RawMessage
	if err := json.Unmarshal(genesis.AppState, &state); err != nil {
		return err
	}
	if err := blank.Basics.ValidateGenesis(blank.Codec, blank.TxConfig, state); err != nil {
		return err
	}
	trial, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{Modules: modules, BaseApp: []func(*baseapp.BaseApp){baseapp.SetChainID(genesis.ChainID)}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trial.Close()) }()
	if err := trial.LoadLatestVersion(); err != nil {
		return err
	}
	_, err = trial.InitChain(&abci.RequestInitChain{
		Time: genesis.GenesisTime, ChainId: genesis.ChainID, ConsensusParams: new(genesis.Consensus.Params.ToProto()),
		AppStateBytes: genesis.AppState, InitialHeight: genesis.InitialHeight,
	})
	if err == nil {
		_, err = trial.FinalizeBlock(&abci.RequestFinalizeBlock{Height: genesis.InitialHeight, Time: genesis.GenesisTime})
	}
	return err
}
