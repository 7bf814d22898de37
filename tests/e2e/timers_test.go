package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestEveryThreadOfAServerHasRelaxedTimers(t *testing.T) {
	t.Parallel()
	if own, _ := os.ReadFile("/proc/self/timerslack_ns"); string(own) != "50000\n" || os.Geteuid() != 0 {
		t.Skip("it takes root, on Linux with the default timer slack")
	}
	n := livenet.Start(t, `
		chain = [{ id = "hub-1", denom = "umsv" }]
		broadcast = { chain = "hub-1", nodes = 1 }
		gateway = { enabled = true }`)
	for _, name := range []string{"hub-1/0", "node-100", "gateway"} {
		for _, thread := range payloads.Must(os.ReadDir(fmt.Sprintf("/proc/%d/task", n.PID(name)))) {
			slack := payloads.Must(os.ReadFile(filepath.Join("/proc", thread.Name(), "timerslack_ns")))
			require.Equal(t, "1000000", strings.TrimSpace(string(slack)), name)
		}
	}
}
