package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestEveryThreadOfAServerHasRelaxedTimers(t *testing.T) {
	t.Parallel()
	own, err := os.ReadFile(fmt.Sprintf("/proc/%d/timerslack_ns", os.Getppid()))
	if _, noGlibc := networks.Exec(t.Context(), "getconf", "GNU_LIBC_VERSION"); err != nil || noGlibc != nil || string(own) != "50000\n" {
		t.Skip("it takes CAP_SYS_NICE, on Linux with glibc and the default timer slack")
	}
	n := livenet.Start(t, `
		chain = [{ id = "hub-1", denom = "umsv" }]
		broadcast = { chain = "hub-1", nodes = 1 }
		gateway = { enabled = true }`)
	for _, name := range []string{"hub-1/0", "node-100", "gateway"} {
		for _, thread := range payloads.Must(os.ReadDir(fmt.Sprintf("/proc/%d/task", n.PID(name)))) {
			slack, err := os.ReadFile(filepath.Join("/proc", thread.Name(), "timerslack_ns"))
			if !errors.Is(err, fs.ErrNotExist) {
				require.NoError(t, err)
				require.Equal(t, "1000000", strings.TrimSpace(string(slack)), name)
			}
		}
	}
}
