package testnode

import (
	"errors"

	"github.com/cometbft/cometbft/evidence"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpc "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/missive-zone/missive/testutil/testchain"
)

// takeEvidence checks a light-client attack as CometBFT's pool does, with CometBFT's verifier.
func (node *Node) takeEvidence(_ *rpc.Context, given cmttypes.Evidence) (*core.ResultBroadcastEvidence, error) {
	attack, ok := given.(*cmttypes.LightClientAttackEvidence)
	if !ok {
		return nil, errors.New("not the evidence of a light-client attack")
	}
	if err := attack.ValidateBasic(); err != nil {
		return nil, err
	}
	common, commonErr := node.lightBlock(attack.CommonHeight)
	own, ownErr := node.lightBlock(min(attack.ConflictingBlock.Height, node.Height()))
	if err := errors.Join(commonErr, ownErr); err != nil {
		return nil, err
	}
	if !attack.Time().Equal(common.Time) {
		return nil, errors.New("evidence has a different time to the block it is associated with")
	}
	if err := evidence.VerifyLightClientAttack(attack, common.SignedHeader, own.SignedHeader, common.ValidatorSet, node.Time(), testchain.TrustingPeriod); err != nil {
		return nil, err
	}
	if node.Punishes {
		node.Punish(attack)
	}
	return answer(node, &core.ResultBroadcastEvidence{Hash: attack.Hash()})
}

func (node *Node) lightBlock(height int64) (*cmttypes.LightBlock, error) {
	header, err := node.Header(height, height, node.edits...)
	if err != nil {
		return nil, err
	}
	signed, signedErr := cmttypes.SignedHeaderFromProto(header.SignedHeader)
	validators, validatorsErr := cmttypes.ValidatorSetFromProto(header.ValidatorSet)
	return &cmttypes.LightBlock{SignedHeader: signed, ValidatorSet: validators}, errors.Join(signedErr, validatorsErr)
}
