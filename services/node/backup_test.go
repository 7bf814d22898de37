package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/internal/archive"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testpg"
)

// onDisk gives the node a key file and a new, real folder.
func (n *testNode) onDisk() *testNode {
	dir := n.TempDir()
	n.disk, n.cfg.Storage.Dir, n.cfg.KeyFile = vfs.Default, filepath.Join(dir, "data"), filepath.Join(dir, "key")
	require.NoError(n, service.WriteKey(n.cfg.KeyFile, crypto.FromECDSA(n.key)))
	return n
}

func (n *testNode) backUpToFile() string {
	path := filepath.Join(n.TempDir(), "backup")
	_, err := Backup(n.Context(), n.cfg, path)
	require.NoError(n, err)
	return path
}

func TestBackupOfARunningNodeRestoresIt(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := []*testNode{c.add().onDisk(), c.add(), c.add(), c.add(), c.add()}
	c.startAll(nodes)
	n, clients := nodes[0], messages(3)
	n.publish(clients...)
	n.publish(payloads.Commit(group, nil, nil))
	path := n.backUpToFile()
	require.NoDirExists(t, filepath.Join(n.cfg.Storage.Dir, "snapshot"))
	_, err := Backup(t.Context(), n.cfg, path)
	require.ErrorContains(t, err, "never replaces")
	_, err = Restore(t.Context(), n.cfg, path)
	require.ErrorContains(t, err, "in use")
	n.publish(message())
	before := n.topic(group)
	n.stop()
	_, err = Restore(t.Context(), n.cfg, path)
	require.ErrorContains(t, err, "not empty")

	require.Equal(t, 4, payloads.Must(Restore(t.Context(), n.onDisk().cfg, path)))
	// An unmarked store would make do with three of its four peers.
	nodes[4].stop()
	n.start().await(envelope.Cursor{0: 1, 100: 4})
	c.eventually(func() bool { return strings.Contains(fmt.Sprint(n.notReady()), "waits for nodes [500]") })
	nodes[4].start()
	require.Equal(t, before, n.awaitReady().topic(group))
	require.Equal(t, []string{"100:2", "100:5"}, ids(n.publish(clients[1], message())), "repeats are still known")
}

// failingWrites stores envelopes, and then fails.
type failingWrites struct{ store.Store }

func (f failingWrites) Append(ctx context.Context, envelopes []store.Envelope) error {
	return errors.Join(f.Store.Append(ctx, envelopes), store.ErrFull)
}

func TestRestoreTakesOnlyAWholeBackupOfThisNode(t *testing.T) {
	c := newCluster(t)
	n := c.add().onDisk().start().awaitReady()
	n.publish(messages(2)...)
	n.stop()
	path := n.backUpToFile()
	whole := payloads.Must(os.ReadFile(path))

	n.onDisk()
	_, err := Backup(t.Context(), n.cfg, path+"2")
	require.ErrorContains(t, err, "holds no store")
	flipped := append([]byte{}, whole...)
	flipped[len(flipped)/2] ^= 1
	for content, want := range map[string]string{
		"": "not a backup", "key_file = 'node.key', and so on": "not a backup", "missive node backup 2\n": "newer release",
		string(whole[:25]): "cut short", string(whole[:len(whole)-1]): "cut short", string(flipped): "damaged",
	} {
		require.NoError(t, os.WriteFile(path+".bad", []byte(content), 0o600))
		_, err := Restore(t.Context(), n.cfg, path+".bad")
		require.ErrorContains(t, err, want)
	}
	stranger := c.newTestNode(0, payloads.Key("stranger"), nil).onDisk()
	_, err = Restore(t.Context(), stranger.cfg, path)
	require.ErrorContains(t, err, "node 100's")
	require.NoDirExists(t, n.cfg.Storage.Dir)
	require.NoDirExists(t, stranger.cfg.Storage.Dir)

	file := payloads.Must(os.Open(path))
	defer file.Close()
	s := n.open()
	_, err = restore(t.Context(), failingWrites{s}, payloads.Must(archive.Open(file, int64(len(whole)))))
	require.ErrorIs(t, err, store.ErrFull)
	require.NoError(t, s.Close())
	require.ErrorContains(t, n.try(), "only a part of a backup")
	require.Equal(t, 2, payloads.Must(Restore(t.Context(), n.cfg, path)))
	require.Equal(t, []string{"100:3"}, ids(n.start().awaitReady().publish(message())))
}

func TestBackupMovesANodeToPostgresAndBack(t *testing.T) {
	url := testpg.NewDatabase(t)
	c := newCluster(t)
	c.timing.Prune = 20 * time.Millisecond
	n := c.add().onDisk().start().awaitReady()
	clients := n.plant(retention+2*day, retention+day, day)
	c.eventually(func() bool { return len(n.log(n.id)) == 2 })
	before, path := n.topic(group), n.backUpToFile()
	n.stop()

	n.cfg.Storage.Postgres = url
	require.Equal(t, 2, payloads.Must(Restore(t.Context(), n.cfg, path)))
	path = n.backUpToFile()
	n.cfg.Storage.Postgres = ""
	require.Equal(t, 2, payloads.Must(Restore(t.Context(), n.onDisk().cfg, path)))
	require.Equal(t, before, n.start().awaitReady().topic(group))
	requireStatus(t, n.tryPublish(clients[0]), codes.AlreadyExists, "has expired")
}

func TestNodeRemovesTheSnapshotOfABackupThatWasKilled(t *testing.T) {
	c := newCluster(t)
	n := c.add().onDisk().start()
	left := filepath.Join(n.cfg.Storage.Dir, "snapshot")
	require.NoError(t, os.Mkdir(left, 0o700))
	c.eventually(func() bool {
		_, err := os.Stat(left)
		return errors.Is(err, os.ErrNotExist)
	})
}
