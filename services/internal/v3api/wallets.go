package v3api

import (
	"context"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/xmtppb/identityapi"
	"github.com/missive-zone/missive/services/internal/readapi"
)

// maxWalletSignatures bounds a call. The SDK sends one.
const maxWalletSignatures = 100

// VerifySmartContractWalletSignatures fails as a whole unless it has a verdict on
// every signature: the SDK takes false for final, whatever error comes with it.
func (a *api) VerifySmartContractWalletSignatures(ctx context.Context, request *identityapi.VerifySmartContractWalletSignaturesRequest) (*identityapi.VerifySmartContractWalletSignaturesResponse, error) {
	asked := request.GetSignatures()
	if err := checkCount("signatures", len(asked), 0, maxWalletSignatures); err != nil {
		return nil, err
	}
	claims := make([]identity.ContractSignature, len(asked))
	for i, s := range asked {
		var err error
		if claims[i], err = identity.NewContractSignature(s.GetAccountId(), s.GetBlockNumber(), s.GetHash(), s.GetSignature()); err != nil {
			return nil, readapi.Invalid("signature %d: %v", i, err)
		}
	}
	response := &identityapi.VerifySmartContractWalletSignaturesResponse{}
	for i, claim := range claims {
		verdict := &identityapi.VerifySmartContractWalletSignaturesResponse_ValidationResponse{BlockNumber: &claim.Block}
		var err error
		if asked[i].BlockNumber == nil {
			verdict.IsValid, *verdict.BlockNumber, err = a.cfg.Wallets.AtHead(ctx, claim)
		} else {
			verdict.IsValid, err = a.verifyAtBlock(ctx, claim)
		}
		if err != nil {
			return nil, err
		}
		if !verdict.IsValid {
			verdict.Error = new("the wallet does not accept the signature")
		}
		response.Responses = append(response.Responses, verdict)
	}
	return response, nil
}

// verifyAtBlock takes the nodes' word for what is in an inbox's log. So all members of a group
// get one answer for ever, through any gateway, with no archive and while the RPC is down.
func (a *api) verifyAtBlock(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	if vouched, err := a.cfg.Follower.Vouched(ctx, claim); vouched || err != nil {
		return vouched, err
	}
	// A store that is being rebuilt may not have the update yet.
	if err := a.cfg.Readable(); err != nil {
		return false, err
	}
	return a.cfg.Wallets.AtBlock(ctx, claim)
}
