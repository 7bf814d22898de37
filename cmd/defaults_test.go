package cmd

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	cmtdb "github.com/cometbft/cometbft-db"
	blockindex "github.com/cometbft/cometbft/state/indexer/block/kv"
	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/internal/cadence"
)

func TestANewHomePrunesAndOffersSnapshots(t *testing.T) {
	text, err := os.ReadFile(newHome(t).path("config", "app.toml"))
	require.NoError(t, err)
	var settings struct {
		Pruning   string
		Blocks    int64 `toml:"min-retain-blocks"`
		Snapshots struct {
			Interval int64 `toml:"snapshot-interval"`
		} `toml:"state-sync"`
	}
	require.NoError(t, toml.Unmarshal(text, &settings))
	require.Equal(t, "custom", settings.Pruning)
	require.Positive(t, settings.Snapshots.Interval)
	trusting := 14 * 24 * time.Hour
	require.GreaterOrEqual(t, time.Duration(settings.Blocks)*app.DefaultCometConfig().Consensus.TimeoutCommit, trusting)
}

func TestANewHomeIdlesForAsLongAsItMay(t *testing.T) {
	consensus := app.DefaultCometConfig().Consensus
	require.Equal(t, cadence.MaxIdle*consensus.TimeoutCommit, consensus.CreateEmptyBlocksInterval)
}

func TestICS20TimesOutByTimeAlone(t *testing.T) {
	transfer, _, err := wholeTree(t).Find([]string{"tx", "ibc-transfer", "transfer"})
	require.NoError(t, err)
	require.Equal(t, "0-0", transfer.Flag("packet-timeout-height").Value.String())
	require.Equal(t, fmt.Sprint((10 * time.Minute).Nanoseconds()), transfer.Flag("packet-timeout-timestamp").Value.String())
}

func TestAPrunedNodeDropsOldHeadersAndItsIndex(t *testing.T) {
	h := newValidator(t)
	h.replace("genesis.json", `"max_age_num_blocks": "\d+"`, `"max_age_num_blocks": "10"`)
	h.replace("genesis.json", `"max_age_duration": "\d+"`, `"max_age_duration": "1000000000"`)
	h.set("config.toml", "timeout_commit", `"5ms"`)
	h.set("app.toml", "snapshot-interval", "0")
	n := h.start("--min-retain-blocks=10")
	n.reach(3)
	// Evidence expires, and then the node sweeps twice.
	time.Sleep(time.Second)
	n.reach(n.reach(0) + 130)
	n.stop()
	require.NotContains(t, n.log.String(), "failed to prune")

	for name, key := range map[string]string{"blockstore": "H:3", "state": "validatorsKey:3"} {
		db, err := cmtdb.NewGoLevelDB(name, h.path("data"))
		require.NoError(t, err)
		kept, err := db.Has([]byte(key))
		require.NoError(t, errors.Join(err, db.Close()))
		require.False(t, kept, key)
	}
	index, err := cmtdb.NewGoLevelDB("tx_index", h.path("data"))
	require.NoError(t, err)
	kept, err := blockindex.New(cmtdb.NewPrefixDB(index, []byte("block_events"))).Has(3)
	require.NoError(t, errors.Join(err, index.Close()))
	require.False(t, kept)

	n = h.start("--min-retain-blocks=10")
	n.reach(n.reach(0) + 20)
}
