package janitor

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	cmtdb "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmtstate "github.com/cometbft/cometbft/state"
	blockindex "github.com/cometbft/cometbft/state/indexer/block/kv"
	txindex "github.com/cometbft/cometbft/state/txindex/kv"
	cmtstore "github.com/cometbft/cometbft/store"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const retained, evidenceAge = 10, 25

// node writes and prunes as CometBFT does, through CometBFT's own stores.
type node struct {
	*Janitor
	t      *testing.T
	blocks *cmtstore.BlockStore
	states cmtstate.Store
	state  cmtstate.State
}

func newNode(t *testing.T) *node {
	j := &Janitor{WAL: filepath.Join(t.TempDir(), "wal"), Blocks: cmtdb.NewMemDB(), States: cmtdb.NewMemDB(), Index: cmtdb.NewMemDB()}
	n := &node{Janitor: j, t: t, blocks: cmtstore.NewBlockStore(j.Blocks), states: cmtstate.NewStore(j.States, cmtstate.StoreOptions{})}
	params := cmttypes.DefaultConsensusParams()
	params.Evidence.MaxAgeNumBlocks, params.Evidence.MaxAgeDuration = retained, evidenceAge*time.Second
	var err error
	n.state, err = cmtstate.MakeGenesisState(&cmttypes.GenesisDoc{
		ChainID: "test-1", GenesisTime: time.Unix(1, 0), ConsensusParams: params,
		Validators: []cmttypes.GenesisValidator{{PubKey: ed25519.GenPrivKey().PubKey(), Power: 1}},
	})
	require.NoError(t, err)
	require.NoError(t, n.states.Save(n.state))
	return n
}

// block adds a block of one second, with one transaction. The validators change in every 20th.
func (n *node) block() {
	s, height := &n.state, n.state.LastBlockHeight+1
	signer := s.Validators.Validators[0].Address
	commit := func(height int64) *cmttypes.Commit {
		hash := make([]byte, 32)
		return &cmttypes.Commit{
			Height: height, BlockID: cmttypes.BlockID{Hash: hash, PartSetHeader: cmttypes.PartSetHeader{Total: 1, Hash: hash}},
			Signatures: []cmttypes.CommitSig{{BlockIDFlag: cmttypes.BlockIDFlagCommit, ValidatorAddress: signer, Signature: []byte{1}}},
		}
	}
	block := cmttypes.MakeBlock(height, []cmttypes.Tx{fmt.Append(nil, height)}, commit(height-1), nil)
	block.Populate(s.Version.Consensus, s.ChainID, time.Unix(height, 0), s.LastBlockID, s.Validators.Hash(), s.NextValidators.Hash(), nil, nil, nil, signer)
	parts, err := block.MakePartSet(cmttypes.BlockPartSizeBytes)
	require.NoError(n.t, err)
	n.blocks.SaveBlock(block, parts, commit(height))

	s.LastBlockHeight, s.LastBlockTime, s.LastValidators, s.Validators = height, block.Time, s.Validators, s.NextValidators.Copy()
	if height%20 == 0 {
		s.NextValidators = cmttypes.NewValidatorSet([]*cmttypes.Validator{cmttypes.NewValidator(s.Validators.Validators[0].PubKey, height)})
		s.LastHeightValidatorsChanged = height + 2
	}
	require.NoError(n.t, n.states.Save(*s))

	events := []abci.Event{{Type: "sent", Attributes: []abci.EventAttribute{{Key: "path", Value: "a/1/b", Index: true}}}}
	require.NoError(n.t, txindex.NewTxIndex(n.Index).Index(&abci.TxResult{Height: height, Tx: block.Txs[0], Result: abci.ExecTxResult{Events: events}}))
	require.NoError(n.t, blockindex.New(cmtdb.NewPrefixDB(n.Index, []byte("block_events"))).Index(cmttypes.EventDataNewBlockEvents{Height: height, Events: events}))

	if base, keep := n.blocks.Base(), height-retained+1; keep > base {
		_, evidencePoint, err := n.blocks.PruneBlocks(keep, *s)
		require.NoError(n.t, err)
		require.NoError(n.t, n.states.PruneStates(base, keep, evidencePoint))
	}
}

// run adds blocks, sweeps, and returns how many keys each database has.
func (n *node) run(blocks int) (counts [3]int) {
	for i := range blocks {
		n.block()
		if i%7 == 0 || i == blocks-1 {
			n.indexFrom = 0
			require.NoError(n.t, n.Sweep(n.t.Context()))
		}
	}
	for i, db := range []cmtdb.DB{n.Blocks, n.States, n.Index} {
		it, err := db.Iterator(nil, nil)
		require.NoError(n.t, err)
		for ; it.Valid(); it.Next() {
			counts[i]++
		}
		require.NoError(n.t, it.Close())
	}
	return counts
}

func TestDatabasesLevelOffAndKeepWhatIsNeeded(t *testing.T) {
	n := newNode(t)
	require.Equal(t, n.run(100), n.run(100))

	fresh, last := cmtstore.NewBlockStore(n.Blocks), n.state.LastBlockHeight // with no cache
	for height := last - evidenceAge; height < last; height++ {
		require.NotNil(t, fresh.LoadBlockMeta(height), height)
		require.NotNil(t, fresh.LoadBlockCommit(height), height)
		validators, err := n.states.LoadValidators(height)
		require.NoError(t, err, height)
		require.EqualValues(t, fresh.LoadBlockMeta(height).Header.ValidatorsHash, validators.Hash())
	}
	require.Nil(t, fresh.LoadBlockMeta(last-evidenceAge-1))

	sent := query.MustCompile("sent.path = 'a/1/b'")
	txs, err := txindex.NewTxIndex(n.Index).Search(t.Context(), sent)
	require.NoError(t, err)
	require.Len(t, txs, retained)
	heights, err := blockindex.New(cmtdb.NewPrefixDB(n.Index, []byte("block_events"))).Search(t.Context(), sent)
	require.NoError(t, err)
	require.Len(t, heights, retained)
	require.Equal(t, last-retained+1, heights[0])
}

func TestWhatPiledUpBeforeIsSwept(t *testing.T) {
	swept, neglected := newNode(t), newNode(t)
	for range 2*step + 99 {
		neglected.block()
	}
	require.Equal(t, swept.run(100), neglected.run(1))
}

func TestOnlyALogThatWasFinishedBlocksAgoIsRemoved(t *testing.T) {
	n := newNode(t)
	for _, suffix := range []string{"", ".000", ".CORRUPTED"} {
		require.NoError(t, os.WriteFile(n.WAL+suffix, nil, 0o600))
	}
	n.run(3)
	n.run(1)
	require.FileExists(t, n.WAL+".000")
	require.NoError(t, os.WriteFile(n.WAL+".001", nil, 0o600))
	n.run(2)
	left, err := filepath.Glob(n.WAL + "*")
	require.NoError(t, err)
	require.Equal(t, []string{n.WAL, n.WAL + ".001", n.WAL + ".CORRUPTED"}, left)
}
