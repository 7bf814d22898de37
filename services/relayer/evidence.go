package relayer

import (
	"context"
	"errors"
	"fmt"

	cmttypes "github.com/cometbft/cometbft/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/x/authz"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
)

// maxNesting is deeper than the SDK unpacks messages inside messages.
const maxNesting = 32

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

// acceptedBlock returns the signed header behind one of the client's records,
// which keep no signatures. It needs no index: the client notes the block that brought it.
func (w *forkWatch) acceptedBlock(ctx context.Context, clientID string, height int64, held *ibctm.ConsensusState) (*cmttypes.LightBlock, error) {
	key := host.FullClientKey(clientID, ibctm.ProcessedHeightKey(w.origin.IBCHeight(height)))
	noted, err := w.target.RPC().ABCIQuery(ctx, "/store/"+exported.StoreKey+"/key", key)
	if err != nil {
		return nil, err
	}
	processed, err := clienttypes.ParseHeight(string(noted.Response.Value))
	if err != nil {
		return nil, fmt.Errorf("%s does not say when it took header %d", w.target.ChainID(), height)
	}
	res, err := w.target.RPC().Block(ctx, new(int64(processed.RevisionHeight)))
	if err != nil {
		return nil, err
	}
	if res.Block != nil {
		for _, tx := range res.Block.Txs {
			for _, block := range blocksIn(tx) {
				if block.Height == height && block.ValidateBasic(w.origin.ChainID()) == nil && matches(held, block.SignedHeader) && keepValidVotes(block) {
					return block, nil
				}
			}
		}
	}
	return nil, fmt.Errorf("block %d of %s holds no transaction with header %d", processed.RevisionHeight, w.target.ChainID(), height)
}

// blocksIn returns the headers that a transaction gives to clients.
func blocksIn(tx []byte) []*cmttypes.LightBlock {
	var (
		raw  txtypes.TxRaw
		body txtypes.TxBody
	)
	if raw.Unmarshal(tx) != nil || body.Unmarshal(raw.BodyBytes) != nil {
		return nil
	}
	return blocksAmong(body.Messages, maxNesting)
}

func blocksAmong(msgs []*codectypes.Any, depth int) (blocks []*cmttypes.LightBlock) {
	for _, msg := range msgs {
		var (
			exec   authz.MsgExec
			update clienttypes.MsgUpdateClient
			header ibctm.Header
		)
		switch {
		case depth > 0 && decode(msg, &exec):
			blocks = append(blocks, blocksAmong(exec.Msgs, depth-1)...)
		case decode(msg, &update) && decode(update.ClientMessage, &header):
			if block := lightBlock(&header); block != nil {
				blocks = append(blocks, block)
			}
		}
	}
	return blocks
}

func decode(packed *codectypes.Any, into interface {
	sdk.Msg
	Unmarshal([]byte) error
}) bool {
	return packed.GetTypeUrl() == sdk.MsgTypeURL(into) && into.Unmarshal(packed.Value) == nil
}

// lightBlock returns nil for a malformed header, on some of which CometBFT panics. A block also holds failed transactions.
func lightBlock(header *ibctm.Header) (block *cmttypes.LightBlock) {
	defer func() { _ = recover() }()
	signed, signedErr := cmttypes.SignedHeaderFromProto(header.SignedHeader)
	validators, validatorsErr := cmttypes.ValidatorSetFromProto(header.ValidatorSet)
	if errors.Join(signedErr, validatorsErr) != nil {
		return nil
	}
	parsed := &cmttypes.LightBlock{SignedHeader: signed, ValidatorSet: validators}
	if parsed.ValidateBasic(signed.ChainID) != nil || signed.Commit.BlockID.ValidateBasic() != nil || validators.Size() != len(signed.Commit.Signatures) {
		return nil
	}
	return parsed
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
