package gateway

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/broadcast"
)

// givenUp begins an attempt that is never answered, and returns how long it lasts.
func givenUp(t *testing.T, g *gateway, n *node, size int) <-chan time.Duration {
	ctx, _, end := g.attempt(t.Context(), n, size)
	lasted, began := make(chan time.Duration, 1), time.Now()
	go func() {
		<-ctx.Done()
		end()
		lasted <- time.Since(began)
	}()
	return lasted
}

func TestPublishBehindALargeOneHasTimeLeftForAnotherNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, n := &gateway{cfg: DefaultConfig()}, new(node)
		large, small := givenUp(t, g, n, maxPublishBytes), givenUp(t, g, n, 100)
		lasted := <-small
		require.Greater(t, lasted, g.cfg.PublishTimeout)
		require.Less(t, lasted, publishDeadline-g.cfg.PublishTimeout)
		require.Equal(t, g.cfg.PublishTimeout+broadcast.Allowance(maxPublishBytes), <-large)
	})
}

func TestNodeThatAnswersNothingGainsNoTimeByWhatPilesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, n := &gateway{cfg: DefaultConfig()}, new(node)
		var all []<-chan time.Duration
		for range 50 {
			all = append(all, givenUp(t, g, n, 30_000))
			time.Sleep(100 * time.Millisecond)
		}
		for _, lasted := range all {
			require.Equal(t, g.cfg.PublishTimeout, <-lasted)
		}
	})
}
