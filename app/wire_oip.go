package app

import (
	"github.com/cosmos/ibc-go/v8/modules/apps/transfer"
	porttypes "github.com/cosmos/ibc-go/v8/modules/core/05-port/types"
)

// OIPKeepers are the keepers of x/oip.
type OIPKeepers struct{}

var oipAccounts = map[string][]string{}

func (app *App) wireOIP() feature {
	return feature{}
}

// ics20Route returns the ICS-20 application as IBC core calls it.
func (app *App) ics20Route() porttypes.IBCModule {
	return transfer.NewIBCModule(app.TransferKeeper)
}
