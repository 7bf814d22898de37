package billing

import (
	"context"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
)

// turnBlocks is how many blocks a transaction that is on its way is given. A report or a claim
// that comes second fails and costs its gas, and a clock runs on while the chain has halted.
const turnBlocks = 5

// Blocks is a Chain that can tell how far it has come. With any other Chain, nothing waits for blocks.
type Blocks interface {
	LatestBlock(ctx context.Context) (int64, time.Time, error)
}

// awaitBlocks reports whether some blocks have been made, before ctx ends and while the wait is still needed.
func (b *Biller) awaitBlocks(ctx context.Context, n int, needed func() bool) bool {
	blocks, ok := b.cfg.Chain.(Blocks)
	if !ok {
		return true
	}
	for first := int64(0); needed(); {
		// Readiness says why a chain does not answer.
		if height, _, err := blocks.LatestBlock(ctx); err == nil {
			if first == 0 || height < first {
				first = height
			}
			if height >= first+int64(n) {
				return true
			}
		}
		if task.Pause(ctx, refreshInterval) != nil {
			break
		}
	}
	return false
}
