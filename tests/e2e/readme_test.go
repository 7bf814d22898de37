package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
)

func TestReadmeCommands(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	require.NoError(t, err)
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(readme), -1)
	require.Len(t, blocks, 2, "the first block starts the network and the second uses it")

	// What `make localnet` leaves in a checkout.
	n, checkout := livenet.Start(t, "default"), t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(checkout, "build"), 0o755))
	require.NoError(t, os.Symlink(livenet.Binary(t), filepath.Join(checkout, "build", "missived")))
	require.NoError(t, os.Symlink(n.Dir, filepath.Join(checkout, ".localnet")))

	output, err := networks.Exec(t.Context(), "bash", "-euc", `cd "$0"`+"\n"+blocks[1][1], checkout)
	require.NoError(t, err, output)
	require.Contains(t, output, "Every result was as expected.")
	require.EqualValues(t, 30, bankBalance(t, n, "west-1", "bob", "uwink"))
}
