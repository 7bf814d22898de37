package types

import (
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
)

// FeeAccount returns the module's account, which holds relay fees and deposits.
func FeeAccount() sdk.AccAddress { return authtypes.NewModuleAddress(ModuleName) }

// Validate checks the fee's form.
func (f RelayFee) Validate() error {
	if err := sdk.ValidateDenom(f.Denom); err != nil {
		return ErrInvalidRequest.Wrapf("relay fee: %.200s", err)
	}
	// The limit is on the whole, because for a chain of version 1 it is held as one part.
	if max(f.Delivery, f.Receipt) > maxFee || f.Delivery+f.Receipt > maxFee || f.IsZero() {
		return ErrInvalidRequest.Wrapf("a relay fee must be positive, and its parts together at most %d", uint64(maxFee))
	}
	return nil
}

// IsZero reports whether nothing is to be paid.
func (f RelayFee) IsZero() bool { return f.Delivery == 0 && f.Receipt == 0 }

// Times returns the whole fee of so many packets.
func (f RelayFee) Times(packets int) sdk.Coin {
	return sdk.Coin{Denom: f.Denom, Amount: math.NewIntFromUint64(f.Delivery + f.Receipt).MulRaw(int64(packets))}
}

// Validate checks that the record names a batch and an address.
func (c Courier) Validate() error {
	if c.First == 0 || c.Last < c.First || c.Last-c.First >= MaxBatch || sdk.VerifyAddressFormat(c.Address) != nil {
		return ErrInvalidRequest.Wrapf("malformed courier of packets %d to %d", c.First, c.Last)
	}
	return nil
}

// Validate checks the deposit's form.
func (d Deposit) Validate() error {
	if d.Amount.Validate() != nil || d.Amount.IsZero() {
		return ErrInvalidRequest.Wrap("a deposit must be a positive amount of one token")
	}
	return ValidateChainID(d.ChainID)
}

func (h HeldFee) validate() error {
	if err := h.Fee.Validate(); err != nil {
		return err
	}
	if h.Payer == "" {
		return ValidateChainID(h.DepositOf)
	}
	if _, err := sdk.AccAddressFromBech32(h.Payer); err != nil || h.DepositOf != "" {
		return ErrInvalidRequest.Wrapf("the fee of packet %d needs one payer", h.Sequence)
	}
	return nil
}
