package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/testpg"
)

// bankBalance returns what an account holds of a token.
func bankBalance(t *testing.T, n *livenet.Network, chainID, account, denom string) int64 {
	t.Helper()
	res, err := banktypes.NewQueryClient(n.Client(chainID)).Balance(t.Context(),
		&banktypes.QueryBalanceRequest{Address: n.Address(account), Denom: denom})
	require.NoError(t, err)
	return res.Balance.Amount.Int64()
}

func requireOneLineError(t *testing.T, want string, args ...string) {
	t.Helper()
	_, err := livenet.Try(t, args...)
	require.ErrorContains(t, err, want)
	require.NotContains(t, err.Error(), "\n")
}

func httpStatus(t *testing.T, method, url string) int {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	require.NoError(t, err)
	res, err := http.DefaultClient.Do(req)
	require.NoError(t, err)
	require.NoError(t, res.Body.Close())
	return res.StatusCode
}

// stillRuns tells a live process from one that has ended, reaped or not.
func stillRuns(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err == nil {
		return !strings.Contains(string(stat), ") Z ")
	}
	return syscall.Kill(pid, 0) == nil
}

// choices lists what shell completion offers after a command.
func choices(t *testing.T, command string) []string {
	t.Helper()
	var names []string
	for line := range strings.Lines(livenet.Run(t, "__complete", command, "")) {
		if name, _, described := strings.Cut(line, "\t"); described {
			names = append(names, name)
		}
	}
	require.NotEmpty(t, names)
	return names
}

func TestDefaultNetwork(t *testing.T) {
	n := livenet.Start(t, "default")

	t.Run("localnet.json keeps its contract", func(t *testing.T) {
		var file struct {
			Chains   map[string]struct{ RPC, REST, GRPC, Denom, Home string }
			Accounts map[string]struct{ Address, Mnemonic string }
			Nodes    []struct {
				ID  int
				URL string
			}
			Gateway, Dashboard string
			Processes          map[string]int
		}
		data, err := os.ReadFile(filepath.Join(n.Dir, "localnet.json"))
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(data, &file))

		addresses := []string{file.Gateway, file.Dashboard}
		for id, denom := range map[string]string{"hub-1": "umsv", "east-1": "uwink", "west-1": "ublink"} {
			c := file.Chains[id]
			require.Equal(t, denom, c.Denom)
			require.DirExists(t, c.Home)
			addresses = append(addresses, c.RPC, c.REST, "http://"+c.GRPC)
			for _, name := range []string{"alice", "bob", "admin"} {
				key, err := chain.KeyFromMnemonic(file.Accounts[name].Mnemonic)
				require.NoError(t, err)
				require.Equal(t, chain.Address(key), file.Accounts[name].Address)
				require.Positive(t, bankBalance(t, n, id, name, denom))
			}
		}
		require.Positive(t, bankBalance(t, n, "east-1", "alice", "uplay"))
		require.Len(t, file.Nodes, 3)
		for i, node := range file.Nodes {
			require.Equal(t, 100*(i+1), node.ID)
			addresses = append(addresses, node.URL)
		}
		for _, address := range addresses {
			port, err := strconv.Atoi(strings.TrimPrefix(address, "http://127.0.0.1:"))
			require.NoError(t, err, address)
			require.True(t, port >= n.BasePort && port < n.BasePort+1000, address)
		}
		for _, name := range []string{"hub-1/0", "east-1/0", "west-1/0", "relayer", "node-100", "node-200", "node-300", "gateway"} {
			require.Contains(t, file.Processes, name)
			require.True(t, stillRuns(file.Processes[name]), name)
		}
	})

	t.Run("every service has metrics and probes", func(t *testing.T) {
		require.Len(t, n.Admin, len(n.Processes)-len(n.Chains))
		for _, admin := range n.Admin {
			for _, path := range []string{"/metrics", "/healthz"} {
				require.Equal(t, http.StatusOK, httpStatus(t, http.MethodGet, admin+path), admin+path)
			}
		}
		require.Equal(t, http.StatusOK, httpStatus(t, http.MethodGet, n.Chains["hub-1"].Metrics))
	})

	for _, name := range choices(t, "demo") {
		t.Run("demo "+name, func(t *testing.T) {
			require.Contains(t, livenet.Run(t, "demo", name, "--dir", n.Dir), "Every result was as expected.")
		})
	}

	t.Run("the books add up, and the dashboard says so", func(t *testing.T) {
		require.Contains(t, livenet.Run(t, "audit", "--dir", n.Dir), "Every token adds up.")
		livenet.Eventually(t, func(context.Context) error {
			res, err := http.Get(n.Dashboard + "/api/state")
			require.NoError(t, err)
			defer res.Body.Close()
			var state struct {
				Audit struct {
					OK               bool
					Chains, Findings []any
				}
			}
			require.NoError(t, json.NewDecoder(res.Body).Decode(&state))
			if !state.Audit.OK || len(state.Audit.Chains) != len(n.Chains) {
				return fmt.Errorf("the audit is %+v", state.Audit)
			}
			return nil
		})
	})

	t.Run("the dashboard shows the censor's report", func(t *testing.T) {
		livenet.Eventually(t, func(context.Context) error {
			res, err := http.Get(n.Dashboard + "/api/state")
			require.NoError(t, err)
			defer res.Body.Close()
			var state struct {
				Nodes []struct {
					ID, Safety int
					Enabled    bool
				}
			}
			require.NoError(t, json.NewDecoder(res.Body).Decode(&state))
			for _, node := range state.Nodes {
				if node.Safety > 0 {
					require.Equal(t, 400, node.ID)
					require.False(t, node.Enabled)
					return nil
				}
			}
			return fmt.Errorf("no safety report among %+v", state.Nodes)
		})
	})

	// Ctrl-C leaves nothing behind, and the same folder has lost nothing.
	n.Tx("east-1", "alice", "bank", "send", "alice", n.Address("bob"), "7uplay")
	before := *n.Info
	require.NoError(t, n.Launcher().Signal(syscall.SIGINT))
	require.NoError(t, n.Launcher().Err())
	for name, pid := range before.Processes {
		require.False(t, stillRuns(pid), name)
	}
	requireOneLineError(t, "no network is ready", "demo", "transfer", "--dir", n.Dir)

	require.NoError(t, n.Resume(t.Context()))
	before.Processes = n.Processes
	require.Equal(t, before, *n.Info)
	livenet.Eventually(t, n.Client("east-1").Ping)
	livenet.Run(t, "demo", "transfer", "--dir", n.Dir)
	require.EqualValues(t, 7, bankBalance(t, n, "east-1", "bob", "uplay"))
}

func TestLocalnetSupervision(t *testing.T) {
	n := livenet.Start(t, `
		[[chain]]
		id = "paid-1"
		denom = "upaid"
		gas_price = 0.025
		[[chain]]
		id = "other-1"
		denom = "uother"`)

	// --home is enough on a chain that charges for gas, and admin holds the roles.
	funds := bankBalance(t, n, "paid-1", "alice", "upaid")
	n.Tx("paid-1", "alice", "bank", "send", "alice", n.Address("bob"), "5upaid")
	require.Less(t, bankBalance(t, n, "paid-1", "alice", "upaid"), funds-5)
	n.Tx("paid-1", "admin", "roles", "pause", "credit")

	requireOneLineError(t, "already running", "localnet", "start", "--dir", n.Dir)
	requireOneLineError(t, `did you mean "paid-1/0"?`, "localnet", "restart", "paid-1", "--dir", n.Dir)
	require.Equal(t, http.StatusUnauthorized,
		httpStatus(t, http.MethodPost, fmt.Sprintf("http://127.0.0.1:%d/restart?name=paid-1/0", n.BasePort+2)))

	// A child that dies is reported, the rest carry on, and it restarts on its data.
	other := n.PID("other-1/0")
	n.Kill("paid-1/0")
	livenet.Eventually(t, func(context.Context) error {
		if !strings.Contains(n.Launcher().Output(), "paid-1/0 exited (signal: killed)") {
			return errors.New("the death is not reported")
		}
		return nil
	})
	livenet.Run(t, "localnet", "restart", "paid-1/0", "--dir", n.Dir)
	require.Equal(t, other, n.PID("other-1/0"))
	livenet.Eventually(t, func(ctx context.Context) error {
		res, err := banktypes.NewQueryClient(n.Client("paid-1")).Balance(ctx,
			&banktypes.QueryBalanceRequest{Address: n.Accounts["bob"].Address, Denom: "upaid"})
		if err == nil && res.Balance.Amount.Int64() != funds+5 {
			err = fmt.Errorf("bob has %s", res.Balance)
		}
		return err
	})

	// A paused process does not hold up a stop.
	n.Pause("other-1/0")
	require.NoError(t, n.Stop())
	require.False(t, stillRuns(other))
	requireOneLineError(t, "another topology", "localnet", "start", "--dir", n.Dir, "--topology", "default")
	requireOneLineError(t, "has base port", "localnet", "start", "--dir", n.Dir, "--base-port", "2000")
	requireOneLineError(t, "this topology has none", "localnet", "start", "--dir", n.Dir, "--tls")
	requireOneLineError(t, "needs a gateway with a store", "localnet", "start", "--dir", n.Dir, "--sdk-ports")

	// Not even killing the launcher leaves a child behind.
	if _, err := os.Stat("/proc/self"); err != nil {
		return
	}
	require.NoError(t, n.Resume(t.Context()))
	require.NoError(t, n.Launcher().Signal(syscall.SIGKILL))
	livenet.Eventually(t, func(context.Context) error {
		for name, pid := range n.Processes {
			if stillRuns(pid) {
				return fmt.Errorf("%s still runs", name)
			}
		}
		return nil
	})
	_, err := networks.Restart(t.Context(), n.Dir, "paid-1/0")
	require.ErrorContains(t, err, "no network is ready")
}

func TestQuickBenchmarks(t *testing.T) {
	livenet.Slow(t)
	for _, name := range choices(t, "bench") {
		t.Run(name, func(t *testing.T) {
			var result struct{ Ratio float64 }
			args := []string{"bench", name, "--json", "--quick"}
			if name == "servers" {
				args = append(args, "--postgres", testpg.NewDatabase(t))
			}
			output := livenet.Run(t, args...)
			require.NoError(t, json.Unmarshal([]byte(output), &result), output)
			require.Positive(t, result.Ratio)
		})
	}
}

func TestBenchmarkAgainstTheRelease(t *testing.T) {
	livenet.Slow(t)
	type figures struct {
		Rate float64 `json:"transfers_per_second"`
	}
	var result struct {
		figures
		Speedup float64
		Against figures
	}
	output := livenet.Run(t, "bench", "transfer", "--single", "--against", livenet.Released(t), "--json", "--quick")
	require.NoError(t, json.Unmarshal([]byte(output), &result), output)
	require.InEpsilon(t, result.Rate/result.Against.Rate, result.Speedup, 0.01)

	_, err := livenet.Try(t, "bench", "chat", "--against", filepath.Join(t.TempDir(), "none"))
	require.ErrorContains(t, err, "is not a program")
	_, err = livenet.Try(t, "bench", "chat", "--against", "true")
	require.ErrorContains(t, err, "is not a missived")
}
