package livenet

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
)

// Network is a local network that lasts as long as its test. Its methods fail
// the test on any error, so only the test's own goroutine may call them.
type Network struct {
	*networks.Spawned
	t       testing.TB
	session *networks.Session
	ports   atomic.Int32
}

// Start runs a topology, given as the name of a built-in one or as TOML text.
// If the test fails, it shows the end of each process's log.
func Start(t testing.TB, topology string) *Network {
	t.Helper()
	return StartWith(t, Binary(t), topology)
}

// StartWith is Start with another missived.
func StartWith(t testing.TB, binary, topology string) *Network {
	t.Helper()
	dir := t.TempDir()
	t.Cleanup(func() {
		if t.Failed() {
			showLogs(t, dir)
		}
	})
	if strings.Contains(topology, "=") {
		file := filepath.Join(dir, "topology.toml")
		require.NoError(t, os.WriteFile(file, []byte(topology), 0o600))
		topology = file
	}
	spawned, err := networks.SpawnFile(t.Context(), binary, dir, topology)
	require.NoError(t, err)
	t.Cleanup(func() { spawned.Close() })
	session, err := spawned.Connect()
	require.NoError(t, err)
	t.Cleanup(func() { session.Close() })
	return &Network{Spawned: spawned, t: t, session: session}
}

func showLogs(t testing.TB, dir string) {
	logs, _ := filepath.Glob(filepath.Join(dir, "logs", "*.log")) // the pattern is well formed
	for _, file := range append(logs, filepath.Join(dir, "launcher.log")) {
		if text, err := os.ReadFile(file); err == nil {
			t.Logf("%s:\n%s", filepath.Base(file), lastLines(string(text)))
		}
	}
}

func lastLines(text string) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	lines = lines[max(0, len(lines)-15):]
	for i, line := range lines {
		lines[i] = line[:min(len(line), 400)]
	}
	return strings.Join(lines, "\n")
}

// Home returns the home of a chain's first validator.
func (n *Network) Home(chainID string) string {
	n.t.Helper()
	c, err := n.Chain(chainID)
	require.NoError(n.t, err)
	return c.Home
}

// Address returns the address of an account: a user's, or a service's.
func (n *Network) Address(account string) string {
	n.t.Helper()
	key, err := n.Key(account)
	require.NoError(n.t, err)
	return chain.Address(key)
}

// Client returns the shared connection to a chain.
func (n *Network) Client(chainID string) *chain.Client {
	n.t.Helper()
	client, err := n.session.Client(chainID)
	require.NoError(n.t, err)
	return client
}

// Signer returns the shared signer of an account on a chain.
func (n *Network) Signer(chainID, account string) *chain.Signer {
	n.t.Helper()
	signer, err := n.session.Signer(chainID, account)
	require.NoError(n.t, err)
	return signer
}

// Query runs `missived query args…` on a chain, and decodes its JSON into result.
func (n *Network) Query(chainID string, result any, args ...string) {
	n.t.Helper()
	output := Run(n.t, slices.Concat([]string{"query"}, args, []string{"--home", n.Home(chainID), "-o", "json"})...)
	require.NoError(n.t, json.Unmarshal([]byte(output), result), output)
}

// Tx runs `missived tx args…` on a chain as the account from, and waits until
// the transaction has succeeded in a block.
func (n *Network) Tx(chainID, from string, args ...string) *chain.Result {
	n.t.Helper()
	output := Run(n.t, slices.Concat([]string{"tx"}, args, []string{"--from", from, "--home", n.Home(chainID), "-y", "-o", "json"})...)
	var sent struct {
		Code int
		Hash cmtbytes.HexBytes `json:"txhash"`
	}
	require.NoError(n.t, json.Unmarshal([]byte(output), &sent), output)
	require.Zero(n.t, sent.Code, output)
	ctx, cancel := context.WithTimeout(n.t.Context(), Patience)
	defer cancel()
	result, err := n.Client(chainID).WaitTx(ctx, sent.Hash)
	require.NoError(n.t, err)
	return result
}

// FreeAddress returns a loopback address for a process that the test starts.
func (n *Network) FreeAddress() string {
	return fmt.Sprintf("127.0.0.1:%d", n.SparePort(int(n.ports.Add(1))-1))
}

// PID returns the id of the named process, such as "hub-1/0" or "relayer".
func (n *Network) PID(name string) int {
	n.t.Helper()
	info, err := networks.ReadInfo(n.Dir)
	require.NoError(n.t, err)
	require.Contains(n.t, info.Processes, name, "it is not running")
	return info.Processes[name]
}

// Kill ends a process with SIGKILL, and waits until it is gone.
func (n *Network) Kill(name string) { n.t.Helper(); n.end(name, syscall.SIGKILL) }

// Terminate ends a process with SIGTERM, and waits until it is gone.
func (n *Network) Terminate(name string) { n.t.Helper(); n.end(name, syscall.SIGTERM) }

func (n *Network) end(name string, signal syscall.Signal) {
	n.t.Helper()
	require.NoError(n.t, syscall.Kill(n.PID(name), signal))
	n.AwaitExit(name)
}

// AwaitExit waits until the named process has ended.
func (n *Network) AwaitExit(name string) {
	n.t.Helper()
	Eventually(n.t, func(context.Context) error {
		info, err := networks.ReadInfo(n.Dir)
		if err == nil && info.Processes[name] != 0 {
			err = fmt.Errorf("%s still runs", name)
		}
		return err
	})
}

// Pause freezes a process with SIGSTOP. Its connections stay open and silent.
func (n *Network) Pause(name string) {
	n.t.Helper()
	require.NoError(n.t, syscall.Kill(n.PID(name), syscall.SIGSTOP))
}

// Continue lets a paused process run again.
func (n *Network) Continue(name string) {
	n.t.Helper()
	require.NoError(n.t, syscall.Kill(n.PID(name), syscall.SIGCONT))
}

// Restart starts a process again on its old data, stopping it first if it runs.
// It waits a while for readiness, which it does not require: other processes
// may be down.
func (n *Network) Restart(name string) {
	n.t.Helper()
	_, err := networks.Restart(n.t.Context(), n.Dir, name)
	require.NoError(n.t, err)
}
