package node

import (
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
)

// fillableDisk reports the free space that a test gives it.
type fillableDisk struct {
	vfs.FS
	free atomic.Uint64
}

func (d *fillableDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load()}, nil
}

func TestANodeIsNotReadyWhileItsDiskIsFull(t *testing.T) {
	n, disk := newCluster(t).add(), &fillableDisk{FS: vfs.NewMem()}
	n.disk = disk
	disk.free.Store(1 << 30)
	n.start().awaitReady()

	disk.free.Store(0)
	require.ErrorIs(t, n.running.health.unhealthy(), store.ErrFull)
	disk.free.Store(1 << 30)
	n.awaitReady()
}
