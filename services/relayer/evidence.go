package relayer

import (
	"context"
	"fmt"

	cmttypes "github.com/cometbft/cometbft/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
)

// accuse sends the evidence of a fork to the chain whose validators signed it,
// which slashes them. Freezing the client alone would cost them nothing. Which
// side is forged is not known here, so each node gets the header that it lacks.
func (w *forkWatch) accuse(ctx context.Context, node *chain.Client, clientID string, height int64, held *ibctm.ConsensusState, own *cmttypes.SignedHeader) error {
	common, err := w.commonHeader(ctx, node, clientID, own.Height)
	if err != nil {
		return err
	}
	if node != w.origin.Client {
		block, err := node.LightBlock(ctx, own.Height)
		if err != nil {
			return err
		}
		return sendEvidence(ctx, w.origin.Client, block, common.height)
	}
	block, err := w.acceptedBlock(ctx, clientID, height, held)
	if err != nil {
		return err
	}
	return sendEvidence(ctx, node, block, common.height)
}

// acceptedBlock returns the signed header behind one of the client's records, which keep no signatures.
func (w *forkWatch) acceptedBlock(ctx context.Context, clientID string, height int64, held *ibctm.ConsensusState) (*cmttypes.LightBlock, error) {
	blocks, err := w.target.SubmittedBlocks(ctx, clientID, w.origin.IBCHeight(height))
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if block.ChainID == w.origin.ChainID() && matches(held, block.SignedHeader) && keepValidVotes(block) {
			return block, nil
		}
	}
	return nil, fmt.Errorf("the block of %s that took header %d holds no transaction with it", w.target.ChainID(), height)
}

// keepValidVotes drops a block's false signatures, and reports whether it is
// still committed. A client stops checking at two thirds and a chain does not,
// so one false signature beyond that would spoil the evidence.
func keepValidVotes(block *cmttypes.LightBlock) bool {
	commit := block.Commit
	for i, validator := range block.ValidatorSet.Validators {
		vote := &commit.Signatures[i]
		vote.ValidatorAddress = validator.Address // The signature does not cover it.
		if vote.BlockIDFlag != cmttypes.BlockIDFlagCommit || !validator.PubKey.VerifySignature(commit.VoteSignBytes(block.ChainID, int32(i)), vote.Signature) {
			*vote = cmttypes.NewCommitSigAbsent()
		}
	}
	return block.ValidatorSet.VerifyCommitLight(block.ChainID, commit.BlockID, block.Height, commit) == nil
}

// sendEvidence gives a node a block that conflicts with its own, in the form of CometBFT's light client.
func sendEvidence(ctx context.Context, node *chain.Client, conflicting *cmttypes.LightBlock, commonHeight int64) error {
	own, err := headerUpTo(ctx, node, conflicting.Height)
	if err != nil {
		return err
	}
	evidence := &cmttypes.LightClientAttackEvidence{ConflictingBlock: conflicting, CommonHeight: commonHeight}
	if own.Height == conflicting.Height && !evidence.ConflictingHeaderIsInvalid(own.Header) {
		evidence.CommonHeight = own.Height // Both follow from the same state: the validators signed twice.
	}
	common, err := node.LightBlock(ctx, evidence.CommonHeight)
	if err != nil {
		return err
	}
	evidence.Timestamp, evidence.TotalVotingPower = common.Time, common.ValidatorSet.TotalVotingPower()
	evidence.ByzantineValidators = evidence.GetByzantineValidators(common.ValidatorSet, own)
	_, err = node.RPC().BroadcastEvidence(ctx, evidence)
	return err
}
