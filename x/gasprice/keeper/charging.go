package keeper

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
)

const purpose = "gas schedule"

// Charge takes what a message pays up front, and returns the context for its handler.
func (k Keeper) Charge(ctx sdk.Context, msg sdk.Msg) (sdk.Context, error) {
	charge, err := k.chargeFor(ctx, msg)
	if err != nil {
		return ctx, err
	}
	meter := ctx.GasMeter()
	// A message within another pays its own rate alone.
	if outer, ok := meter.(*scaledMeter); ok {
		meter = outer.parent
	}
	meter.ConsumeGas(charge.Upfront(msg), purpose)
	if charge.ExtraPercent > 0 {
		meter = &scaledMeter{parent: meter, charge: charge}
	}
	return ctx.WithGasMeter(meter), nil
}

// SignatureCharge returns the ante decorator that charges for a transaction's signatures.
func (k Keeper) SignatureCharge() sdk.AnteDecorator { return signatureCharge{k} }

type signatureCharge struct{ keeper Keeper }

func (d signatureCharge) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	gas, err := d.keeper.signatureGas(ctx)
	if err != nil {
		return ctx, err
	}
	signed, ok := tx.(authsigning.SigVerifiableTx)
	if !ok {
		return ctx, sdkerrors.ErrTxDecode.Wrap("a transaction needs signatures")
	}
	signatures, err := signed.GetSignaturesV2()
	if err != nil {
		return ctx, err
	}
	for _, signature := range signatures {
		ctx.GasMeter().ConsumeGas(gas*max(countSignatures(signature.Data), 1), purpose)
	}
	return next(ctx, tx, simulate)
}

func countSignatures(data signing.SignatureData) (count uint64) {
	several, ok := data.(*signing.MultiSignatureData)
	if !ok {
		return 1
	}
	for _, part := range several.Signatures {
		count += countSignatures(part)
	}
	return count
}
