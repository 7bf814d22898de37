package ordering

import (
	"context"
	"errors"

	errorsmod "cosmossdk.io/errors"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/ordering/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// refusals are the chain's considered answers to a batch, with what each means to a client.
var refusals = []struct {
	err  *errorsmod.Error
	code codes.Code
}{
	{types.ErrInvalidPayload, codes.InvalidArgument},
	{types.ErrInvalidIdentity, codes.InvalidArgument},
	{types.ErrTooLarge, codes.InvalidArgument},
	{types.ErrUnpaid, codes.FailedPrecondition},
	{types.ErrInboxFull, codes.FailedPrecondition},
	{types.ErrDependency, codes.Aborted},
	// The attestation has expired, or the enabled nodes have changed. A new publish gets a new one.
	{types.ErrUnattested, codes.Unavailable},
	// The enabled nodes have changed since they were asked.
	{types.ErrNotHeld, codes.Unavailable},
	{rolestypes.ErrPaused, codes.Unavailable},
}

func refusal(err error) (codes.Code, bool) {
	for _, r := range refusals {
		if errors.Is(err, r.err) {
			return r.code, true
		}
	}
	return codes.OK, false
}

// IsRefusal tells the chain's answer to a batch from a failure that the
// submitter's operator must hear of.
func IsRefusal(err error) bool {
	_, refused := refusal(err)
	return refused
}

// Status returns what a client is told of a failed submission. Cursor is the
// detail of a conflict. The cause of a failure on the way may name the
// operator's machines, and is left out.
// A submitter that cannot pay for gas is unavailable, and another will do.
func Status(err error, cursor envelope.Cursor) error {
	code, refused := refusal(err)
	switch {
	case code == codes.Aborted:
		return Conflict(cursor, "the chain did not order the publish: %s", chain.Reason(err))
	case refused:
		return status.Errorf(code, "the chain did not order the publish: %s", chain.Reason(err))
	case errors.Is(err, context.Canceled):
		return status.FromContextError(err).Err()
	default:
		return status.Error(codes.Unavailable, "the transaction did not get into the chain: publishing again is safe, here or elsewhere")
	}
}

// Conflict returns the 409 of XIP-49 §3.3.4, with a cursor as its detail.
func Conflict(cursor envelope.Cursor, format string, args ...any) error {
	st := status.Newf(codes.Aborted, format, args...)
	if detailed, err := st.WithDetails(cursor.Proto()); err == nil {
		st = detailed
	}
	return st.Err()
}
