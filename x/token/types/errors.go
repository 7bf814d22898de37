package types

import (
	errorsmod "cosmossdk.io/errors"
	"google.golang.org/grpc/codes"
)

// The module's errors.
var (
	ErrInvalidRequest = errorsmod.RegisterWithGRPCCode(ModuleName, 2, codes.InvalidArgument, "invalid request")
	ErrInvalidName    = errorsmod.RegisterWithGRPCCode(ModuleName, 3, codes.InvalidArgument, "invalid token name")
	ErrInvalidAddress = errorsmod.RegisterWithGRPCCode(ModuleName, 4, codes.InvalidArgument, "invalid address")
	ErrInvalidAmount  = errorsmod.RegisterWithGRPCCode(ModuleName, 5, codes.InvalidArgument, "invalid amount")
	ErrExists         = errorsmod.Register(ModuleName, 6, "the name is taken")
	ErrUnknownToken   = errorsmod.RegisterWithGRPCCode(ModuleName, 7, codes.NotFound, "no such token on this chain")
	ErrNotAdmin       = errorsmod.Register(ModuleName, 8, "signer is not the token's admin")
	ErrNotMintable    = errorsmod.Register(ModuleName, 9, "token is not minted here")
	ErrCap            = errorsmod.Register(ModuleName, 10, "more than the token's cap")
	ErrNoPeer         = errorsmod.Register(ModuleName, 11, "token has no open peer on that chain")
	ErrSlippage       = errorsmod.Register(ModuleName, 12, "less than the minimum amount would arrive")
	ErrRateLimit      = errorsmod.Register(ModuleName, 13, "more than the rate limit allows now")
	ErrUnbacked       = errorsmod.Register(ModuleName, 14, "more would come home than has left")
	ErrNoClaim        = errorsmod.RegisterWithGRPCCode(ModuleName, 15, codes.NotFound, "no such claim")
)
