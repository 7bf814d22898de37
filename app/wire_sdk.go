package app

import (
	"cosmossdk.io/x/evidence"
	evidencekeeper "cosmossdk.io/x/evidence/keeper"
	evidencetypes "cosmossdk.io/x/evidence/types"
	"cosmossdk.io/x/feegrant"
	feegrantkeeper "cosmossdk.io/x/feegrant/keeper"
	feegrantmodule "cosmossdk.io/x/feegrant/module"
	"cosmossdk.io/x/upgrade"
	upgradekeeper "cosmossdk.io/x/upgrade/keeper"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/codec/address"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/auth/vesting"
	authzkeeper "github.com/cosmos/cosmos-sdk/x/authz/keeper"
	authzmodule "github.com/cosmos/cosmos-sdk/x/authz/module"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/consensus"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/distribution"
	distrkeeper "github.com/cosmos/cosmos-sdk/x/distribution/keeper"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	"github.com/cosmos/cosmos-sdk/x/gov"
	govkeeper "github.com/cosmos/cosmos-sdk/x/gov/keeper"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1beta1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1beta1"
	"github.com/cosmos/cosmos-sdk/x/slashing"
	slashingkeeper "github.com/cosmos/cosmos-sdk/x/slashing/keeper"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
)

// SDKKeepers are the keepers of the stock Cosmos SDK modules.
type SDKKeepers struct {
	AccountKeeper   authkeeper.AccountKeeper
	AuthzKeeper     authzkeeper.Keeper
	BankKeeper      bankkeeper.BaseKeeper
	ConsensusKeeper consensuskeeper.Keeper
	DistrKeeper     distrkeeper.Keeper
	EvidenceKeeper  *evidencekeeper.Keeper
	FeeGrantKeeper  feegrantkeeper.Keeper
	GovKeeper       *govkeeper.Keeper
	SlashingKeeper  slashingkeeper.Keeper
	StakingKeeper   *stakingkeeper.Keeper
	UpgradeKeeper   *upgradekeeper.Keeper
}

func (app *App) wireSDK(opts Options) []module.AppModule {
	cdc, authority, addresses := app.Codec, Governance().String(), address.NewBech32Codec(AddressPrefix)

	app.ConsensusKeeper = consensuskeeper.NewKeeper(cdc, app.stockStore(consensustypes.StoreKey), authority, runtime.EventService{})
	app.SetParamStore(app.ConsensusKeeper.ParamsStore)

	app.AccountKeeper = authkeeper.NewAccountKeeper(cdc, app.stockStore(authtypes.StoreKey),
		authtypes.ProtoBaseAccount, app.accountPermissions(), addresses, AddressPrefix, authority)
	app.BankKeeper = bankkeeper.NewBaseKeeper(cdc, app.stockStore(banktypes.StoreKey),
		app.AccountKeeper, app.blockedAddresses(), authority, app.Logger())
	app.BankKeeper.AppendSendRestriction(limitRewards)
	app.AuthzKeeper = authzkeeper.NewKeeper(app.stockStore(authzkeeper.StoreKey), cdc,
		app.MsgServiceRouter(), app.AccountKeeper).SetBankKeeper(app.BankKeeper)
	app.FeeGrantKeeper = feegrantkeeper.NewKeeper(cdc, app.stockStore(feegrant.StoreKey),
		app.AccountKeeper).SetBankKeeper(app.BankKeeper)

	app.StakingKeeper = stakingkeeper.NewKeeper(cdc, app.stockStore(stakingtypes.StoreKey), app.AccountKeeper, app.BankKeeper,
		authority, address.NewBech32Codec(validatorPrefix), address.NewBech32Codec(consensusPrefix))
	app.DistrKeeper = distrkeeper.NewKeeper(cdc, app.stockStore(distrtypes.StoreKey),
		app.AccountKeeper, rewardBank{app.BankKeeper, app}, app.StakingKeeper, authtypes.FeeCollectorName, authority)
	app.SlashingKeeper = slashingkeeper.NewKeeper(cdc, app.Amino, app.stockStore(slashingtypes.StoreKey), app.StakingKeeper, authority)
	app.StakingKeeper.SetHooks(stakingtypes.NewMultiStakingHooks(rewardHooks{app.DistrKeeper.Hooks()}, app.SlashingKeeper.Hooks()))
	app.EvidenceKeeper = evidencekeeper.NewKeeper(cdc, app.stockStore(evidencetypes.StoreKey),
		app.StakingKeeper, app.SlashingKeeper, addresses, runtime.ProvideCometInfoService())
	app.EvidenceKeeper.SetRouter(evidencetypes.NewRouter())

	app.GovKeeper = govkeeper.NewKeeper(cdc, app.stockStore(govtypes.StoreKey), app.AccountKeeper, depositBank{app.BankKeeper},
		app.StakingKeeper, depositPool{app.DistrKeeper}, app.MsgServiceRouter(), govtypes.DefaultConfig(), authority)
	app.GovKeeper.SetHooks(proposalCheck{app: app})
	app.GovKeeper.SetLegacyRouter(govv1beta1.NewRouter().AddRoute(govtypes.RouterKey, govv1beta1.ProposalHandler))

	skip := map[int64]bool{}
	for _, height := range opts.SkipUpgradeHeights {
		skip[int64(height)] = true
	}
	app.UpgradeKeeper = upgradekeeper.NewKeeper(skip, app.stockStore(upgradetypes.StoreKey), cdc, opts.Home, app.BaseApp, authority)

	// The nil arguments are x/params subspaces, which only migrations from before SDK 0.47 read.
	return []module.AppModule{
		auth.NewAppModule(cdc, app.AccountKeeper, nil, nil),
		authzModule{authzmodule.NewAppModule(cdc, app.AuthzKeeper, app.AccountKeeper, app.BankKeeper, app.Registry)},
		bank.NewAppModule(cdc, app.BankKeeper, app.AccountKeeper, nil),
		consensus.NewAppModule(cdc, app.ConsensusKeeper),
		distribution.NewAppModule(cdc, app.DistrKeeper, app.AccountKeeper, app.BankKeeper, app.StakingKeeper, nil),
		evidence.NewAppModule(*app.EvidenceKeeper),
		feegrantModule{feegrantmodule.NewAppModule(cdc, app.AccountKeeper, app.BankKeeper, app.FeeGrantKeeper, app.Registry)},
		genutil.NewAppModule(app.AccountKeeper, app.StakingKeeper, app, app.TxConfig),
		govModule{gov.NewAppModule(cdc, app.GovKeeper, app.AccountKeeper, depositBank{app.BankKeeper}, nil), app},
		slashing.NewAppModule(cdc, app.SlashingKeeper, app.AccountKeeper, app.BankKeeper, app.StakingKeeper, nil, app.Registry),
		staking.NewAppModule(cdc, app.StakingKeeper, app.AccountKeeper, app.BankKeeper, nil),
		upgrade.NewAppModule(app.UpgradeKeeper, addresses),
		vestingModule{vesting.NewAppModule(app.AccountKeeper, app.BankKeeper)},
	}
}
