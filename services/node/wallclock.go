package node

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
)

// skewFile lets the fault suite set a node's clock, which Go reads past anything
// that could be preloaded. It is empty in a release. A build may name a file,
// which stands beside the data folder and holds a duration:
// -X github.com/missive-zone/missive/services/node.skewFile=NAME.
var skewFile = ""

// newWallClock returns the machine's clock, moved by what skewFile says.
func newWallClock(ctx context.Context, cfg Config) func() time.Time {
	if skewFile == "" {
		return time.Now
	}
	var skew atomic.Int64
	read := func() {
		// Without a duration there, the clock is right.
		text, _ := os.ReadFile(filepath.Join(filepath.Dir(cfg.Storage.Dir), skewFile))
		d, _ := time.ParseDuration(strings.TrimSpace(string(text)))
		skew.Store(int64(d))
	}
	read()
	go func() {
		for task.Pause(ctx, task.FirstRetry) == nil {
			read()
		}
	}()
	return func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }
}
