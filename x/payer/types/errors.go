package types

import errorsmod "cosmossdk.io/errors"

// The errors of x/payer.
var (
	ErrInvalidPayer        = errorsmod.Register(ModuleName, 2, "invalid payer")
	ErrInvalidAmount       = errorsmod.Register(ModuleName, 3, "invalid amount")
	ErrInsufficientBalance = errorsmod.Register(ModuleName, 4, "insufficient payer balance")
	ErrNoWithdrawal        = errorsmod.Register(ModuleName, 5, "no withdrawal was requested")
	ErrWithdrawalNotDue    = errorsmod.Register(ModuleName, 6, "withdrawal is not due yet")
	ErrInvalidReport       = errorsmod.Register(ModuleName, 7, "invalid usage report")
	ErrOverlap             = errorsmod.Register(ModuleName, 8, "usage report overlaps a settled one")
	ErrGap                 = errorsmod.Register(ModuleName, 9, "usage report skips unsettled envelopes")
	ErrNoMajority          = errorsmod.Register(ModuleName, 10, "usage report lacks a majority")
	ErrInvalidSignature    = errorsmod.Register(ModuleName, 11, "invalid node signature")
	ErrInvalidParams       = errorsmod.Register(ModuleName, 12, "invalid parameters")
	ErrNothingToClaim      = errorsmod.Register(ModuleName, 13, "node has no share to claim")
	ErrInvalidPayout       = errorsmod.Register(ModuleName, 14, "invalid payout address")
)
