//go:build linux

package faults

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/testpg"
)

// chaos applies faults to a network.
type chaos struct {
	t      *testing.T
	n      *livenet.Network
	random *rand.Rand
	wires  *switchboard
	// database is where the first node keeps its data, or nil.
	database *testpg.Cluster

	all, validators, nodes, relayers []string
}

// A fault begins when it is called, and returns what ends it.
type fault func() (heal func())

func chaosOf(t *testing.T, n *livenet.Network, seed uint64) *chaos {
	return &chaos{
		t: t, n: n, random: rand.New(rand.NewPCG(seed, 0)), wires: newSwitchboard(t, n.Dir),
		all: namesOf(n, ""), validators: namesOf(n, "hub-1/"), nodes: namesOf(n, "node-"), relayers: namesOf(n, "relayer"),
	}
}

// newChaos puts the switchboard in front of every listener that the processes use
// to reach each other. It leaves the services stopped.
func newChaos(t *testing.T, n *livenet.Network, seed uint64) *chaos {
	c := chaosOf(t, n, seed)
	chains := slices.DeleteFunc(slices.Clone(c.all), func(name string) bool { return slices.Contains(c.services(), name) })
	for _, name := range slices.Concat(c.services(), chains) {
		n.Terminate(name)
	}
	for id, info := range n.Chains {
		for i, v := range info.Validators {
			name, config := fmt.Sprintf("%s/%d", id, i), filepath.Join(v.Home, "config")
			c.interpose(name, filepath.Join(config, "config.toml"), v.Peer)
			c.interpose(name, filepath.Join(config, "config.toml"), v.RPC)
			c.interpose(name, filepath.Join(config, "app.toml"), v.GRPC)
		}
	}
	c.interposeNodes()
	restart(t, n, chains...)
	return c
}

func (c *chaos) services() []string { return slices.Concat(c.nodes, c.relayers, []string{"gateway"}) }

// interpose has the switchboard take over an address, which a process that is not running has in file.
func (c *chaos) interpose(name, file, address string) {
	address, hidden := address[strings.Index(address, "127.0.0.1"):], c.n.FreeAddress()
	livenet.Replace(c.t, file, regexp.QuoteMeta(address), hidden)
	c.wires.forward(address, hidden, name)
}

func (c *chaos) interposeNodes() {
	for _, node := range c.n.Nodes {
		name := fmt.Sprint("node-", node.ID)
		c.interpose(name, c.n.ConfigFile(name), node.URL)
	}
}

func restart(t *testing.T, n *livenet.Network, names ...string) {
	var group errgroup.Group
	for _, name := range names {
		group.Go(func() error {
			_, err := networks.Restart(t.Context(), n.Dir, name)
			return err
		})
	}
	require.NoError(t, group.Wait())
}

// playEveryFault applies each kind of fault once, in a random order. A fault on
// the chains and one on the services overlap, and half of the pairs come at a distance.
func (c *chaos) playEveryFault() {
	zone := pick(c.random, []string{"east-1/0", "west-1/0"})
	onChains := []fault{
		c.kill(c.some(c.validators, 1)...),
		c.killInLargeCommit(c.random.IntN(len(c.validators))),
		c.kill(zone),
		c.pause(pick(c.random, append(slices.Clone(c.validators), zone))),
		c.kill(c.some(c.relayers, 1+c.random.IntN(2))...),
		// Two on each side, so that neither can make a block.
		c.partition(slices.Concat(c.some(c.validators, 2), c.some(c.relayers, 1), c.some(c.nodes, 1))...),
		c.staleValidator(pick(c.random, c.validators)),
	}
	onServices := []fault{
		c.kill(c.some(append(slices.Clone(c.nodes), "gateway"), 2)...),
		// No peer survives to hand back what a node failed to keep.
		c.kill(c.nodes...),
		c.pause(c.some(c.nodes, 1)...),
		c.fillDisk(pick(c.random, c.nodes[1:])), // the first may have no store on its disk
		c.partition(c.some(c.nodes, 1)...),
		c.kill("gateway"),
		c.failOver(),
	}
	for _, faults := range [][]fault{onChains, onServices} {
		c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	}
	// It needs a working chain to show that others get through, so it comes alone.
	c.floodMempool()
	for i := range onChains {
		healLinks := func() {}
		if c.random.IntN(2) == 0 {
			healLinks = c.slowLinks()
		}
		healChains, healServices := onChains[i](), onServices[i]()
		c.linger(2*time.Second, 5*time.Second)
		healChains()
		healServices()
		c.requireAllRunning()
		c.linger(time.Second, 2*time.Second)
		healLinks()
	}
}

func (c *chaos) linger(least, most time.Duration) {
	time.Sleep(least + time.Duration(c.random.Int64N(int64(most-least))))
}

func (c *chaos) some(names []string, count int) []string {
	var chosen []string
	for _, i := range c.random.Perm(len(names))[:count] {
		chosen = append(chosen, names[i])
	}
	return chosen
}

// requireAllRunning fails if a process has died of anything but a fault.
func (c *chaos) requireAllRunning() {
	for _, name := range c.all {
		c.n.PID(name)
	}
}

func (c *chaos) kill(names ...string) fault {
	return func() func() {
		c.t.Log("kill", names)
		for _, name := range names {
			require.NoError(c.t, unix.Kill(c.n.PID(name), unix.SIGKILL))
		}
		return func() { restart(c.t, c.n, names...) }
	}
}

func (c *chaos) pause(names ...string) fault {
	each := func(do func(string)) {
		for _, name := range names {
			do(name)
		}
	}
	return func() func() {
		c.t.Log("pause", names)
		each(c.n.Pause)
		return func() { each(c.n.Continue) }
	}
}

// partition cuts the named processes off from the rest. Their connections
// either go silent or are reset.
func (c *chaos) partition(names ...string) fault {
	reset := c.random.IntN(2) == 0
	return func() func() {
		c.t.Log("cut off", names, "with resets:", reset)
		return c.wires.cut(names, reset)
	}
}

// fillDisk makes every write of a node to any file fail, as on a full disk. It
// does so with a file size limit of zero, which needs no privilege and no mount.
// The node may stop; it must not acknowledge what it could not keep.
func (c *chaos) fillDisk(name string) fault {
	return func() func() {
		c.t.Log("fill the disk of", name)
		require.NoError(c.t, unix.Prlimit(c.n.PID(name), unix.RLIMIT_FSIZE, &unix.Rlimit{}, nil))
		return func() { restart(c.t, c.n, name) }
	}
}

// staleValidator cuts a validator off from its chain, while the services still reach it.
func (c *chaos) staleValidator(name string) fault {
	return func() func() {
		c.t.Log("let", name, "go stale")
		return c.wires.cut([]string{name}, false, c.services()...)
	}
}

// failOver kills the primary of the first node's database, and promotes its
// synchronous standby. That may have been frozen, so that commits were waiting for it.
func (c *chaos) failOver() fault {
	stall := c.random.IntN(2) == 0
	return func() func() {
		if c.database == nil {
			return func() {}
		}
		c.t.Log("fail over to the standby, after a stall:", stall)
		if stall {
			c.database.Standby.Freeze()
			return c.database.Failover
		}
		c.database.Failover()
		return func() {}
	}
}
