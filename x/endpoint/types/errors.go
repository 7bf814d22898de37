package types

import (
	"errors"
	"strings"

	errorsmod "cosmossdk.io/errors"

	"github.com/missive-zone/missive/pkg/endpoint/multisig"
	"github.com/missive-zone/missive/pkg/endpoint/options"
)

// Errors in the form of a request.
var (
	ErrInvalidRequest       = errorsmod.Register(ModuleName, 2, "invalid request")
	ErrInvalidAddress       = errorsmod.Register(ModuleName, 3, "invalid address")
	ErrInvalidHash          = errorsmod.Register(ModuleName, 4, "invalid hash")
	ErrInvalidPacketHeader  = errorsmod.Register(ModuleName, 5, "malformed packet")
	ErrInvalidPacketVersion = errorsmod.Register(ModuleName, 6, "unknown packet version")
	ErrInvalidEID           = errorsmod.Register(ModuleName, 7, "wrong endpoint id")
	ErrMessageTooLarge      = errorsmod.Register(ModuleName, 8, "message is too large")
	ErrLimit                = errorsmod.Register(ModuleName, 9, "limit exceeded")
	ErrUnauthorized         = errorsmod.Register(ModuleName, 10, "unauthorized")
)

// Errors of the channel, of composing and of apps.
var (
	ErrInvalidNonce         = errorsmod.Register(ModuleName, 20, "invalid nonce")
	ErrPayloadHashNotFound  = errorsmod.Register(ModuleName, 21, "payload hash not found")
	ErrInvalidPayloadHash   = errorsmod.Register(ModuleName, 22, "the empty payload hash cannot be verified")
	ErrPathNotInitializable = errorsmod.Register(ModuleName, 23, "the app does not accept this path")
	ErrPathNotVerifiable    = errorsmod.Register(ModuleName, 24, "nonce is closed")
	ErrOutOfOrder           = errorsmod.Register(ModuleName, 25, "an earlier packet is still open")
	ErrAppFailed            = errorsmod.Register(ModuleName, 26, "the app failed")
	ErrNoPeer               = errorsmod.Register(ModuleName, 27, "no such peer")
	ErrComposeExists        = errorsmod.Register(ModuleName, 28, "compose exists")
	ErrComposeNotFound      = errorsmod.Register(ModuleName, 29, "compose not found")
	ErrNoneClosed           = errorsmod.Register(ModuleName, 30, "none of the packets asked about is closed")
	ErrSomeClosed           = errorsmod.Register(ModuleName, 31, "only some of the packets asked about are closed")
)

// Errors of the library registry.
var (
	ErrUnknownLibrary        = errorsmod.Register(ModuleName, 40, "library is not registered")
	ErrUnknownLibraryChoice  = errorsmod.Register(ModuleName, 41, "library is neither registered nor the default")
	ErrAlreadyRegistered     = errorsmod.Register(ModuleName, 42, "already registered")
	ErrNotSendLibrary        = errorsmod.Register(ModuleName, 43, "library does not send")
	ErrNotReceiveLibrary     = errorsmod.Register(ModuleName, 44, "library does not receive")
	ErrUnsupportedEID        = errorsmod.Register(ModuleName, 45, "unsupported endpoint id")
	ErrSameValue             = errorsmod.Register(ModuleName, 46, "already has this value")
	ErrInvalidExpiry         = errorsmod.Register(ModuleName, 47, "invalid expiry")
	ErrGraceOnDefault        = errorsmod.Register(ModuleName, 48, "an app's grace period cannot involve the default library")
	ErrNoSendLibrary         = errorsmod.Register(ModuleName, 49, "no send library")
	ErrNoReceiveLibrary      = errorsmod.Register(ModuleName, 50, "no receive library")
	ErrInvalidReceiveLibrary = errorsmod.Register(ModuleName, 51, "library may not verify for this app")
	ErrBlocked               = errorsmod.Register(ModuleName, 52, "library is blocked")
	ErrInvalidConfig         = errorsmod.Register(ModuleName, 53, "invalid configuration")
	ErrInvalidProof          = errorsmod.Register(ModuleName, 54, "invalid proof")
)

// Errors of the Ultra Light Node and of multisig DVNs.
var (
	ErrAtLeastOneDVN        = errorsmod.Register(ModuleName, 60, "at least one DVN is needed")
	ErrUnsortedDVNs         = errorsmod.Register(ModuleName, 61, "DVNs are not in strictly ascending order")
	ErrRequiredDVNCount     = errorsmod.Register(ModuleName, 62, "invalid count of required DVNs")
	ErrOptionalDVNCount     = errorsmod.Register(ModuleName, 63, "invalid count of optional DVNs")
	ErrOptionalDVNThreshold = errorsmod.Register(ModuleName, 64, "invalid threshold of optional DVNs")
	ErrInvalidConfirmations = errorsmod.Register(ModuleName, 65, "invalid confirmations")
	ErrVerifying            = errorsmod.Register(ModuleName, 66, "DVN quorum is not met")
	ErrInvalidCommittee     = errorsmod.Register(ModuleName, 67, "invalid committee")
	ErrInvalidSignatures    = errorsmod.Register(ModuleName, 68, "invalid signatures")
	ErrDuplicateSigner      = errorsmod.Register(ModuleName, 69, "signers repeat or are not in ascending order")
	ErrSignerNotInCommittee = errorsmod.Register(ModuleName, 70, "signer is not in the committee")
	ErrUnknownMultisig      = errorsmod.Register(ModuleName, 71, "no such multisig DVN")
	ErrInstructionExpired   = errorsmod.Register(ModuleName, 72, "instruction has expired")
	ErrInstructionUsed      = errorsmod.Register(ModuleName, 73, "instruction has already run")
)

// Errors of options and fees.
var (
	ErrInvalidOptions         = errorsmod.Register(ModuleName, 80, "malformed options")
	ErrTruncatedOptions       = errorsmod.Register(ModuleName, 81, "options end inside an entry's size")
	ErrInvalidWorkerID        = errorsmod.Register(ModuleName, 82, "unknown worker id")
	ErrUnsupportedOptionsType = errorsmod.Register(ModuleName, 83, "unsupported options type")
	ErrInvalidType1Options    = errorsmod.Register(ModuleName, 84, "malformed type 1 options")
	ErrInvalidType2Options    = errorsmod.Register(ModuleName, 85, "malformed type 2 options")
	ErrOptionOverflow         = errorsmod.Register(ModuleName, 86, "number does not fit 128 bits")
	ErrInvalidDVNOptions      = errorsmod.Register(ModuleName, 87, "malformed DVN entry")
	ErrInvalidDVNIndex        = errorsmod.Register(ModuleName, 88, "invalid DVN index")
	ErrInvalidExecutorOptions = errorsmod.Register(ModuleName, 89, "unusable executor options")
	ErrNoPrice                = errorsmod.Register(ModuleName, 90, "worker has no price")
	ErrInvalidPrice           = errorsmod.Register(ModuleName, 91, "invalid price")
	ErrInsufficientFee        = errorsmod.Register(ModuleName, 92, "insufficient fee")
	ErrNoEarnings             = errorsmod.Register(ModuleName, 93, "nothing to withdraw")
)

var formatErrors = []struct {
	plain      error
	registered *errorsmod.Error
}{
	{options.ErrMalformed, ErrInvalidOptions},
	{options.ErrTruncated, ErrTruncatedOptions},
	{options.ErrWorkerID, ErrInvalidWorkerID},
	{options.ErrUnsupportedType, ErrUnsupportedOptionsType},
	{options.ErrLegacyType1, ErrInvalidType1Options},
	{options.ErrLegacyType2, ErrInvalidType2Options},
	{options.ErrOverflow, ErrOptionOverflow},
	{options.ErrDVNEntry, ErrInvalidDVNOptions},
	{options.ErrDVNIndex, ErrInvalidDVNIndex},
	{options.ErrExecutorEntry, ErrInvalidExecutorOptions},
	{multisig.ErrCommittee, ErrInvalidCommittee},
	{multisig.ErrSignature, ErrInvalidSignatures},
	{multisig.ErrDuplicateSigner, ErrDuplicateSigner},
	{multisig.ErrOutsider, ErrSignerNotInCommittee},
}

// Registered turns an error of the options or multisig package into the
// registered one of the same meaning. It leaves nil and other errors as they are.
func Registered(err error) error {
	for _, pair := range formatErrors {
		if !errors.Is(err, pair.plain) {
			continue
		}
		if detail, found := strings.CutPrefix(err.Error(), pair.plain.Error()+": "); found {
			return pair.registered.Wrap(detail)
		}
		return pair.registered
	}
	return err
}

// NewOutcome reduces an error, or nil, to its code.
func NewOutcome(err error) Outcome {
	codespace, code, _ := errorsmod.ABCIInfo(err, false)
	return Outcome{Codespace: codespace, Code: code}
}

// Err returns the registered error that an outcome stands for, or nil.
func (o Outcome) Err() error {
	if o.Code == 0 {
		return nil
	}
	return errors.Unwrap(errors.Unwrap(errorsmod.ABCIError(o.Codespace, o.Code, "")))
}
