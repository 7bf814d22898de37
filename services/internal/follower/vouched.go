package follower

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/node/store"
)

// prefixVouched is followed by the key of a contract wallet's signature in the identity log.
const prefixVouched = "node/inboxes/vouched/"

func vouchedKey(claim identity.ContractSignature) []byte {
	key := claim.Key()
	return append([]byte(prefixVouched), key[:]...)
}

// noteVouched records the signatures of contract wallets in an ordered update.
func (c *linkChanges) noteVouched(update []byte) error {
	claims, err := identity.ContractSignatures(update)
	for _, claim := range claims {
		c.rows = append(c.rows, store.Pair{Key: vouchedKey(claim), Value: []byte{1}})
	}
	return err
}

// Vouched reports whether a contract wallet's signature is in an identity update that is
// held, and so was attested by a majority of the nodes. Its errors are gRPC statuses.
func (f *Follower) Vouched(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	x := f.inboxes
	whole := x.indexed.Await(ctx, envelope.Cursor{envelope.IdentityOriginator: x.logs.held.In(envelope.IdentityOriginator)}, indexWait)
	err := f.ForClients.AskStore(ctx, func() error {
		_, err := x.Store.Get(ctx, vouchedKey(claim))
		return err
	})
	switch {
	case err == nil:
		return true, nil
	case !errors.Is(err, store.ErrNotFound):
		return false, x.logs.Failure(err)
	case !whole:
		return false, status.Error(codes.Unavailable, "the identity log is still being indexed")
	}
	return false, nil
}
