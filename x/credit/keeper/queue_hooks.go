package keeper

import (
	"errors"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var (
	_ queuetypes.DependentApplication = (*Keeper)(nil)
	_ queuetypes.RenamingApplication  = (*Keeper)(nil)
)

// Curable reports whether a transfer lacked credit, which the success of one that went the other way raises.
func (*Keeper) Curable(refusal error) bool { return errors.Is(refusal, types.ErrInsufficientCredit) }

// Subject returns a transfer's denomination, or "" if it is malformed.
func (*Keeper) Subject(data []byte) string {
	transfer, _ := types.DecodeTransfer(data)
	return transfer.Denom
}

// OnTrust reports whether a trusted hub has sent more of a token than this chain knows it to hold.
func (k *Keeper) OnTrust(ctx sdk.Context, from, denom string) (bool, error) {
	terms, err := k.terms(ctx, from, denom)
	if err != nil || !terms.unlimited {
		return false, err
	}
	account, err := k.Account(ctx, from, denom)
	return err == nil && account.Held().IsNegative(), err
}

// Rename changes a transfer's denomination.
func (*Keeper) Rename(data []byte, rename func(string) (string, error)) ([]byte, error) {
	transfer, err := types.DecodeTransfer(data)
	if err != nil {
		return nil, err
	}
	if transfer.Denom, err = rename(transfer.Denom); err != nil {
		return nil, err
	}
	return transfer.Marshal()
}
