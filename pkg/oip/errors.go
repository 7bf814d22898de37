package oip

import (
	"errors"
	"fmt"
)

// Code is the name of an error, as it appears in an ACK. It is itself an error,
// so that errors.Is(err, code) works.
type Code string

// Error returns the name.
func (c Code) Error() string { return string(c) }

// Error names that OIP v0.5 defines.
const (
	ErrInvalidHeaderFormat         Code = "INVALID_HEADER_FORMAT"
	ErrUnsupportedVersion          Code = "UNSUPPORTED_VERSION"
	ErrInvalidSourceAuthentication Code = "INVALID_SOURCE_AUTHENTICATION"
	ErrInvalidSignature            Code = "INVALID_SIGNATURE"
	ErrInvalidThresholdSignature   Code = "INVALID_THRESHOLD_SIGNATURE"
	ErrMessageTTLExpired           Code = "MESSAGE_TTL_EXPIRED"
	ErrDeduplicationDetected       Code = "DEDUPLICATION_DETECTED"
	ErrInvalidDriverAttestation    Code = "INVALID_DRIVER_ATTESTATION"
	ErrStateHashMismatch           Code = "STATE_HASH_MISMATCH"
	ErrCriticalNotAuthorized       Code = "CRITICAL_PRIORITY_NOT_AUTHORIZED"
	ErrInvalidStateTransition      Code = "INVALID_STATE_TRANSITION"
	ErrFreezeRequiredBeforeSeize   Code = "FREEZE_REQUIRED_BEFORE_SEIZE"
	ErrSeizeRequired               Code = "SEIZE_REQUIRED_BEFORE_CONFISCATE"
	ErrAppealPeriodNotExpired      Code = "APPEAL_PERIOD_NOT_EXPIRED"
	ErrInvalidAddressFormat        Code = "INVALID_ADDRESS_FORMAT"
	ErrInvalidAddressChecksum      Code = "INVALID_ADDRESS_CHECKSUM"
	ErrUnknownChainShortName       Code = "UNKNOWN_CHAIN_SHORT_NAME"
	ErrChainNotSupported           Code = "CHAIN_NOT_SUPPORTED"
	ErrDeliveryTimeout             Code = "DELIVERY_TIMEOUT"
	ErrMaxRetriesExceeded          Code = "MAX_RETRIES_EXCEEDED"
	ErrReconciliationRequired      Code = "RECONCILIATION_REQUIRED"
)

// Error names that are Missive's extensions.
const (
	ErrInvalidPayloadFormat Code = "INVALID_PAYLOAD_FORMAT"
	ErrInvalidJSON          Code = "INVALID_JSON"
	ErrMessageTooLarge      Code = "MESSAGE_TOO_LARGE"
	ErrTimestampInFuture    Code = "TIMESTAMP_IN_FUTURE"
	ErrInvalidProof         Code = "INVALID_PROOF"
	ErrUnsupportedProof     Code = "UNSUPPORTED_PROOF"
	ErrWrongChain           Code = "WRONG_CHAIN"
	ErrNotAuthorized        Code = "NOT_AUTHORIZED"
	ErrNotFound             Code = "NOT_FOUND"
	ErrAlreadyExists        Code = "ALREADY_EXISTS"
	ErrAssetBusy            Code = "ASSET_BUSY"
	ErrLockConflict         Code = "LOCK_CONFLICT"
	ErrInvalidLockToken     Code = "INVALID_LOCK_TOKEN"
	ErrLimitExceeded        Code = "LIMIT_EXCEEDED"
	ErrInvalidCondition     Code = "INVALID_CONDITION"
	ErrConditionNotMet      Code = "CONDITION_NOT_MET"
	ErrInvalidProposalState Code = "INVALID_PROPOSAL_STATE"
	ErrInvalidVote          Code = "INVALID_VOTE"
	ErrInvalidPhase         Code = "INVALID_PHASE"
	ErrDeliveryFailed       Code = "DELIVERY_FAILED"
	ErrCancelled            Code = "CANCELLED"
	ErrTransferStopped      Code = "TRANSFER_STOPPED"
	ErrInvalidBinding       Code = "INVALID_BINDING"
)

// Error says why a message is refused, and which field is at fault.
type Error struct {
	Code Code
	// Path names the field, such as "header.routing.ttlSeconds". It is empty
	// when no single field is at fault.
	Path   string
	Reason string
}

// Errorf returns an [*Error].
func (c Code) Errorf(path, format string, args ...any) error {
	return &Error{Code: c, Path: path, Reason: fmt.Sprintf(format, args...)}
}

// Detail returns the path and the reason, without the code.
func (e *Error) Detail() string {
	if e.Path == "" {
		return e.Reason
	}
	return e.Path + ": " + e.Reason
}

// Error returns the code, the path and the reason on one line.
func (e *Error) Error() string { return string(e.Code) + ": " + e.Detail() }

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }

// CodeOf returns the code within err, or "" if it has none.
func CodeOf(err error) Code {
	var code Code
	errors.As(err, &code)
	return code
}

// AckType tells a message that is itself invalid (REJECTED) from one whose
// processing failed (FAILED).
func (c Code) AckType() AckType {
	switch c {
	case ErrInvalidHeaderFormat, ErrUnsupportedVersion, ErrInvalidSourceAuthentication, ErrInvalidSignature,
		ErrInvalidThresholdSignature, ErrMessageTTLExpired, ErrDeduplicationDetected, ErrInvalidDriverAttestation,
		ErrCriticalNotAuthorized, ErrInvalidAddressFormat, ErrInvalidAddressChecksum, ErrUnknownChainShortName,
		ErrChainNotSupported, ErrInvalidPayloadFormat, ErrInvalidJSON, ErrMessageTooLarge, ErrTimestampInFuture,
		ErrInvalidProof, ErrUnsupportedProof, ErrWrongChain, ErrNotAuthorized, ErrInvalidCondition:
		return AckRejected
	default:
		return AckFailed
	}
}
