package livenet

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
)

var (
	shellBlock   = regexp.MustCompile("(?ms)^ *```(?:sh|bash|shell)\n(.*?)^ *```")
	networkStart = regexp.MustCompile(`^\s*missived localnet start --dir (\w+)(?: --topology ([\w-]+))?\s*$`)
	mustFail     = regexp.MustCompile(`(?m)^( *)! `)
)

// preamble ends the page at its first failure. Bash alone would pass over a command after ! that succeeds.
const preamble = `set -euo pipefail
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
trap 'left=$(jobs -p); [ -z "$left" ] || kill $left; wait' EXIT
must_fail() { if "$@"; then echo "should have failed: $*" >&2; return 1; fi; }
cd "$0"
export PATH="$PWD/bin:$PATH" MISSIVED_HOME="$PWD/home"
export MISSIVE_VERIFIER_ADMIN_LISTEN=127.0.0.1:0 MISSIVE_EXECUTOR_ADMIN_LISTEN=127.0.0.1:0
`

// Manual runs the shell blocks of the manual's pages. Pages that start the same topology share one network.
type Manual struct {
	t        *testing.T
	networks map[string]*Network
}

// NewManual returns a runner whose networks last as long as the test.
func NewManual(t *testing.T) *Manual { return &Manual{t: t, networks: map[string]*Network{}} }

// Network returns the shared network of a built-in topology, which starts on first use.
func (m *Manual) Network(topology string) *Network {
	if m.networks[topology] == nil {
		m.networks[topology] = Start(m.t, topology)
	}
	return m.networks[topology]
}

// Run runs every shell block of a page in order, in one bash and an empty folder, and returns all that they print.
//
// A block that is only `missived localnet start --dir DIR [--topology NAME]`
// puts the shared network at DIR. Every command must succeed, or fail if its
// line starts with "! ". Commands in the background end with the page.
func (m *Manual) Run(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	blocks := shellBlock.FindAllStringSubmatch(string(text), -1)
	require.NotEmpty(t, blocks, "%s has no shell block", page)

	dir, script := t.TempDir(), preamble
	require.NoError(t, os.Mkdir(filepath.Join(dir, "bin"), 0o755))
	require.NoError(t, os.Symlink(Binary(t), filepath.Join(dir, "bin", "missived")))
	for i, block := range blocks {
		if start := networkStart.FindStringSubmatch(block[1]); start != nil {
			topology := "default"
			if start[2] != "" {
				topology = start[2]
			}
			require.NoError(t, os.Symlink(m.Network(topology).Dir, filepath.Join(dir, start[1])))
			continue
		}
		script += fmt.Sprintf("echo '--- block %d'\n%s\n", i+1, mustFail.ReplaceAllString(block[1], "${1}must_fail "))
	}
	const finished = "--- the page has ended"
	log := filepath.Join(dir, "output.log")
	shell, err := networks.StartChild(log, "bash", "-c", script+"echo '"+finished+"'", dir)
	require.NoError(t, err)
	select {
	case <-shell.Done():
	case <-time.After(2 * Patience):
	}
	shell.Stop(10 * time.Second)
	printed, err := os.ReadFile(log)
	require.NoError(t, err)
	output := string(printed)
	if !strings.Contains(output, finished) {
		t.Fatalf("%s stopped here:\n%s", page, output[max(strings.LastIndex(output, "--- block"), len(output)-4000, 0):])
	}
	return output
}
