package types

import errorsmod "cosmossdk.io/errors"

// The errors of x/ordering.
var (
	ErrInvalidPayload  = errorsmod.Register(ModuleName, 2, "invalid payload")
	ErrTooLarge        = errorsmod.Register(ModuleName, 3, "too large")
	ErrInvalidIdentity = errorsmod.Register(ModuleName, 4, "invalid identity update")
	ErrInboxFull       = errorsmod.Register(ModuleName, 5, "inbox log is full")
	ErrDependency      = errorsmod.Register(ModuleName, 6, "dependency is ahead of the chain")
	ErrUnpaid          = errorsmod.Register(ModuleName, 7, "payer cannot be charged")
	ErrEmpty           = errorsmod.Register(ModuleName, 8, "nothing to order")
	ErrInvalidParams   = errorsmod.Register(ModuleName, 9, "invalid parameters")
	ErrUnattested      = errorsmod.Register(ModuleName, 10, "contract wallet signature is not attested")
	ErrNotHeld         = errorsmod.Register(ModuleName, 11, "the nodes are not shown to hold the commit")
	ErrNotVoidable     = errorsmod.Register(ModuleName, 12, "cannot void the commit")
)
