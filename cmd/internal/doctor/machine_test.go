package doctor

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"
)

func TestRoomIsJudgedByWhatTheFolderHolds(t *testing.T) {
	dir := t.TempDir()
	usage, err := vfs.Default.GetDiskUsage(dir)
	require.NoError(t, err)
	if usage.AvailBytes < 2*minFree {
		t.Skip("this disk is too full for any folder")
	}
	var e exam
	e.disk(filepath.Join(dir, "not", "yet"), 0)
	e.disk(dir, 0)
	e.disk(dir, 2*usage.AvailBytes)
	// Files that are all holes take no room.
	require.NoError(t, os.Mkdir(filepath.Join(dir, "tables"), 0o700))
	for name := range 20 {
		file, err := os.Create(filepath.Join(dir, "tables", strconv.Itoa(name)))
		require.NoError(t, err)
		require.NoError(t, file.Truncate(int64(usage.AvailBytes)))
		require.NoError(t, file.Close())
	}
	e.disk(dir, 0)
	var verdicts []bool
	for _, f := range e.findings {
		verdicts = append(verdicts, f.OK)
	}
	require.Equal(t, []bool{true, true, false, false}, verdicts)
}
