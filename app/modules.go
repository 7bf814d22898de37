package app

import (
	"slices"

	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	evidencetypes "cosmossdk.io/x/evidence/types"
	"cosmossdk.io/x/feegrant"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	minttypes "github.com/cosmos/cosmos-sdk/x/mint/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	capabilitytypes "github.com/cosmos/ibc-go/modules/capability/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// registerModules orders the modules and registers their types and services.
// In every phase Missive's own modules run after the stock ones that they use.
func (app *App) registerModules(modules []module.AppModule) error {
	app.Modules = module.NewManager(modules...)
	app.Basics = module.NewBasicManagerFromManager(app.Modules, map[string]module.AppModuleBasic{
		genutiltypes.ModuleName:  genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
		slashingtypes.ModuleName: slashingDefaults{},
	})
	app.Basics.RegisterLegacyAminoCodec(app.Amino)
	app.Basics.RegisterInterfaces(app.Registry)

	own := app.OwnModules()
	app.Modules.SetOrderPreBlockers(slices.Concat([]string{upgradetypes.ModuleName, authtypes.ModuleName}, own)...)
	// Rewards are handed out before a validator can be slashed in the same block.
	app.Modules.SetOrderBeginBlockers(slices.Concat([]string{
		capabilitytypes.ModuleName, distrtypes.ModuleName, slashingtypes.ModuleName, evidencetypes.ModuleName,
		stakingtypes.ModuleName, ibcexported.ModuleName, authz.ModuleName,
	}, own)...)
	app.Modules.SetOrderEndBlockers(slices.Concat([]string{
		govtypes.ModuleName, stakingtypes.ModuleName, feegrant.ModuleName, genutiltypes.ModuleName,
	}, own)...)
	// genutil comes last because it runs transactions, which may touch any module.
	genesis := slices.Concat([]string{
		capabilitytypes.ModuleName, authtypes.ModuleName, banktypes.ModuleName, distrtypes.ModuleName,
		stakingtypes.ModuleName, slashingtypes.ModuleName, govtypes.ModuleName, evidencetypes.ModuleName,
		authz.ModuleName, feegrant.ModuleName, upgradetypes.ModuleName, consensustypes.ModuleName, vestingtypes.ModuleName,
		ibcexported.ModuleName, transfertypes.ModuleName,
	}, own, []string{genutiltypes.ModuleName})
	app.Modules.SetOrderInitGenesis(genesis...)
	app.Modules.SetOrderExportGenesis(genesis...)
	app.Modules.SetOrderMigrations(slices.Concat(genesis, []string{ibctm.ModuleName})...)

	app.configurator = module.NewConfigurator(app.Codec, intercepted{app.MsgServiceRouter(), app.chargeMessage}, intercepted{app.GRPCQueryRouter(), app.answer})
	if err := app.Modules.RegisterServices(app.configurator); err != nil {
		return err
	}
	if _, mints := app.Modules.Modules[minttypes.ModuleName]; !mints {
		minttypes.RegisterQueryServer(app.GRPCQueryRouter(), noInflation{app})
	}
	autocliv1.RegisterQueryServer(app.GRPCQueryRouter(), runtimeservices.NewAutoCLIQueryService(app.Modules.Modules))
	return nil
}
