package node

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

func (n *testNode) awaitRefusal(text string) {
	n.Helper()
	n.eventually(func() bool { return strings.Contains(fmt.Sprint(n.notReady()), text) }, "node %d never said %q", n.id, text)
}

// backUp copies the node's disk between a stop and a start.
func (n *testNode) backUp() vfs.FS {
	n.stop()
	backup := vfs.NewMem()
	payloads.Must(vfs.Clone(n.disk, backup, "data", "data"))
	n.start().awaitReady()
	return backup
}

func TestNodeThatLostItsDiskRecoversItsLogBeforeItOriginates(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.timing.newcomer = 0
	nodes := c.startNodes(3)
	lost, behind, ahead := nodes[0], nodes[1], nodes[2]
	first := message()
	lost.publish(first)
	behind.await(envelope.Cursor{100: 1})
	behind.stop()
	lost.publish(messages(2)...)
	ahead.await(envelope.Cursor{100: 3})
	lost.stop()
	ahead.stop()

	lost.disk = vfs.NewMem()
	behind.start()
	lost.start().await(envelope.Cursor{100: 1})
	lost.awaitRefusal("waits for nodes [300]")
	requireStatus(t, lost.tryPublish(message()), codes.Unavailable, "recovering its log")
	// A restart half way must not pass for a finished recovery.
	lost.stop()
	lost.start()
	lost.awaitRefusal("waits for nodes [300]")

	ahead.start()
	require.Equal(t, []string{"100:1", "100:4"}, ids(lost.awaitReady().publish(first, message())))
	for _, n := range nodes {
		n.await(envelope.Cursor{100: 4})
		require.Equal(t, lost.log(100), n.log(100))
		require.Zero(t, n.faults())
	}

	ahead.stop()
	lost.stop()
	lost.disk, lost.cfg.RecoverWithout = vfs.NewMem(), []uint32{ahead.id}
	require.Equal(t, []string{"100:5"}, ids(lost.start().awaitReady().publish(message())))
}

func TestNodeRestoredFromABackupRecoversTheRestOfItsLog(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := c.startNodes(2)
	n := nodes[0]
	n.publish(message())
	backup := n.backUp()
	n.publish(message())
	nodes[1].await(envelope.Cursor{100: 2})
	n.stop()
	n.disk = backup
	require.Equal(t, []string{"100:3"}, ids(n.start().awaitReady().publish(message())))
}

func TestNewNodeDoesNotWaitForEverOnADeadPeer(t *testing.T) {
	c := newCluster(t)
	c.startNodes(3)[1].stop()
	c.timing.newcomer = 200 * time.Millisecond
	require.Equal(t, []string{"400:1"}, ids(c.add().start().awaitReady().publish(message())))
}

func TestBackupWaitsForThePeerThatHoldsTheRest(t *testing.T) {
	for _, restored := range []bool{false, true} {
		t.Run(fmt.Sprint("restored=", restored), func(t *testing.T) {
			c := newCluster(t).withoutCrossChecks()
			nodes := c.startNodes(3)
			n, behind, ahead := nodes[0], nodes[1], nodes[2]
			backup := n.backUp()
			behind.stop()
			n.publish(message())
			ahead.await(envelope.Cursor{100: 1})
			n.stop()
			ahead.stop()

			// Unless it is told, the node waits only while no peer at all answers.
			c.timing.newcomer = patience
			if n.disk, n.cfg.Restored = backup, restored; restored {
				behind.start()
			}
			n.start().awaitRefusal("300]")
			require.Never(t, func() bool { return n.notReady() == nil }, 300*time.Millisecond, 10*time.Millisecond)
			ahead.start()
			n.await(envelope.Cursor{100: 1})
			if !restored {
				n.awaitRefusal("waits for nodes [200]")
				behind.start()
			}
			require.Equal(t, []string{"100:2"}, ids(n.awaitReady().publish(message())))
		})
	}
}

func TestRunningNodeThatFindsMoreOfItsLogAsksEveryPeerAgain(t *testing.T) {
	c := newCluster(t)
	witness, peer, n := c.addImpostor(), c.add().start(), c.add().start().awaitReady()
	peer.stop()
	witness.hold((&impostor{id: n.id, key: n.key}).sign(1))
	n.awaitRefusal("waits for nodes [200]")
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "recovering its log")
	peer.start()
	require.Equal(t, []string{"300:2"}, ids(n.awaitReady().publish(message())))
}

func TestRecoveryAsksAgainForWhatAPeerHadNotStoredYet(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	witness, n := c.addImpostor(), c.add()
	former := &impostor{id: n.id, key: n.key}
	witness.hold(former.sign(1))
	witness.with(func() { witness.arriving = []*envelope.Originator{former.sign(2)} })
	require.Equal(t, []string{"200:3"}, ids(n.start().awaitReady().publish(message())))
}

func TestTwoNodesThatLostTheirDisksDoNotTakeEachOtherForProof(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := c.startNodes(3)
	c.commit("the network is in use")
	nodes[0].publish(message())
	nodes[2].await(envelope.Cursor{100: 1})
	for _, n := range nodes {
		n.stop()
	}
	c.timing.newcomer = 0
	nodes[0].disk, nodes[1].disk = vfs.NewMem(), vfs.NewMem()
	nodes[1].start()
	nodes[0].start().awaitRefusal("waits for nodes [300]")
	nodes[2].start()
	require.Equal(t, []string{"100:2"}, ids(nodes[0].awaitReady().publish(message())))
}

func TestNodeNeverOriginatesBelowWhatTheChainHasSettled(t *testing.T) {
	c := newCluster(t)
	n := c.add()
	report := payertypes.Report{Originator: n.id, FirstSequence: 1, LastSequence: 7, Traffic: payertypes.NewTraffic(fee.Traffic{})}
	signature := payloads.Must(payertypes.SignReport(n.id, n.key, report.Digest(testChainID)))
	require.NoError(t, c.deliver(&payertypes.MsgSettle{Submitter: testchain.Admin.String(), Report: report, Signatures: []payertypes.NodeSignature{signature}}, nil))
	n.start().awaitRefusal("signed its log up to 7, but has found it only up to 0")
}

// lagging is a database that can fail over to a replica which lacks the last envelope of one log.
type lagging struct {
	store.Indexed
	log        uint32
	failedOver atomic.Bool
}

func (l *lagging) Heads(ctx context.Context) (map[uint32]store.Head, error) {
	heads, err := l.Indexed.Heads(ctx)
	if err == nil && l.failedOver.Load() {
		heads[l.log] = store.Head{Sequence: heads[l.log].Sequence - 1}
	}
	return heads, err
}

func (l *lagging) Originate(ctx context.Context, originator uint32, build store.BuildFunc) error {
	return l.Indexed.Originate(ctx, originator, func(head store.Head) ([]store.Envelope, error) {
		if originator == l.log && l.failedOver.Load() {
			head.Sequence--
		}
		return build(head)
	})
}

func TestNodeStopsWhenItsStoreGoesBack(t *testing.T) {
	for _, log := range []uint32{100, 200} {
		t.Run(fmt.Sprint("log of ", log), func(t *testing.T) {
			c := newCluster(t).withoutCrossChecks()
			c.setCopies(1) // The peer's last publish is one that the node fails to copy.
			n, peer, database := c.add(), c.add(), &lagging{log: log}
			n.wrap = func(s store.Indexed) store.Indexed { database.Indexed = s; return database }
			c.startAll([]*testNode{n, peer})
			peer.publish(message())
			n.publish(message())
			n.await(envelope.Cursor{200: 1})

			database.failedOver.Store(true)
			if log == n.id {
				requireStatus(t, n.tryPublish(message()), codes.Unavailable, "store failed")
			} else {
				peer.publish(message())
			}
			require.ErrorContains(t, <-n.ended, fmt.Sprintf("originator %d went back from 1 to 0", log))
			require.Zero(t, n.faults())
			require.Equal(t, "1", string(payloads.Must(database.Get(t.Context(), keyLost))))
			require.Equal(t, "false", string(payloads.Must(database.Get(t.Context(), keyRecovered))))
		})
	}
}

// raced is a database on which another server takes each payer envelope just after this one has looked for it.
type raced struct {
	store.Indexed
	rival func()
}

func (r *raced) Originate(context.Context, uint32, store.BuildFunc) error {
	r.rival()
	return store.ErrRepeated
}

func TestCopyThatAnotherServerTookFirstGetsItsResult(t *testing.T) {
	n, client := newCluster(t).add(), message()
	first := payloads.Originated(n.key, envelope.Header{NodeID: n.id, SequenceID: 1, TimeNS: time.Now().UnixNano()}, client)
	n.wrap = func(s store.Indexed) store.Indexed {
		return &raced{Indexed: s, rival: func() {
			payer := crypto.PubkeyToAddress(payerKey.PublicKey)
			row := follower.Stored(first.Header, &first.Payer, payer, first.Bytes)
			row.Digest = follower.DigestOf(payer, client)
			assert.NoError(t, s.Append(t.Context(), []store.Envelope{row}))
		}}
	}
	require.Equal(t, first.Bytes, n.start().awaitReady().publish(client)[0].Bytes)
}
