package app

import (
	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/ibc-go/modules/capability"
	capabilitykeeper "github.com/cosmos/ibc-go/modules/capability/keeper"
	capabilitytypes "github.com/cosmos/ibc-go/modules/capability/types"
	"github.com/cosmos/ibc-go/v8/modules/apps/transfer"
	transferkeeper "github.com/cosmos/ibc-go/v8/modules/apps/transfer/keeper"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	ibc "github.com/cosmos/ibc-go/v8/modules/core"
	porttypes "github.com/cosmos/ibc-go/v8/modules/core/05-port/types"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibckeeper "github.com/cosmos/ibc-go/v8/modules/core/keeper"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// IBCKeepers are the keepers of ibc-go's core and of stock ICS-20.
type IBCKeepers struct {
	IBCKeeper       *ibckeeper.Keeper
	ScopedIBCKeeper capabilitykeeper.ScopedKeeper
	TransferKeeper  transferkeeper.Keeper
}

func (app *App) wireIBC() []module.AppModule {
	authority := Governance().String()

	memory := storetypes.NewMemoryStoreKeys(capabilitytypes.MemStoreKey)
	app.MountMemoryStores(memory)
	capabilities := capabilitykeeper.NewKeeper(app.Codec, app.stockKey(capabilitytypes.StoreKey), memory[capabilitytypes.MemStoreKey])
	app.ScopedIBCKeeper = capabilities.ScopeToModule(ibcexported.ModuleName)
	scopedTransfer := capabilities.ScopeToModule(transfertypes.ModuleName)
	capabilities.Seal()

	app.IBCKeeper = ibckeeper.NewKeeper(app.Codec, app.stockKey(ibcexported.StoreKey), nil,
		app.StakingKeeper, app.UpgradeKeeper, app.ScopedIBCKeeper, authority)
	app.TransferKeeper = transferkeeper.NewKeeper(app.Codec, app.stockKey(transfertypes.StoreKey), nil,
		app.IBCKeeper.ChannelKeeper, app.IBCKeeper.ChannelKeeper, app.IBCKeeper.PortKeeper,
		app.AccountKeeper, ics20Bank{app.BankKeeper}, scopedTransfer, authority)
	app.IBCKeeper.SetRouter(porttypes.NewRouter().AddRoute(transfertypes.ModuleName, app.ics20Route()))

	return []module.AppModule{
		capability.NewAppModule(app.Codec, *capabilities, false),
		ibcModule{ibc.NewAppModule(app.IBCKeeper), app},
		ibctm.NewAppModule(),
		transfer.NewAppModule(app.TransferKeeper),
	}
}
