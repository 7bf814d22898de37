package txflow

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cometbft/cometbft/mempool"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
)

const confirmTimeout = time.Minute

// errRefused stands for flow.refusal on the way through the SDK, which takes some causes for success.
var errRefused = errors.New("refused")

// node makes the default broadcast mode wait for the block, and the other for the mempool's
// verdict. The SDK alone reports success as soon as a node has answered, whatever it said.
type node struct {
	client.CometRPC
	flow *flow
}

func (n node) BroadcastTxAsync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	n.flow.size = len(tx)
	accepted, err := n.CometRPC.BroadcastTxSync(ctx, tx)
	switch {
	case errors.Is(err, chain.ErrUnreachable):
		return n.refuse("%w; it may still run, so check with `missived query tx %X`", err, tx.Hash())
	case err != nil && strings.Contains(err.Error(), mempool.ErrTxInCache.Error()):
		return n.refuse("the node has been given this very transaction before; check with `missived query tx %X`", tx.Hash())
	case err != nil:
		return n.refuse("the node refused the transaction: %w", err)
	case accepted.Code != 0:
		return n.refuse("the chain refused the transaction: %s", accepted.Log)
	}
	n.flow.sent++
	return accepted, nil
}

func (n node) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	accepted, err := n.BroadcastTxAsync(ctx, tx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(n.flow.cmd.Context(), confirmTimeout)
	defer cancel()
	included, err := cli.AwaitTx(ctx, n.CometRPC, accepted.Hash)
	for err != nil && ctx.Err() == nil { // The node may be restarting.
		time.Sleep(time.Second)
		included, err = cli.AwaitTx(ctx, n.CometRPC, accepted.Hash)
	}
	switch {
	case err != nil:
		return n.refuse("transaction %[1]s is in no block after %[2]s and may still run; check with `missived query tx %[1]s`", accepted.Hash, confirmTimeout)
	case included.TxResult.Code != 0:
		return n.refuse("transaction %s failed: %s", accepted.Hash, included.TxResult.Log)
	}
	n.flow.result = sdk.NewResponseResultTx(included, nil, "")
	if n.flow.proposes() {
		n.flow.announceProposal(included.TxResult.Events)
	}
	return accepted, nil
}

// Tx hides a proposal's result from a command, which would read it as that of its own message.
func (n node) Tx(ctx context.Context, hash []byte, prove bool) (*coretypes.ResultTx, error) {
	if n.flow.proposes() {
		return nil, errors.New("the message runs only if its proposal passes")
	}
	return n.CometRPC.Tx(ctx, hash, prove)
}

func (n node) refuse(format string, args ...any) (*coretypes.ResultBroadcastTx, error) {
	n.flow.refusal = fmt.Errorf(format, args...)
	return nil, errRefused
}

// resultWriter prints the block's result where the SDK prints the mempool's, which has no height, gas or events.
type resultWriter struct{ flow *flow }

func (w resultWriter) Write(printed []byte) (int, error) {
	f := w.flow
	// A command that follows its transaction also prints the hash, in a report of its own that has no raw_log.
	if f.result == nil || !bytes.Contains(printed, []byte(f.result.TxHash)) || !bytes.Contains(printed, []byte("raw_log")) {
		return f.plain.Output.Write(printed)
	}
	var whole bytes.Buffer
	if err := f.plain.WithOutput(&whole).PrintProto(f.result); err != nil {
		return 0, err
	}
	f.result = nil
	if !bytes.HasSuffix(printed, []byte("\n")) { // It follows in a write of its own.
		whole.Truncate(whole.Len() - 1)
	}
	_, err := whole.WriteTo(f.plain.Output)
	return len(printed), err
}
