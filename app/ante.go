package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	ibcante "github.com/cosmos/ibc-go/v8/modules/core/ante"
)

// newAnteHandler checks form, fees and signatures, and only then runs the
// modules' own decorators, so that nobody gets their work for free.
func (app *App) newAnteHandler(own []sdk.AnteDecorator) sdk.AnteHandler {
	accounts := app.AccountKeeper
	return sdk.ChainAnteDecorators(append([]sdk.AnteDecorator{
		lastBlockHeader{app},
		ante.NewSetUpContextDecorator(),
		simulationGuard{app},
		ante.NewExtensionOptionsDecorator(nil),
		ante.NewValidateBasicDecorator(),
		ante.NewTxTimeoutHeightDecorator(),
		ante.NewValidateMemoDecorator(accounts),
		ante.NewConsumeGasForTxSizeDecorator(accounts),
		ante.NewDeductFeeDecorator(accounts, app.BankKeeper, app.FeeGrantKeeper, nil),
		ante.NewSetPubKeyDecorator(accounts),
		ante.NewValidateSigCountDecorator(accounts),
		ante.NewSigGasConsumeDecorator(accounts, nil),
		ante.NewSigVerificationDecorator(quickAccounts{accounts}, app.TxConfig.SignModeHandler()),
		ante.NewIncrementSequenceDecorator(accounts),
		ibcante.NewRedundantRelayDecorator(app.IBCKeeper),
	}, own...)...)
}
