package chain

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/mempool"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// CometBFT's RPC carries a transaction as base64 in JSON, which each side reads several times
// over. For a large one that costs more than running it. So unless it must keep its place on
// the socket it is sent by gRPC, and its result is read from where it is not sent back.
const bulkBytes = 16 << 10

var errMempoolBusy = errors.New("the mempool is full")

// startOffer gives a signed transaction to one node's mempool, once, and returns the wait for
// its answer. On a socket it takes its place at once. known says that the node had it already.
func (c *Client) startOffer(r route, raw []byte) func(context.Context) (known bool, err error) {
	switch {
	case r.socket != nil:
		call := r.socket.send("broadcast_tx_sync", map[string]any{"tx": cmttypes.Tx(raw)}, len(raw))
		return func(ctx context.Context) (bool, error) {
			var res coretypes.ResultBroadcastTx
			err := call.wait(ctx, &res)
			return c.verdict(&res, err)
		}
	case r.grpc != nil && len(raw) > bulkBytes:
		return func(ctx context.Context) (bool, error) { return c.offerBulk(ctx, r.grpc, raw) }
	}
	return func(ctx context.Context) (bool, error) {
		return c.verdict(c.rpc.BroadcastTxSync(context.WithValue(ctx, pinKey{}, pin{node: r.rpc}), raw))
	}
}

func (c *Client) verdict(res *coretypes.ResultBroadcastTx, err error) (known bool, _ error) {
	switch {
	case err == nil && res.Code == abci.CodeTypeOK:
		return false, nil
	case err == nil && errors.Is(&TxError{Codespace: res.Codespace, Code: res.Code}, sdkerrors.ErrMempoolIsFull): // this account's share is
		return false, fmt.Errorf("%w on %s: %s", errMempoolBusy, c.ChainID(), res.Log)
	case err == nil:
		return false, &TxError{Codespace: res.Codespace, Code: res.Code, Log: res.Log}
	case strings.Contains(err.Error(), mempool.ErrTxInCache.Error()):
		return true, nil
	case strings.Contains(err.Error(), "mempool is full"), strings.Contains(err.Error(), mempool.ErrRecheckFull.Error()):
		return false, fmt.Errorf("%w on %s", errMempoolBusy, c.ChainID())
	case strings.Contains(err.Error(), "too large"), strings.Contains(err.Error(), "too big"):
		return false, c.rpcError(err)
	}
	// Any other error may be a gateway's, which cannot say whether the node has the transaction.
	if err = c.rpcError(err); !isAway(err) {
		err = fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return false, err
}

func (c *Client) offerBulk(ctx context.Context, e *endpoint, raw []byte) (known bool, err error) {
	var res txtypes.BroadcastTxResponse
	request := &txtypes.BroadcastTxRequest{TxBytes: raw, Mode: txtypes.BroadcastMode_BROADCAST_MODE_SYNC}
	switch refusal, failure := c.invokeAt(ctx, e, "/cosmos.tx.v1beta1.Service/BroadcastTx", request, &res); {
	case failure != nil:
		return false, failure
	case status.Code(refusal) == codes.ResourceExhausted:
		return false, refusal
	case refusal != nil:
		return c.verdict(nil, &rpctypes.RPCError{Message: "gRPC error", Data: status.Convert(refusal).Message()})
	case res.TxResponse == nil:
		return false, unreachable(e, errors.New("its answer is empty"))
	}
	refusal := &TxError{Codespace: res.TxResponse.Codespace, Code: res.TxResponse.Code, Log: res.TxResponse.RawLog}
	switch {
	case errors.Is(refusal, sdkerrors.ErrTxInMempoolCache):
		return true, nil
	case errors.Is(refusal, sdkerrors.ErrTxTooLarge) && refusal.Log == "":
		refusal.Log = sdkerrors.ErrTxTooLarge.Error()
	}
	return c.verdict(&coretypes.ResultBroadcastTx{Codespace: refusal.Codespace, Code: refusal.Code, Log: refusal.Log}, nil)
}

// BroadcastRaw gives a signed transaction to the mempool and returns its hash. It tries
// for about five seconds while the node is busy or away. After ErrUnreachable it may have arrived.
func (c *Client) BroadcastRaw(ctx context.Context, raw []byte) (cmtbytes.HexBytes, error) {
	hash := cmttypes.Tx(raw).Hash()
	if err := c.settle(ctx, &c.nodes.rpc); err != nil {
		return hash, err
	}
	var unanswered error
	for wait := 10 * time.Millisecond; ; wait *= 2 {
		r := c.route()
		r.socket = nil
		_, err := c.startOffer(r, raw)(ctx)
		if isAway(err) && !errors.As(err, &unsent{}) {
			unanswered = err
		}
		if _, mismatch := wantedSequence(err); mismatch {
			return hash, also(err, unanswered)
		}
		if !isAway(err) && !errors.Is(err, errMempoolBusy) || wait > 3*time.Second || pause(ctx, wait) != nil {
			return hash, err
		}
	}
}
