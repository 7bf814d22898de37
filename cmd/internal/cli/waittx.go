package cli

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
)

// recentBlocks covers a transaction that was committed while the command started.
const recentBlocks = 20

const confirmInterval = 50 * time.Millisecond

var printedHash = regexp.MustCompile(`txhash"?: *"?([[:xdigit:]]+)`)

// WaitTxCmd is the SDK's wait-tx through the command's own client. The SDK's
// opens another, at one address and without its query.
func WaitTxCmd() *cobra.Command {
	cmd := rpc.WaitTxCmd()
	cmd.Long = fmt.Sprintf("Wait until the transaction with the given hash is in a block, and print its result.\nIt exits non-zero if the transaction failed. A node with no index is searched from %d blocks back.", recentBlocks)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		if len(args) == 0 {
			printed, err := io.ReadAll(cmd.InOrStdin())
			if err != nil {
				return err
			}
			match := printedHash.FindSubmatch(printed)
			if match == nil {
				return errors.New("the input has no txhash")
			}
			args = []string{string(match[1])}
		}
		hash, err := hex.DecodeString(args[0])
		if err != nil {
			return fmt.Errorf("%.100q is not a transaction's hash", args[0])
		}
		timeout, _ := cmd.Flags().GetDuration(rpc.TimeoutFlag) // The SDK declares it.
		ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
		defer cancel()
		res, err := AwaitTx(ctx, clientCtx.Client, hash)
		if err != nil {
			return err
		}
		if err := clientCtx.PrintProto(sdk.NewResponseResultTx(res, nil, "")); err != nil || res.TxResult.Code == 0 {
			return err
		}
		return fmt.Errorf("transaction %X failed: %s", hash, res.TxResult.Log)
	}
	return cmd
}

// AwaitTx returns a transaction's result once it is in a block.
func AwaitTx(ctx context.Context, node client.CometRPC, hash []byte) (*core.ResultTx, error) {
	for search := (txSearch{node: node, hash: hash}); ; time.Sleep(confirmInterval) {
		switch res, err := search.look(ctx); {
		case res != nil:
			return res, nil
		case ctx.Err() != nil:
			return nil, fmt.Errorf("timed out waiting for transaction %X to be included in a block", hash)
		case err != nil:
			return nil, err
		}
	}
}

// txSearch looks for a transaction in a node's index, or else in its new blocks.
type txSearch struct {
	node client.CometRPC
	hash []byte
	next int64 // the first block that is still to be read
}

// look returns nil and no error while the transaction is in no block.
func (s *txSearch) look(ctx context.Context) (*core.ResultTx, error) {
	switch res, err := s.node.Tx(ctx, s.hash, false); {
	case err == nil:
		return res, nil
	case strings.Contains(err.Error(), ") not found"):
		return nil, nil
	case !strings.Contains(err.Error(), "indexing is disabled"):
		return nil, err
	}
	status, err := s.node.Status(ctx)
	if err != nil {
		return nil, err
	}
	latest := status.SyncInfo.LatestBlockHeight
	if s.next == 0 {
		s.next = max(latest-recentBlocks, status.SyncInfo.EarliestBlockHeight, 1)
	}
	for ; s.next <= latest; s.next++ {
		block, err := s.node.Block(ctx, &s.next)
		if err != nil || block.Block == nil {
			return nil, err
		}
		i := block.Block.Txs.IndexByHash(s.hash)
		if i < 0 {
			continue
		}
		results, err := s.node.BlockResults(ctx, &s.next)
		switch {
		case err != nil && s.next == latest: // A block is stored before it has run.
			return nil, nil
		case err != nil:
			return nil, err
		case i >= len(results.TxsResults) || results.TxsResults[i] == nil:
			return nil, fmt.Errorf("the node has no result for transaction %d of block %d", i, s.next)
		}
		return &core.ResultTx{Hash: s.hash, Height: s.next, TxResult: *results.TxsResults[i]}, nil
	}
	return nil, nil
}
