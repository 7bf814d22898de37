package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

const deployDir = "../../networks/deploy/"

// program returns the path of a program that .ci/run installs, and skips the test elsewhere.
func program(t *testing.T, name string) string {
	path, err := exec.LookPath(name)
	if err != nil && os.Getenv("MISSIVE_ALL_PROGRAMS") == "" {
		t.Skipf("it needs %s", name)
	}
	require.NoError(t, err)
	return path
}

func runProgram(t *testing.T, name string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program(t, name), args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

// runUnit has systemd check a unit, and runs its command where nothing can be written but what the unit allows.
// State directories are under root.
func runUnit(t *testing.T, file, root string) {
	t.Helper()
	require.NotContains(t, runProgram(t, "systemd-analyze", "verify", file), filepath.Base(file))
	unit := string(payloads.Must(os.ReadFile(file)))
	require.Contains(t, unit, "ProtectSystem=strict")
	sandbox, command := []string{"--die-with-parent", "--ro-bind", "/", "/", "--dev", "/dev"}, ""
	for line := range strings.Lines(unit) {
		switch key, value, _ := strings.Cut(strings.TrimSpace(line), "="); key {
		case "StateDirectory":
			value = filepath.Join(root, "var/lib", value)
			require.NoError(t, os.MkdirAll(value, 0o700))
			fallthrough
		case "ReadWritePaths":
			sandbox = append(sandbox, "--bind", value, value)
		case "InaccessiblePaths":
			sandbox = append(sandbox, "--tmpfs", strings.TrimPrefix(value, "-"))
		case "WorkingDirectory":
			sandbox = append(sandbox, "--chdir", value)
		case "Environment":
			name, setting, _ := strings.Cut(value, "=")
			sandbox = append(sandbox, "--setenv", name, setting)
		case "ExecStart":
			command = value
		}
	}
	livenet.BackgroundProgram(t, program(t, "bwrap"), append(sandbox, strings.Fields(command)...)...)
}

func fetchText(ctx context.Context, url string) (string, error) {
	response, err := http.DefaultClient.Do(payloads.Must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil)))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", url, body)
	}
	return string(body), err
}

// doctorSays returns the problems that the doctor finds, each as "check: text".
func doctorSays(t *testing.T, args ...string) (problems []string) {
	t.Helper()
	output, err := livenet.Try(t, append([]string{"doctor", "-o", "json"}, args...)...)
	var report struct {
		Findings []struct {
			Check, Text, Advice string
			OK                  bool
		}
	}
	require.NoError(t, json.Unmarshal([]byte(output), &report), "%v", err)
	for _, f := range report.Findings {
		if !f.OK {
			require.NotEmpty(t, f.Advice, f.Text)
			problems = append(problems, f.Check+": "+f.Text)
		}
	}
	require.Equal(t, len(problems) > 0, err != nil, "%v", err)
	return problems
}

func TestWhatOperatorsDeploy(t *testing.T) {
	livenet.Slow(t)
	n := livenet.Start(t, `
		dashboard = true
		chain = [{ id = "hub-1", denom = "umsv", validators = 2, gas_price = 0.001 }, { id = "east-1", denom = "uwink" }]
		relay = { relayers = 1, connection = [{ zone = "east-1", hub = "hub-1" }] }
		broadcast = { chain = "hub-1", nodes = 2 }
		gateway = { enabled = true }
		payer = { charging = true }
		endpoint = { executor = true, required_dvns = 1 }`)
	livenet.Run(t, "demo", "chat", "--dir", n.Dir)

	t.Run("each metric in the alert rules and the dashboard exists", func(t *testing.T) {
		named := regexp.MustCompile(`\b(?:missive|cometbft|process|go)_\w+`).FindAllString(
			string(payloads.Must(os.ReadFile(deployDir+"alerts.yml")))+string(payloads.Must(os.ReadFile(deployDir+"grafana.json"))), -1)
		require.Greater(t, len(named), 25)
		livenet.Eventually(t, func(ctx context.Context) (err error) {
			served, err := fetchText(ctx, n.Chains["hub-1"].Metrics)
			for _, admin := range n.Admin {
				more, failure := fetchText(ctx, admin+"/metrics")
				served, err = served+more, errors.Join(err, failure)
			}
			for _, name := range named {
				if !regexp.MustCompile(`(?m)^` + name + `[{ ]`).MatchString(served) {
					err = errors.Join(err, fmt.Errorf("nothing serves %s", name))
				}
			}
			return err
		})
	})

	t.Run("the doctor finds what is wrong, and nothing else", func(t *testing.T) {
		livenet.Eventually(t, func(context.Context) error {
			if problems := doctorSays(t, n.Dir); len(problems) > 0 {
				return errors.New(strings.Join(problems, "\n"))
			}
			return nil
		})
		// A copy under a name that tells nothing, with a key that nobody knows and all can read.
		dir := t.TempDir()
		key := filepath.Join(dir, "stranger.key")
		livenet.Run(t, "keyfile", "new", key)
		require.NoError(t, os.Chmod(key, 0o644))
		spoil := func(service string, edits ...string) string {
			file := filepath.Join(t.TempDir(), "mine.toml")
			require.NoError(t, os.WriteFile(file, payloads.Must(os.ReadFile(n.ConfigFile(service))), 0o600))
			for i := 0; i < len(edits); i += 2 {
				livenet.Replace(t, file, edits[i], edits[i+1])
			}
			return strings.Join(doctorSays(t, "--config", file), "\n")
		}
		ownKey, stranger := `key_file = '.+\.key'`, "key_file = '"+key+"'"
		said := spoil("node-100", ownKey, stranger, `min_free_mib = \d+`, "min_free_mib = 16000000", `admin_listen = .*`, "admin_listen = '"+n.FreeAddress()+"'")
		for _, want := range []string{"keys: every user can read", "keys: no registered node", "funds: hub-1", "disk: only", "running: nothing answers"} {
			assert.Contains(t, said, want)
		}
		assert.Contains(t, spoil("gateway", ownKey, stranger), "funds: its deposit of 0umsv")
		assert.Contains(t, spoil("gateway", `id = 'hub-1'`, `id = 'east-1'`), "chain: east-1")
		assert.Contains(t, spoil("relayer", `refresh_after`, `refersh_after`), `did you mean "refresh_after"`)

		home := n.Chains["hub-1"].Validators[1].Home
		livenet.Replace(t, filepath.Join(home, "config", "app.toml"), `min-retain-blocks = \d+`, "min-retain-blocks = 1000")
		livenet.Replace(t, filepath.Join(home, "config", "config.toml"), `(?m)^laddr = "tcp://127.0.0.1(:\d+"\n\n# Address to advertise)`, `laddr = "tcp://0.0.0.0:1"`+"\n#")
		said = strings.Join(doctorSays(t, "--home", home), "\n")
		assert.Contains(t, said, "pruning: it keeps blocks for 0.0 days")
		assert.Contains(t, said, "peers: p2p.external_address is empty")
		livenet.Replace(t, filepath.Join(home, "config", "config.toml"), `tcp://0.0.0.0:1`, "tcp://"+strings.Split(n.Chains["hub-1"].Validators[1].Peer, "@")[1])

		n.Terminate("node-200")
		assert.Contains(t, strings.Join(doctorSays(t, n.ConfigFile("gateway")), "\n"), "peers: node 200 does not answer")
		n.Restart("node-200")
	})

	t.Run("each unit runs with only its writable paths", func(t *testing.T) {
		root, elsewhere := t.TempDir(), t.TempDir()
		require.NoError(t, os.MkdirAll(filepath.Join(root, "etc/missive"), 0o700))
		install := func(source, instance, more string) {
			unit := strings.NewReplacer("%i", instance, "/usr/local/bin/missived", livenet.Binary(t), "/etc/missive", root+"/etc/missive", "/var/lib/missive", root+"/var/lib/missive",
				"[Install]", more+"\n[Install]").Replace(string(payloads.Must(os.ReadFile(deployDir + source))))
			file := filepath.Join(root, "missive-"+instance+".service")
			require.NoError(t, os.WriteFile(file, []byte(unit), 0o644))
			runUnit(t, file, root)
		}
		n.Terminate("east-1/0")
		require.NoError(t, os.MkdirAll(filepath.Join(root, "var/lib/missive"), 0o700))
		require.NoError(t, os.Rename(n.Home("east-1"), filepath.Join(root, "var/lib/missive/chain")))
		install("missive-chain.service", "chain", "")

		processes := map[string]string{"node": "node-100", "gateway": "gateway", "relayer": "relayer", "verifier": networks.VerifierName(0), "executor": networks.Executor, "dashboard": "dashboard"}
		for instance, process := range processes {
			n.Terminate(process)
			// The node's file names a folder of its own, and the others have what `config` prints.
			data, more := instance+"-data", ""
			if instance == "node" {
				data, more = elsewhere, "ReadWritePaths="+elsewhere
			}
			config := strings.ReplaceAll(string(payloads.Must(os.ReadFile(n.ConfigFile(process)))), filepath.Join(filepath.Dir(n.ConfigFile(process)), "data"), data)
			require.NoError(t, os.WriteFile(filepath.Join(root, "etc/missive", instance+".toml"), []byte(config), 0o600))
			install("missive@.service", instance, more)
		}
		for _, process := range processes {
			livenet.Eventually(t, func(ctx context.Context) error {
				_, err := fetchText(ctx, n.Admin[process]+"/readyz")
				return err
			})
		}
		for folder, used := range map[string]bool{elsewhere: true, root + "/var/lib/missive/node": false, root + "/var/lib/missive/gateway": true, root + "/var/lib/missive/verifier": true} {
			assert.Equal(t, used, len(payloads.Must(os.ReadDir(folder))) > 0, folder)
		}
	})
}

func TestAlertRulesFireAtTheSharedThresholds(t *testing.T) {
	rules := string(payloads.Must(os.ReadFile(deployDir + "alerts.yml")))
	for _, rule := range []string{
		fmt.Sprint("height offset ", health.StalledAfter, "\n"), fmt.Sprint("stalled_seconds > ", health.StalledAfter.Seconds(), "\n"),
		fmt.Sprint("expiry_seconds < ", health.ExpiresSoon.Seconds(), "\n"), fmt.Sprint("missive_node_cursor) > ", health.FarBehind, "\n"),
	} {
		assert.Contains(t, rules, rule)
	}
	require.True(t, json.Valid(payloads.Must(os.ReadFile(deployDir+"grafana.json"))))
	runProgram(t, "promtool", "test", "rules", "testdata/alerts_test.yml")
}

func TestComposeRotatesLogsAndAdvertisesItsAddress(t *testing.T) {
	t.Setenv("PUBLIC_IP", "192.0.2.7")
	var project struct {
		Services map[string]struct {
			Environment map[string]string
			Logging     struct{ Options map[string]string }
		}
	}
	require.NoError(t, json.Unmarshal([]byte(runProgram(t, "docker-compose", "-f", deployDir+"compose.yaml", "config", "--format", "json")), &project))
	require.Equal(t, "192.0.2.7:26656", project.Services["chain"].Environment["MISSIVED_P2P_EXTERNAL_ADDRESS"])
	for name, service := range project.Services {
		assert.NotEmpty(t, service.Logging.Options["max-size"], name)
	}
}
