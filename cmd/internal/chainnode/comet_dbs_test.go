package chainnode

import (
	"sync"
	"testing"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/store"
	"github.com/stretchr/testify/require"
)

func TestAReaderThatOutlivesTheNodeEndsQuietly(t *testing.T) {
	dbs := &cometDBs{config: cmtconfig.DefaultConfig().SetRoot(t.TempDir())}
	db, err := dbs.open("blockstore")
	require.NoError(t, err)
	blocks := store.NewBlockStore(db)
	read := func() (answered bool, panicked any) {
		var gossip sync.WaitGroup
		gossip.Go(func() {
			defer func() { panicked = recover() }()
			blocks.LoadSeenCommit(1)
			answered = true
		})
		gossip.Wait()
		return answered, panicked
	}

	require.NoError(t, blocks.Close())
	answered, _ := read()
	require.True(t, answered, "CometBFT's own Close leaves it open")

	dbs.close()
	answered, panicked := read()
	require.Nil(t, panicked)
	require.False(t, answered, "a closed store must not pass for an empty one")
}
