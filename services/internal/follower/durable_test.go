package follower

import (
	"testing"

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
