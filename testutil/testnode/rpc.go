package testnode

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/p2p"
	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpc "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
)

var errNoIndex = errors.New("transaction indexing is disabled")

func (node *Node) handler() http.Handler {
	mux := http.NewServeMux()
	server.RegisterRPCFuncs(mux, map[string]*server.RPCFunc{
		"status":             server.NewRPCFunc(node.status, ""),
		"abci_info":          server.NewRPCFunc(node.abciInfo, ""),
		"abci_query":         server.NewRPCFunc(node.abciQuery, "path,data,height,prove"),
		"commit":             server.NewRPCFunc(node.commit, "height"),
		"validators":         server.NewRPCFunc(node.validators, "height,page,per_page"),
		"broadcast_tx_sync":  server.NewRPCFunc(node.broadcast, "tx"),
		"broadcast_evidence": server.NewRPCFunc(node.takeEvidence, "evidence"),
		"block":              server.NewRPCFunc(node.block, "height"),
		"block_results":      server.NewRPCFunc(node.blockResults, "height"),
		"tx":                 server.NewRPCFunc(node.tx, "hash,prove"),
		"tx_search":          server.NewRPCFunc(node.txSearch, "query,prove,page,per_page,order_by"),
		"block_search":       server.NewRPCFunc(node.blockSearch, "query,page,per_page,order_by"),
	}, log.NewNopLogger())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		node.network.Do(func() {
			if node.Down {
				panic(http.ErrAbortHandler)
			}
			mux.ServeHTTP(w, r)
		})
	})
}

// answer passes a result through the node's Lie.
func answer[T any](node *Node, result *T) (*T, error) {
	if node.Lie != nil {
		node.Lie(result)
	}
	return result, nil
}

// pruned returns CometBFT's error for a height that the node no longer has.
func (node *Node) pruned(height int64) error {
	if height < node.Oldest {
		return fmt.Errorf("height %d is not available, lowest height is %d", height, node.Oldest)
	}
	return nil
}

func (node *Node) status(*rpc.Context) (*core.ResultStatus, error) {
	return answer(node, &core.ResultStatus{NodeInfo: p2p.DefaultNodeInfo{Network: node.ID}, SyncInfo: core.SyncInfo{LatestBlockHeight: node.Height()}})
}

func (node *Node) abciInfo(*rpc.Context) (*core.ResultABCIInfo, error) {
	return answer(node, &core.ResultABCIInfo{Response: abci.ResponseInfo{LastBlockHeight: node.Height()}})
}

func (node *Node) abciQuery(ctx *rpc.Context, path string, data cmtbytes.HexBytes, height int64, prove bool) (*core.ResultABCIQuery, error) {
	res, err := node.App.Query(ctx.Context(), &abci.RequestQuery{Path: path, Data: data, Height: height, Prove: prove})
	if err != nil {
		return nil, err
	}
	return answer(node, &core.ResultABCIQuery{Response: *res})
}

func (node *Node) commit(_ *rpc.Context, at *int64) (*core.ResultCommit, error) {
	height := node.Height()
	if at != nil {
		if node.FailedHeaders > 0 {
			node.FailedHeaders--
			return nil, errors.New("the node is busy")
		}
		height = *at
	}
	if err := node.pruned(height); err != nil {
		return nil, err
	}
	header, err := node.Header(height, height, node.edits...)
	if err != nil {
		return nil, err
	}
	signed, err := cmttypes.SignedHeaderFromProto(header.SignedHeader)
	if err != nil {
		return nil, err
	}
	return answer(node, &core.ResultCommit{SignedHeader: *signed})
}

func (node *Node) validators(_ *rpc.Context, height *int64, _, _ *int) (*core.ResultValidators, error) {
	if err := node.pruned(*height); err != nil {
		return nil, err
	}
	header, err := node.Header(min(*height, node.Height()), min(*height, node.Height()))
	if err != nil {
		return nil, err
	}
	if *height > node.Height() {
		header.ValidatorSet = header.TrustedValidators // the set that follows the last block
	}
	set, err := cmttypes.ValidatorSetFromProto(header.ValidatorSet)
	if err != nil {
		return nil, err
	}
	return answer(node, &core.ResultValidators{BlockHeight: *height, Validators: set.Validators, Count: set.Size(), Total: set.Size()})
}

func (node *Node) broadcast(_ *rpc.Context, tx cmttypes.Tx) (*core.ResultBroadcastTx, error) {
	if node.MaxTxBytes > 0 && len(tx) > node.MaxTxBytes {
		return nil, mempool.ErrTxTooLarge{Max: node.MaxTxBytes, Actual: len(tx)}
	}
	if slices.ContainsFunc(node.mempool, func(waiting []byte) bool { return bytes.Equal(waiting, tx) }) {
		return nil, mempool.ErrTxInCache
	}
	res, err := node.App.CheckTx(&abci.RequestCheckTx{Tx: tx})
	if err != nil {
		return nil, err
	}
	if res.IsOK() {
		node.mempool = append(node.mempool, tx)
		if node.LostAnswers > 0 {
			// The worst case: committed, and out of the cache, before the sender asks again.
			node.LostAnswers--
			if err := node.Commit(); err != nil {
				return nil, err
			}
			panic(http.ErrAbortHandler)
		}
	}
	return answer(node, &core.ResultBroadcastTx{Code: res.Code, Codespace: res.Codespace, Log: res.Log, Hash: tx.Hash()})
}

func (node *Node) block(_ *rpc.Context, height *int64) (*core.ResultBlock, error) {
	if err := node.pruned(*height); err != nil {
		return nil, err
	}
	b, ok := node.blocks[*height]
	if !ok {
		return nil, fmt.Errorf("no block %d", *height)
	}
	return answer(node, &core.ResultBlock{Block: &cmttypes.Block{Header: cmttypes.Header{Height: *height}, Data: cmttypes.Data{Txs: b.txs}}})
}

func (node *Node) blockResults(_ *rpc.Context, height *int64) (*core.ResultBlockResults, error) {
	b, ok := node.blocks[*height]
	if !ok {
		return nil, fmt.Errorf("no block %d", *height)
	}
	return answer(node, &core.ResultBlockResults{Height: *height, TxsResults: b.results.TxResults, FinalizeBlockEvents: b.results.Events})
}

// find returns the committed transactions that match, newest first.
func (node *Node) find(match func(*core.ResultTx) bool) (found []*core.ResultTx) {
	for height := node.Height(); height >= max(1, node.Oldest); height-- {
		b := node.blocks[height]
		for i, tx := range b.txs {
			if res := (&core.ResultTx{Hash: tx.Hash(), Tx: tx, Height: height, TxResult: *b.results.TxResults[i]}); match(res) {
				found = append(found, res)
			}
		}
	}
	return found
}

func (node *Node) tx(_ *rpc.Context, hash []byte, _ bool) (*core.ResultTx, error) {
	if node.NoIndex {
		return nil, errNoIndex
	}
	found := node.find(func(tx *core.ResultTx) bool { return bytes.Equal(tx.Hash, hash) })
	if len(found) == 0 {
		return nil, fmt.Errorf("tx (%X) not found", hash)
	}
	return answer(node, found[0])
}

func (node *Node) matcher(text string) (func([]abci.Event) bool, error) {
	if node.NoIndex {
		return nil, errNoIndex
	}
	q, err := query.New(text)
	return func(events []abci.Event) bool {
		values := map[string][]string{}
		for _, event := range events {
			for _, attribute := range event.Attributes {
				key := event.Type + "." + attribute.Key
				values[key] = append(values[key], attribute.Value)
			}
		}
		matches, _ := q.Matches(values) // an error is no match
		return matches
	}, err
}

func (node *Node) txSearch(_ *rpc.Context, text string, _ bool, _, _ *int, _ string) (*core.ResultTxSearch, error) {
	matches, err := node.matcher(text)
	if err != nil {
		return nil, err
	}
	found := node.find(func(tx *core.ResultTx) bool { return matches(tx.TxResult.Events) })
	return answer(node, &core.ResultTxSearch{Txs: found, TotalCount: len(found)})
}

func (node *Node) blockSearch(_ *rpc.Context, text string, _, _ *int, _ string) (*core.ResultBlockSearch, error) {
	matches, err := node.matcher(text)
	if err != nil {
		return nil, err
	}
	res := &core.ResultBlockSearch{}
	for height := node.Height(); height > 0; height-- {
		if b, ok := node.blocks[height]; ok && matches(b.results.Events) {
			res.Blocks = append(res.Blocks, &core.ResultBlock{Block: &cmttypes.Block{Header: cmttypes.Header{Height: height}}})
		}
	}
	return answer(node, res)
}
