package types

import errorsmod "cosmossdk.io/errors"

// The errors of x/registry.
var (
	ErrUnknownNode      = errorsmod.Register(ModuleName, 2, "unknown node")
	ErrInvalidKey       = errorsmod.Register(ModuleName, 3, "invalid node key")
	ErrKeyInUse         = errorsmod.Register(ModuleName, 4, "node key is already registered")
	ErrInvalidURL       = errorsmod.Register(ModuleName, 5, "invalid node URL")
	ErrInvalidOwner     = errorsmod.Register(ModuleName, 6, "invalid owner")
	ErrNotOwner         = errorsmod.Register(ModuleName, 7, "signer does not own the node")
	ErrTooManyNodes     = errorsmod.Register(ModuleName, 8, "too many nodes")
	ErrInvalidEvidence  = errorsmod.Register(ModuleName, 9, "invalid evidence")
	ErrRepeatedEvidence = errorsmod.Register(ModuleName, 10, "evidence was already accepted")
	ErrInvalidRetention = errorsmod.Register(ModuleName, 11, "invalid retention")
	ErrCannotRetire     = errorsmod.Register(ModuleName, 12, "node cannot retire")
)
