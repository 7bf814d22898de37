//go:build linux

package faults

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// killLauncher ends a launcher with SIGKILL, and waits until the kernel has ended its children too.
func killLauncher(t *testing.T, launcher *networks.Child, dir string) {
	require.NoError(t, launcher.Signal(syscall.SIGKILL))
	<-launcher.Done()
	livenet.Eventually(t, func(context.Context) error {
		commands, err := filepath.Glob("/proc/[0-9]*/task/*/cmdline")
		for _, file := range commands {
			if text, _ := os.ReadFile(file); strings.Contains(string(text), dir+"/") {
				return fmt.Errorf("%q still runs", text)
			}
		}
		return err
	})
}

func TestAReleasedFolderIsUpgradedWhole(t *testing.T) {
	livenet.Slow(t)
	released, current := livenet.Released(t), livenet.Binary(t)
	n := livenet.StartWith(t, released, "extends = 'four-validators'\ndashboard = false")
	l := startLoad(t, n, 1)
	l.awaitProgress()

	// The first validator misses blocks with transfers in them, and the network dies with packets in flight.
	n.Kill("hub-1/0")
	recipient := sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, payloads.Random(20))
	livenet.Run(t, "tx", "credit", "send", "east-1", recipient, "1umsv", "--from", "admin", "--home", n.Chains["hub-1"].Validators[1].Home, "-y")
	l.mu.Lock()
	l.transfers[recipient] = true
	l.mu.Unlock()
	n.Kill("hub-1/1")
	killLauncher(t, n.Launcher(), n.Dir)

	// The upgrade is killed while it copies, and later and later from then on.
	heights := map[string]int64{}
	for _, delay := range []time.Duration{0, 3, 10, 30, 100, 1000, 3000} {
		launcher, err := networks.StartChild(filepath.Join(n.Dir, "launcher.log"), current, "localnet", "start", "--dir", n.Dir)
		require.NoError(t, err)
		t.Cleanup(func() { launcher.Stop(time.Minute) })
		for deadline := time.Now().Add(livenet.Patience); !regexp.MustCompile("Upgrading|Starting").MatchString(launcher.Output()); time.Sleep(time.Millisecond) {
			require.True(t, time.Now().Before(deadline) && !strings.Contains(launcher.Output(), "Error"), launcher.Output())
		}
		time.Sleep(delay * time.Millisecond)
		killLauncher(t, launcher, n.Dir)
	}
	_, err := networks.Exec(t.Context(), released, "localnet", "start", "--dir", n.Dir)
	require.ErrorContains(t, err, "upgrade missived")

	n.SetBinary(current)
	require.NoError(t, n.Resume(t.Context()))
	said, err := os.ReadFile(filepath.Join(n.Dir, "launcher.log"))
	require.NoError(t, err)
	for _, match := range regexp.MustCompile(`Upgrading (\S+) at height (\d+)`).FindAllStringSubmatch(string(said), -1) {
		heights[match[1]], _ = strconv.ParseInt(match[2], 10, 64)
	}
	for id := range n.Chains {
		require.NotZero(t, heights[id], id)
		livenet.Eventually(t, func(ctx context.Context) error { return appliedAt(ctx, n.Client(id), heights[id]) })
	}

	l.awaitProgress()
	l.stop()
	l.requireChecks()
	livenet.Eventually(t, func(ctx context.Context) error { return l.checkCharged(ctx, true) })
	for _, demo := range []string{"transfer", "route", "chat", "endpoint", "oip", "token"} {
		livenet.Run(t, "demo", demo, "--dir", n.Dir)
	}
}
