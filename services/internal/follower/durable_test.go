package follower

import (
	"bytes"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestWhatATimelineReleasesOutlivesAPowerCut(t *testing.T) {
	message := payloads.Message(group, []byte("hello"), nil)
	for name, last := range map[string][]byte{
		"a row":                     payloads.Message(group, []byte("goodbye"), nil),
		"a repeat, which gets none": message,
	} {
		t.Run(name, func(t *testing.T) {
			fs := vfs.NewStrictMem()
			open := func() *pebblestore.Store {
				return payloads.Must(pebblestore.Open("/data", pebblestore.Options{FS: fs, CacheBytes: 1 << 20}))
			}
			s := open()
			r := &timelineRig{rig: newRig(t, s), served: envelope.Cursor{}}
			r.edit = func(cfg *Config) {
				cfg.Announce = func(all []store.Envelope, _ bool) { fs.SetIgnoreSyncs(EndOf(all)[100] == 2) }
			}
			r.open().originate(r.origin, message)
			r.originate(r.origin, last)
			r.stop()
			require.NoError(t, s.Close())
			fs.ResetToSyncedState()
			fs.SetIgnoreSyncs(false)

			s = open()
			defer s.Close()
			require.EqualValues(t, 2, payloads.Must(s.Heads(t.Context()))[100].Sequence)
		})
	}
}

func TestTimelineReleasesNothingAfterAFailedSync(t *testing.T) {
	fs := &badDisk{FS: vfs.NewMem()}
	s := payloads.Must(pebblestore.Open("data", pebblestore.Options{FS: fs, CacheBytes: 1 << 20}))
	// The rig would expect the store to close without an error.
	r := &timelineRig{rig: newRig(t, embedded()), edit: func(cfg *Config) { cfg.Timing.Registry = time.Second }, served: envelope.Cursor{}}
	r.store = s
	t.Cleanup(func() { _ = s.Close() })
	r.open().say(group, "kept")
	given, _ := r.Timeline.Watch()

	fs.failOn.Store(&keyTimeline)
	r.show(envelope.Cursor{100: 2}, r.sign(1)...)
	require.Eventually(t, func() bool { return r.Timeline.Failing() != nil }, patience, time.Millisecond)
	// The second try finds the first one's rows in memory.
	require.False(t, r.ForClients.Progress().Await(t.Context(), envelope.Cursor{100: 2}, 2*time.Second))
	last, _ := r.Timeline.Watch()
	require.Equal(t, given, last)
	require.Error(t, r.Timeline.Failing())
}

// badDisk fails every sync of the write-ahead log, once some bytes have been written to that.
type badDisk struct {
	vfs.FS
	failOn atomic.Pointer[[]byte]
	failed atomic.Bool
}

func (d *badDisk) Create(name string) (vfs.File, error) {
	file, err := d.FS.Create(name)
	if err != nil || !strings.HasSuffix(name, ".log") {
		return file, err
	}
	return badLog{file, d}, nil
}

type badLog struct {
	vfs.File
	disk *badDisk
}

func (l badLog) Write(p []byte) (int, error) {
	if mark := l.disk.failOn.Load(); mark != nil && bytes.Contains(p, *mark) {
		l.disk.failed.Store(true)
	}
	return l.File.Write(p)
}

func (l badLog) SyncData() error {
	if l.disk.failed.Load() {
		return syscall.EIO
	}
	return l.File.SyncData()
}
