package types

import errorsmod "cosmossdk.io/errors"

// The module's errors.
var (
	ErrInvalidRequest = errorsmod.Register(ModuleName, 2, "invalid request")
	ErrInvalidName    = errorsmod.Register(ModuleName, 3, "invalid token name")
	ErrInvalidAddress = errorsmod.Register(ModuleName, 4, "invalid address")
	ErrInvalidAmount  = errorsmod.Register(ModuleName, 5, "invalid amount")
	ErrExists         = errorsmod.Register(ModuleName, 6, "the name is taken")
	ErrUnknownToken   = errorsmod.Register(ModuleName, 7, "no such token on this chain")
	ErrNotAdmin       = errorsmod.Register(ModuleName, 8, "signer is not the token's admin")
	ErrNotMintable    = errorsmod.Register(ModuleName, 9, "token is not minted here")
	ErrCap            = errorsmod.Register(ModuleName, 10, "more than the token's cap")
	ErrNoPeer         = errorsmod.Register(ModuleName, 11, "token has no open peer on that chain")
	ErrSlippage       = errorsmod.Register(ModuleName, 12, "less than the minimum amount would arrive")
	ErrRateLimit      = errorsmod.Register(ModuleName, 13, "more than the rate limit allows now")
	ErrUnbacked       = errorsmod.Register(ModuleName, 14, "more would come home than has left")
	ErrNoClaim        = errorsmod.Register(ModuleName, 15, "no such claim")
)
