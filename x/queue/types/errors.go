package types

import errorsmod "cosmossdk.io/errors"

// The module's errors. Their codes travel in receipts, so they never change.
var (
	ErrInvalidRequest    = errorsmod.Register(ModuleName, 2, "invalid request")
	ErrUnknownChain      = errorsmod.Register(ModuleName, 3, "chain is not registered")
	ErrAlreadyRegistered = errorsmod.Register(ModuleName, 4, "chain is already registered")
	ErrInvalidClient     = errorsmod.Register(ModuleName, 5, "client cannot be bound")
	ErrClientNotActive   = errorsmod.Register(ModuleName, 6, "client is frozen or expired")
	ErrInvalidProof      = errorsmod.Register(ModuleName, 7, "proof does not verify")
	ErrSequenceGap       = errorsmod.Register(ModuleName, 8, "sequences are not consecutive")
	ErrUnknownPacket     = errorsmod.Register(ModuleName, 9, "no such packet")
	ErrNotExpired        = errorsmod.Register(ModuleName, 10, "packet's deadline has not passed")
	ErrStaleProof        = errorsmod.Register(ModuleName, 11, "proof is too old")
	ErrRepeat            = errorsmod.Register(ModuleName, 12, "everything in the transaction was already relayed")
	ErrInvalidPacket     = errorsmod.Register(ModuleName, 13, "malformed packet")
	ErrTooLarge          = errorsmod.Register(ModuleName, 14, "packet is too large")
	ErrNoRoute           = errorsmod.Register(ModuleName, 15, "no route to the chain")
	ErrDisconnected      = errorsmod.Register(ModuleName, 16, "connection is closing or closed")
	ErrBacklogFull       = errorsmod.Register(ModuleName, 17, "out queue is full")
	ErrTimeout           = errorsmod.Register(ModuleName, 18, "deadline passed")
	ErrForgedSource      = errorsmod.Register(ModuleName, 19, "source does not route back the way the packet came")
	ErrLoop              = errorsmod.Register(ModuleName, 20, "route runs in a loop")
	ErrTooManyHops       = errorsmod.Register(ModuleName, 21, "route has too many hops")
	ErrUnknownType       = errorsmod.Register(ModuleName, 22, "no application handles the packet's type")
	ErrGasLimit          = errorsmod.Register(ModuleName, 23, "application passed the gas limit for one packet")
	ErrPanic             = errorsmod.Register(ModuleName, 24, "application panicked")
	ErrShutdown          = errorsmod.Register(ModuleName, 25, "connection was shut down with the packet in flight")
	ErrNotIntroducer     = errorsmod.Register(ModuleName, 26, "hub may not introduce the chain")
	ErrBadIntroduction   = errorsmod.Register(ModuleName, 27, "hub's record cannot seed a connection")
)
