//go:build linux

// Package faults puts a network under load and under seeded faults, and then
// checks that nothing was lost, repeated or made up.
package faults

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/testpg"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

func TestMain(m *testing.M) { livenet.Main(m) }

const topology = `
	extends = "four-validators"
	dashboard = false
	[relay]
	relayers = 2
	[endpoint]
	executor = false
	required_dvns = 0`

// TestFaults runs once for each seed in $MISSIVE_FAULT_SEEDS. A run applies
// every kind of fault once, and goes on until $MISSIVE_FAULT_DURATION is over.
// A seed fixes the faults, their order and their targets; timing still varies.
func TestFaults(t *testing.T) {
	livenet.Slow(t)
	eachSeed(t, run)
}

func eachSeed(t *testing.T, run func(t *testing.T, seed uint64, duration time.Duration)) {
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("MISSIVE_FAULT_DURATION"), "0s"))
	require.NoError(t, err)
	for text := range strings.FieldsSeq(cmp.Or(os.Getenv("MISSIVE_FAULT_SEEDS"), "1")) {
		seed, err := strconv.ParseUint(text, 10, 64)
		require.NoError(t, err)
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { run(t, seed, duration) })
	}
}

func run(t *testing.T, seed uint64, duration time.Duration) {
	var database *testpg.Cluster
	network := topology
	if testpg.Installed() {
		database = testpg.NewCluster(t)
		network += fmt.Sprintf("\n[broadcast]\npostgres = %q", database.URL)
	} else {
		t.Run("failover", func(t *testing.T) { t.Skip("PostgreSQL is not installed, so this run has every fault but that") })
	}
	n := livenet.Start(t, network)
	c := newChaos(t, n, seed)
	c.database = database
	full := c.startFullNode()
	l := startLoad(t, n, seed)
	c.playPoorService(full, l)

	for began := time.Now(); ; {
		c.playEveryFault()
		if time.Since(began) >= duration {
			break
		}
	}
	// The network must not just be consistent: it must work again.
	l.awaitProgress()
	livenet.Run(t, "audit", "--dir", n.Dir)
	l.stop()
	c.requireAllRunning()

	l.requireChecks()
	t.Logf("%d transfers, of which %d were refunded, and %d envelopes", l.settled, l.refunded, len(l.envelopes))
}

// TestCheckerNoticesDamage breaks on purpose what the checker looks for.
func TestCheckerNoticesDamage(t *testing.T) {
	livenet.Slow(t)
	n := livenet.Start(t, "extends = 'default'\ndashboard = false")
	l := startLoad(t, n, 1)
	l.awaitProgress()
	l.stop()
	l.requireChecks()
	notices := func(check func(context.Context) error, want string) {
		t.Helper()
		livenet.Eventually(t, func(ctx context.Context) error {
			if err := check(ctx); err == nil || !strings.Contains(err.Error(), want) {
				return fmt.Errorf("the checker does not say %q: %w", want, err)
			}
			return nil
		})
	}

	// A transfer that nobody relays has no result, and its tokens stay in escrow.
	n.Terminate("relayer")
	_, err := n.Signer("east-1", "alice").Send(t.Context(), &credittypes.MsgSend{
		Sender: n.Address("alice"), Destination: "hub-1", Recipient: n.Address("bob"), Amount: sdk.NewInt64Coin("uwink", 1),
	})
	require.NoError(t, err)
	notices(l.checkQueuesDrained, "still holds")
	notices(l.checkTransfers, "has 0 results")
	notices(l.checkSupply, "in escrow")
	l.supply = l.supply.Add(sdk.NewInt64Coin("ublink", 1))
	notices(l.checkSupply, "the supply over all chains")

	// Disks that lose acknowledged writes.
	nodes := namesOf(n, "node-")
	for _, name := range nodes {
		n.Kill(name)
		require.NoError(t, os.RemoveAll(filepath.Join(n.Dir, "services", name, "data")))
	}
	restart(t, n, nodes...)
	notices(l.checkEnvelopes, "was acknowledged")
}

// namesOf lists the processes whose names begin with prefix.
func namesOf(n *livenet.Network, prefix string) []string {
	var names []string
	for name := range n.Processes {
		if strings.HasPrefix(name, prefix) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
