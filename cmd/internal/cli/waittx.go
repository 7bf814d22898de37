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

// On a node with no index, recentBlocks covers a transaction that has just been sent.
// One that another command sent may be further back, and is sought in olderBlocks more.
const recentBlocks, olderBlocks = 20, 980

const confirmInterval = 50 * time.Millisecond

var printedHash = regexp.MustCompile(`txhash"?: *"?([[:xdigit:]]+)`)

// WaitTxCmd is the SDK's wait-tx through the command's own client. The SDK's
// opens another, at one address and without its query.
func WaitTxCmd() *cobra.Command {
	cmd := rpc.WaitTxCmd()
	cmd.Long = fmt.Sprintf("Wait until the transaction with the given hash is in a block, and print its result.\nIt exits non-zero if the transaction failed. A node with no index is searched from %d blocks back.", recentBlocks+olderBlocks)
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
		res, err := (&txSearch{node: clientCtx.Client, hash: hash, older: olderBlocks}).await(ctx)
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

// AwaitTx returns the result of a transaction that has just been sent, once it is in a block.
func AwaitTx(ctx context.Context, node client.CometRPC, hash []byte) (*core.ResultTx, error) {
	return (&txSearch{node: node, hash: hash}).await(ctx)
}

func (s *txSearch) await(ctx context.Context) (*core.ResultTx, error) {
	for ; ; time.Sleep(confirmInterval) {
		switch res, err := s.look(ctx); {
		case res != nil:
			return res, nil
		case ctx.Err() != nil:
			return nil, fmt.Errorf("timed out waiting for transaction %X to be included in a block", s.hash)
		case err != nil:
			return nil, err
		}
	}
}

// txSearch looks for a transaction in a node's index, or else in its new blocks.
type txSearch struct {
	node client.CometRPC
	hash []byte
	// The blocks from first up to next have been read. As many as older before them are read too.
	first, next, older int64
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
		s.first = s.next
	}
	for ; s.next <= latest; s.next++ {
		if res, whole, err := s.read(ctx, s.next, latest); res != nil || !whole {
			return res, err
		}
	}
	// A few at a time, so that new blocks are not kept waiting.
	for range min(s.older, recentBlocks, s.first-max(status.SyncInfo.EarliestBlockHeight, 1)) {
		s.first, s.older = s.first-1, s.older-1
		if res, _, err := s.read(ctx, s.first, latest); res != nil || err != nil && s.first > status.SyncInfo.EarliestBlockHeight+recentBlocks {
			return res, err // The node's oldest blocks may have been pruned meanwhile.
		}
	}
	return nil, nil
}

// read returns the transaction if a block has it, and reports whether that block could be read whole.
func (s *txSearch) read(ctx context.Context, height, latest int64) (_ *core.ResultTx, whole bool, _ error) {
	block, err := s.node.Block(ctx, &height)
	if err != nil || block.Block == nil {
		return nil, false, err
	}
	i := block.Block.Txs.IndexByHash(s.hash)
	if i < 0 {
		return nil, true, nil
	}
	results, err := s.node.BlockResults(ctx, &height)
	switch {
	case err != nil && height == latest: // A block is stored before it has run.
		return nil, false, nil
	case err != nil:
		return nil, false, err
	case i >= len(results.TxsResults) || results.TxsResults[i] == nil:
		return nil, false, fmt.Errorf("the node has no result for transaction %d of block %d", i, height)
	}
	return &core.ResultTx{Hash: s.hash, Height: height, TxResult: *results.TxsResults[i]}, true, nil
}
