package recent

import (
	"crypto/sha256"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/results"
)

func TestRecent(t *testing.T) {
	var r Results
	add := func(height int64, tx string, result *abci.ExecTxResult) {
		block := &abci.RequestFinalizeBlock{Height: height, Txs: [][]byte{[]byte(tx)}}
		require.NoError(t, r.Add(block, &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{result}}))
	}
	heights := func(txs ...string) (heights []int64) {
		request := &results.QueryRecentRequest{}
		for _, tx := range txs {
			hash := sha256.Sum256([]byte(tx))
			request.Hashes = append(request.Hashes, hash[:])
		}
		answer, err := r.Recent(t.Context(), request)
		require.NoError(t, err)
		for _, result := range answer.Results {
			heights = append(heights, result.Height)
		}
		return heights
	}
	add(1, "first", &abci.ExecTxResult{Data: make([]byte, keptBytes/2)})
	add(2, "first", &abci.ExecTxResult{Code: 32})
	add(3, "second", &abci.ExecTxResult{})
	require.Equal(t, []int64{1, 3}, heights("first", "unknown", "second", "first"), "a repeat changes nothing")
	add(4, "third", &abci.ExecTxResult{Data: make([]byte, keptBytes/2)})
	require.Equal(t, []int64{3, 4}, heights("first", "second", "third"))

	_, err := r.Recent(t.Context(), &results.QueryRecentRequest{Hashes: [][]byte{{1}}})
	require.ErrorContains(t, err, "hash 0 has 1 bytes")
	_, err = r.Recent(t.Context(), &results.QueryRecentRequest{Hashes: make([][]byte, results.MaxHashes+1)})
	require.ErrorContains(t, err, "the limit is 1000")
}
