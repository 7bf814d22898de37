//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/testutil/livenet"
)

const (
	chatTopology = `
	[[chain]]
	id = "hub-1"
	denom = "umsv"
	[broadcast]
	chain = "hub-1"
	nodes = 3
	[gateway]
	enabled = true
	[payer]
	charging = true`

	sdkSuite = "../interop/xmtp"
	skewFile = "clock-skew"
)

// TestChatUnderFaults has the unmodified XMTP SDK read a busy group on every node
// and on the gateway, there by both of its APIs. It takes the same variables as TestFaults.
func TestChatUnderFaults(t *testing.T) {
	if os.Getenv("MISSIVE_SDK_TESTS") == "" {
		t.Skip("run `npm ci` in tests/interop/xmtp, and set MISSIVE_SDK_TESTS=1")
	}
	binary := livenet.Build(t, "-X github.com/missive-zone/missive/services/node.skewFile="+skewFile)
	eachSeed(t, func(t *testing.T, seed uint64, duration time.Duration) {
		n := livenet.StartWith(t, binary, chatTopology)
		c := chaosOf(t, n, seed)
		for _, name := range c.nodes {
			n.Terminate(name)
		}
		c.interposeNodes()
		restart(t, n, c.nodes...)
		group := livenet.BackgroundProgram(t, "env", "MISSIVED="+binary, "MISSIVE_DIR="+n.Dir, "node", filepath.Join(sdkSuite, "faults", "chatter.mjs"))
		awaitRounds(t, group)

		for began := time.Now(); ; {
			for _, f := range c.chatFaults() {
				heal := f()
				c.linger(4*time.Second, 7*time.Second)
				heal()
				c.requireAllRunning()
				awaitRounds(t, group)
			}
			if time.Since(began) >= duration {
				break
			}
		}
		require.NoError(t, group.Signal(syscall.SIGUSR2))
		require.NoError(t, group.Err())
		t.Log(group.Output()[strings.LastIndex(group.Output(), "\nok ")+1:])

		// No node is reported, and all end with the same logs.
		l := &load{t: t, n: n}
		livenet.Eventually(t, l.checkEnvelopes)
		livenet.Eventually(t, l.checkNoSafetyReport)
	})
}

// awaitRounds waits until all that the group does has succeeded again.
func awaitRounds(t *testing.T, group *networks.Child) {
	rounds := func() int { return strings.Count(group.Output(), "\nround ") }
	before := rounds()
	livenet.Eventually(t, func(context.Context) error {
		select {
		case <-group.Done():
			t.Fatal("the group has ended: ", group.Err())
		default:
		}
		if rounds() == before {
			return errors.New("the group makes no progress")
		}
		return nil
	})
}

// chatFaults returns each kind of fault once, in a random order. They come one
// at a time, as the promises hold while a majority of the nodes is sound.
func (c *chaos) chatFaults() []fault {
	halt := pick(c.random, []func(...string) fault{c.kill, c.pause})
	faults := []fault{
		c.kill(c.some(append(slices.Clone(c.nodes), "gateway"), 2)...),
		c.pause(pick(c.random, append(slices.Clone(c.nodes), "gateway"))),
		c.partition(c.some(c.nodes, 1)...),
		halt(c.validators...),
		c.returnAlone(pick(c.random, c.nodes)),
		c.loseDisk,
		c.strandMessages,
		c.loseGatewayStore,
		c.setClock(20 * time.Second),
		c.setClock(pick(c.random, []time.Duration{-20 * time.Second, -2 * time.Hour, 24 * time.Hour})),
	}
	c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

// originator returns the node whose log is growing: the one that is given the group's messages.
func (c *chaos) originator() (name string) {
	conn, err := broadcast.Dial(c.n.Gateway, nil)
	require.NoError(c.t, err)
	defer conn.Close()
	var first map[uint32]uint64
	livenet.Eventually(c.t, func(ctx context.Context) error {
		response, err := metadataapi.NewMetadataApiClient(conn).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{})
		if err != nil {
			return err
		}
		cursor := response.GetLatestSync().GetNodeIdToSequenceId()
		if first == nil {
			first = cursor
		}
		for _, node := range c.n.Nodes {
			// A guest's key package and welcome go to any node.
			if cursor[node.ID] > first[node.ID]+3 {
				name = fmt.Sprint("node-", node.ID)
				return nil
			}
		}
		return errors.New("no log grows")
	})
	return name
}

// returnAlone kills a node, which hears from the chain well before its peers when it is back.
func (c *chaos) returnAlone(name string) fault {
	return func() func() {
		start := c.kill(name)()
		return func() {
			time.AfterFunc(4*time.Second, c.wires.cut([]string{name}, false))
			start()
		}
	}
}

// strandMessages silently leaves the group's node with the gateway alone, so that it signs what it confirms late.
func (c *chaos) strandMessages() func() {
	return c.wires.cut([]string{c.originator()}, false, "gateway")
}

// loseDisk leaves the group's node with the gateway alone, and then wipes it.
func (c *chaos) loseDisk() func() {
	name := c.originator()
	c.t.Log("cut off, and then wipe", name)
	reconnect := c.wires.cut([]string{name}, true, "gateway")
	return func() {
		c.n.Kill(name)
		require.NoError(c.t, os.RemoveAll(filepath.Join(c.n.Dir, "services", name, "data")))
		reconnect()
		restart(c.t, c.n, name)
	}
}

// loseGatewayStore takes away the order that the v3 API's clients have their cursors in.
func (c *chaos) loseGatewayStore() func() {
	c.t.Log("wipe the gateway")
	start := c.kill("gateway")()
	require.NoError(c.t, os.RemoveAll(filepath.Join(c.n.Dir, "services", "gateway", "data")))
	return start
}

// setClock moves the clock of the group's node.
func (c *chaos) setClock(skew time.Duration) fault {
	return func() func() {
		name := c.originator()
		c.t.Log("move the clock of", name, "by", skew)
		file := filepath.Join(c.n.Dir, "services", name, skewFile)
		require.NoError(c.t, os.WriteFile(file, []byte(skew.String()), 0o600))
		return func() { require.NoError(c.t, os.Remove(file)) }
	}
}
