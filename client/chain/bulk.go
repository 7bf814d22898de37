package chain

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
)

// CometBFT's RPC carries a transaction as base64 in JSON, which each side reads
// several times over. For a large one that costs more than running it, so it
// is sent by gRPC, and its result is read from where it is not sent back.
const bulkBytes = 16 << 10

// offerBulk is offer over gRPC.
func (c *Client) offerBulk(ctx context.Context, raw []byte) error {
	res, err := txtypes.NewServiceClient(c).BroadcastTx(ctx, &txtypes.BroadcastTxRequest{TxBytes: raw, Mode: txtypes.BroadcastMode_BROADCAST_MODE_SYNC})
	switch {
	case err != nil && strings.Contains(err.Error(), mempool.ErrRecheckFull.Error()):
		return fmt.Errorf("%w on %s", errMempoolBusy, c.ChainID())
	case err != nil:
		return err
	case res.TxResponse == nil:
		return fmt.Errorf("%w at %s: its answer is empty", ErrUnreachable, c.cfg.GRPC)
	}
	refusal := &TxError{Codespace: res.TxResponse.Codespace, Code: res.TxResponse.Code, Log: res.TxResponse.RawLog}
	switch {
	case refusal.Code == abci.CodeTypeOK, errors.Is(refusal, sdkerrors.ErrTxInMempoolCache):
		return nil
	case errors.Is(refusal, sdkerrors.ErrMempoolIsFull):
		return fmt.Errorf("%w on %s", errMempoolBusy, c.ChainID())
	case errors.Is(refusal, sdkerrors.ErrTxTooLarge) && refusal.Log == "":
		refusal.Log = sdkerrors.ErrTxTooLarge.Error()
	}
	return refusal
}

// confirmBulk looks for large transactions in the results of the few blocks up
// to height, and returns those of used that still lack a result.
func (s *Signer) confirmBulk(ctx context.Context, used []*Pending, height int64) []*Pending {
	isBulk := func(p *Pending) bool { return len(p.raw) > bulkBytes && p.after < height }
	for floor := height - stallBlocks; height > floor && slices.ContainsFunc(used, isBulk); height-- {
		block, err := s.client.rpc.BlockResults(ctx, &height)
		if err != nil {
			break
		}
		for _, res := range block.TxsResults {
			if i := slices.IndexFunc(used, func(p *Pending) bool { return s.isResultOf(p, res) }); i >= 0 {
				s.finish(used[i], *newOutcome(used[i].Hash, height, res))
				used = slices.Delete(used, i, i+1)
			}
		}
	}
	return used
}

// isResultOf goes by the events of the ante handler, which a result holds only
// if the signature was good. That signature ends the transaction, and covers the rest.
func (s *Signer) isResultOf(p *Pending, res *abci.ExecTxResult) bool {
	events := Result{Events: res.GetEvents()}
	if sequence, _ := events.Attribute(sdk.EventTypeTx, sdk.AttributeKeyAccountSequence); sequence != fmt.Sprintf("%s/%d", s.address, p.sequence) {
		return false
	}
	text, _ := events.Attribute(sdk.EventTypeTx, sdk.AttributeKeySignature)
	signature, err := base64.StdEncoding.DecodeString(text)
	return err == nil && len(signature) > 0 && bytes.HasSuffix(p.raw, signature)
}
