package keeper

import (
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// checkAttested stands in for the calls to EVM chains, which consensus cannot make.
// It takes a majority whatever `copies` is: that setting is about disks, and may be 1.
func (k Keeper) checkAttested(ctx sdk.Context, update []byte, attestation *types.WalletAttestation) error {
	if attestation == nil || k.registry == nil {
		return types.ErrUnattested.Wrap("a smart contract wallet has signed it, and no node has checked that")
	}
	if now := ctx.BlockTime().Unix(); now >= attestation.Expires {
		return types.ErrUnattested.Wrapf("the attestation expired at %d, and the block's time is %d", attestation.Expires, now)
	}
	enabled, err := k.registry.EnabledNodes(ctx)
	if err != nil {
		return err
	}
	digest := types.WalletDigest(ctx.ChainID(), attestation.Expires, update)
	if err := registrytypes.CheckSigned(enabled, registrytypes.Majority(len(enabled)), digest, attestation.Signatures); err != nil {
		return types.ErrUnattested.Wrap(err.Error())
	}
	return nil
}
