// Package identity validates the log of an inbox, as XIP-46 defines it.
//
// Parse checks an update's form, Update.Verify checks its signatures, and
// Verified.Apply checks it against the inbox and returns the next state.
//
// Clients replay the whole log themselves, so one update that they reject
// breaks an inbox for good. This package therefore accepts a subset of what
// the XMTP SDK accepts. Beyond the SDK's rules it refuses:
//
//   - an update with no action, which nobody signs;
//   - unknown fields, and text that is not lowercase hex where hex is expected;
//   - a signature that is a used one encoded differently, or has its nonce;
//   - a text that a smart contract wallet has signed before, however it signs again.
//
// A smart contract wallet's signature cannot be checked without calling its
// chain. Verify refuses one. ContractSignatures lists them for a caller that can
// find out, and VerifyVouched then checks the rest.
package identity

import "errors"

// Reasons to refuse an update. Errors from this package wrap one of them.
var (
	ErrMalformed           = errors.New("malformed identity update")
	ErrSignature           = errors.New("invalid signature")
	ErrSmartContractWallet = errors.New("a smart contract wallet's signature can only be checked on its own chain")
	ErrExists              = errors.New("inbox already exists")
	ErrNotCreated          = errors.New("inbox does not exist")
	ErrWrongInbox          = errors.New("wrong inbox id")
	ErrReplay              = errors.New("signature was already used")
	ErrNotAllowed          = errors.New("signer is not allowed")
)
