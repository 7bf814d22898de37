package networks

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/consensus"
	"github.com/stretchr/testify/require"
)

func homeWith(t *testing.T, files map[string]string) string {
	home := t.TempDir()
	for name, text := range files {
		path := filepath.Join(home, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return home
}

func TestAValidatorThatIsBehindGetsItsCopyWhereItsSettingsSay(t *testing.T) {
	leader := homeWith(t, map[string]string{
		"config/config.toml":             "db_dir = 'disk'",
		"data/application.db/1":          "new state",
		"disk/blockstore.db/1":           "new blocks",
		"data/priv_validator_state.json": "the leader's",
	})
	behind := homeWith(t, map[string]string{
		"config/config.toml":             "\ufeffdb_dir = 'blocks'\r\n[consensus]\r\nwal_file = 'log/wal'\r\n",
		"data/application.db/0":          "old state",
		"blocks/blockstore.db/0":         "old blocks",
		"blocks/upgrade.tmp/new/1":       "half a copy",
		"log/wal":                        "a torn record",
		"data/priv_validator_state.json": "its own",
	})
	require.NoError(t, copyChainData(leader, behind, 9))

	for name, want := range map[string]string{
		"data/application.db/1": "new state", "blocks/blockstore.db/1": "new blocks", "data/priv_validator_state.json": "its own",
	} {
		text, err := os.ReadFile(filepath.Join(behind, name))
		require.NoError(t, err)
		require.Equal(t, want, string(text))
	}
	require.NoFileExists(t, filepath.Join(behind, "data/application.db/0"))
	require.NoFileExists(t, filepath.Join(behind, "blocks/blockstore.db/0"))
	require.NoDirExists(t, filepath.Join(behind, "blocks/upgrade.tmp"))

	log, err := consensus.NewWAL(filepath.Join(behind, "log/wal"))
	require.NoError(t, err)
	defer log.Group().Close()
	rest, found, err := log.SearchForEndHeight(9, &consensus.WALSearchOptions{})
	require.NoError(t, err)
	require.True(t, found, "its votes in the upgrade's block would not be replayed")
	require.NoError(t, rest.Close())
}
