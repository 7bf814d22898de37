package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"

	cmttypes "github.com/cometbft/cometbft/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/x/authz"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// maxNesting is deeper than the SDK unpacks messages inside messages.
const maxNesting = 32

// LearnValidators gives the client a validator set that its node may have pruned.
// The set needs no trust: it is used only where its hash is asked for.
func (c *Client) LearnValidators(set *cmttypes.ValidatorSet) { c.validators.put(set.Hash(), set) }

// RecoverValidators is LearnValidators for the set that signed a header of this
// chain, taken from the transaction that gave the header to a client on another.
func (c *Client) RecoverValidators(ctx context.Context, on *Client, clientID string, height int64) error {
	blocks, err := on.SubmittedBlocks(ctx, clientID, c.IBCHeight(height))
	for _, block := range blocks {
		c.LearnValidators(block.ValidatorSet)
	}
	return err
}

// SubmittedBlocks returns another chain's blocks of one height, from the block of this chain
// in which an IBC client took that height. It needs no index: the client notes that block.
// They are checked for form only, and a failed transaction's are among them.
func (c *Client) SubmittedBlocks(ctx context.Context, clientID string, height clienttypes.Height) ([]*cmttypes.LightBlock, error) {
	noted, err := c.RPC().ABCIQuery(ctx, "/store/"+exported.StoreKey+"/key", host.FullClientKey(clientID, ibctm.ProcessedHeightKey(height)))
	if err != nil {
		return nil, err
	}
	processed, err := clienttypes.ParseHeight(string(noted.Response.Value))
	if err != nil {
		return nil, fmt.Errorf("%s does not say when it took header %d", c.ChainID(), height.RevisionHeight)
	}
	res, err := c.RPC().Block(ctx, new(int64(processed.RevisionHeight)))
	if err != nil || res.Block == nil {
		return nil, err
	}
	var blocks []*cmttypes.LightBlock
	for _, tx := range res.Block.Txs {
		blocks = append(blocks, blocksIn(tx)...)
	}
	return slices.DeleteFunc(blocks, func(block *cmttypes.LightBlock) bool { return uint64(block.Height) != height.RevisionHeight }), nil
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
