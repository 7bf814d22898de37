package types

import (
	errorsmod "cosmossdk.io/errors"
)

// The module's errors. Their codes travel in receipts, so they never change.
var (
	ErrInvalidRequest     = errorsmod.Register(ModuleName, 2, "invalid request")
	ErrInvalidAddress     = errorsmod.Register(ModuleName, 3, "invalid address")
	ErrInvalidAmount      = errorsmod.Register(ModuleName, 4, "invalid amount")
	ErrInvalidTransfer    = errorsmod.Register(ModuleName, 5, "malformed transfer")
	ErrInsufficientCredit = errorsmod.Register(ModuleName, 6, "sending chain has too little credit for this token")
	ErrBlockedAddress     = errorsmod.Register(ModuleName, 7, "address may not receive tokens")
	ErrSendDisabled       = errorsmod.Register(ModuleName, 8, "transfers of this token are disabled")
	ErrNativeToken        = errorsmod.Register(ModuleName, 9, "a native token comes back only up to what left")
	ErrNothingToClaim     = errorsmod.Register(ModuleName, 10, "nothing to claim")
	ErrStillConnected     = errorsmod.Register(ModuleName, 11, "chain is still connected")
	ErrExceedsBalance     = errorsmod.Register(ModuleName, 12, "amount is more than there is to resolve")
	ErrTokenPaused        = errorsmod.Register(ModuleName, 13, "token is paused, as its books and the bank disagree")
	ErrReservedName       = errorsmod.Register(ModuleName, 14, "token's name belongs to another module")
	ErrInflation          = errorsmod.Register(ModuleName, 15, "only governance may raise a native token's supply")
	ErrInvalidMemo        = errorsmod.Register(ModuleName, 16, "invalid memo")
)
