package types

import errorsmod "cosmossdk.io/errors"

// The errors of x/roles. Other modules pass on ErrUnauthorized and ErrPaused.
var (
	ErrUnauthorized  = errorsmod.Register(ModuleName, 2, "unauthorized")
	ErrPaused        = errorsmod.Register(ModuleName, 3, "module is paused")
	ErrUnknownRole   = errorsmod.Register(ModuleName, 4, "unknown role")
	ErrUnknownModule = errorsmod.Register(ModuleName, 5, "unknown module")
	ErrNotHeld       = errorsmod.Register(ModuleName, 6, "role is not held")
	ErrTooManyGrants = errorsmod.Register(ModuleName, 7, "too many grants")
)
