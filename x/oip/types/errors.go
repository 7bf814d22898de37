package types

import (
	"errors"

	errorsmod "cosmossdk.io/errors"

	"github.com/missive-zone/missive/pkg/oip"
)

// abciCodes numbers every OIP error name. The numbers travel in receipts, so
// they never change.
var abciCodes = map[uint32]oip.Code{
	2:  oip.ErrInvalidHeaderFormat,
	3:  oip.ErrUnsupportedVersion,
	4:  oip.ErrInvalidSourceAuthentication,
	5:  oip.ErrInvalidSignature,
	6:  oip.ErrInvalidThresholdSignature,
	7:  oip.ErrMessageTTLExpired,
	8:  oip.ErrDeduplicationDetected,
	9:  oip.ErrInvalidDriverAttestation,
	10: oip.ErrStateHashMismatch,
	11: oip.ErrCriticalNotAuthorized,
	12: oip.ErrInvalidStateTransition,
	13: oip.ErrFreezeRequiredBeforeSeize,
	14: oip.ErrSeizeRequired,
	15: oip.ErrAppealPeriodNotExpired,
	16: oip.ErrInvalidAddressFormat,
	17: oip.ErrInvalidAddressChecksum,
	18: oip.ErrUnknownChainShortName,
	19: oip.ErrChainNotSupported,
	20: oip.ErrDeliveryTimeout,
	21: oip.ErrMaxRetriesExceeded,
	22: oip.ErrReconciliationRequired,
	23: oip.ErrInvalidPayloadFormat,
	24: oip.ErrInvalidJSON,
	25: oip.ErrMessageTooLarge,
	26: oip.ErrTimestampInFuture,
	27: oip.ErrInvalidProof,
	28: oip.ErrUnsupportedProof,
	29: oip.ErrWrongChain,
	30: oip.ErrNotAuthorized,
	31: oip.ErrNotFound,
	32: oip.ErrAlreadyExists,
	33: oip.ErrAssetBusy,
	34: oip.ErrLockConflict,
	35: oip.ErrInvalidLockToken,
	36: oip.ErrLimitExceeded,
	37: oip.ErrInvalidCondition,
	38: oip.ErrConditionNotMet,
	39: oip.ErrInvalidProposalState,
	40: oip.ErrInvalidVote,
	41: oip.ErrInvalidPhase,
	42: oip.ErrDeliveryFailed,
	43: oip.ErrCancelled,
	44: oip.ErrTransferStopped,
	45: oip.ErrInvalidBinding,
}

var registered = func() map[oip.Code]*errorsmod.Error {
	all := map[oip.Code]*errorsmod.Error{}
	for number, code := range abciCodes {
		all[code] = errorsmod.Register(ModuleName, number, string(code))
	}
	return all
}()

// Err returns the registered error for an OIP error name. A failed transaction
// matches it under errors.Is.
func Err(code oip.Code) *errorsmod.Error { return registered[code] }

// ToABCI gives an [oip.Error] its registered code. Other errors pass unchanged.
func ToABCI(err error) error {
	var refusal *oip.Error
	if !errors.As(err, &refusal) {
		return err
	}
	return Err(refusal.Code).Wrap(refusal.Detail())
}

// CodeFromABCI returns the OIP error name of an ABCI code, or "" if the code is
// not this module's.
func CodeFromABCI(codespace string, number uint32) oip.Code {
	if codespace != ModuleName {
		return ""
	}
	return abciCodes[number]
}
