package wallets

import (
	"context"
	"crypto/ecdsa"
	"sync/atomic"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"github.com/ethereum/go-ethereum/crypto"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/x/ordering/types"
)

const (
	// A collector asks for attestationLife. The limit allows for its clock, and keeps
	// an owner from laying in attestations for a time when the wallet is another's.
	attestationLife, maxAttestationLife = 5 * time.Minute, 15 * time.Minute
	// maxUpdateBytes is the most that x/ordering lets an inbox's log have.
	maxUpdateBytes = types.MaxInboxBytes
	// attestedSince is the version of x/ordering that takes attestations.
	attestedSince = 2
)

// Attester is a node's service of that name. Anybody may call it.
type Attester struct {
	Checker *Checker
	Key     *ecdsa.PrivateKey
	ChainID string
	Chain   gogogrpc.ClientConn
	Now     func() time.Time

	upgraded atomic.Bool
}

// AttestWallets implements types.AttesterServer.
func (a *Attester) AttestWallets(ctx context.Context, request *types.AttestWalletsRequest) (*types.AttestWalletsResponse, error) {
	update := request.IdentityUpdate
	if len(update) > maxUpdateBytes {
		return nil, status.Errorf(codes.InvalidArgument, "the update has %d bytes, and the limit is %d", len(update), maxUpdateBytes)
	}
	claims, err := claimsOf(ctx, update)
	if err != nil {
		return nil, err
	}
	if len(claims) == 0 {
		return nil, status.Error(codes.InvalidArgument, "no smart contract wallet has signed the update")
	}
	if now := a.Now(); request.Expires <= now.Unix() || request.Expires > now.Add(maxAttestationLife).Unix() {
		return nil, status.Errorf(codes.OutOfRange, "an attestation expires within %s of %d, not at %d: check the clock", maxAttestationLife, now.Unix(), request.Expires)
	}
	if err := a.checkUpgraded(ctx); err != nil {
		return nil, err
	}
	for _, claim := range claims {
		valid, err := a.Checker.AtBoth(ctx, claim)
		if err != nil {
			return nil, err
		}
		if !valid {
			return nil, status.Errorf(codes.InvalidArgument, "wallet %#x on EVM chain %d does not accept the signature, at block %d or at the newest", claim.Address[:], claim.ChainID, claim.Block)
		}
	}
	signature, err := crypto.Sign(types.WalletDigest(a.ChainID, request.Expires, update).Bytes(), a.Key)
	return &types.AttestWalletsResponse{Signature: signature}, err
}

// checkUpgraded keeps attestations from a chain of version 1, which would
// refuse a gateway's whole transaction over the field, with other clients' commits.
func (a *Attester) checkUpgraded(ctx context.Context) error {
	if a.upgraded.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
	defer cancel()
	found, err := upgradetypes.NewQueryClient(a.Chain).ModuleVersions(ctx, &upgradetypes.QueryModuleVersionsRequest{ModuleName: types.ModuleName})
	if err != nil || len(found.ModuleVersions) == 0 {
		return status.Error(codes.Unavailable, "the node cannot reach the chain")
	}
	if found.ModuleVersions[0].Version < attestedSince {
		return status.Error(codes.Unavailable, "the chain takes smart contract wallets only after the upgrade v2")
	}
	a.upgraded.Store(true)
	return nil
}

// claimsOf reads an update in the caller's turn.
func claimsOf(ctx context.Context, update []byte) (claims []identity.ContractSignature, err error) {
	err = rpcserver.WorkOn(ctx, len(update), func() (err error) {
		if claims, err = identity.ContractSignatures(update); err != nil {
			return status.Errorf(codes.InvalidArgument, "invalid identity update: %v", err)
		}
		return nil
	})
	return claims, err
}
