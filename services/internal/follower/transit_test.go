package follower

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBacklogIsLeftToOnePeerOnlyWhileThatKeepsPace(t *testing.T) {
	for rate, joined := range map[int64]bool{2 << 10: true, 64 << 10: false} {
		synctest.Test(t, func(t *testing.T) {
			p := newReplicator(&env{Config: Config{Timing: DefaultTiming}, peers: &Peers{}})
			r := p.replica(100)
			require.NotNil(t, p.beginFetch(r, 200))
			for range 2 * DefaultTiming.Transit / time.Second {
				time.Sleep(time.Second)
				r.copied.Add(rate)
				r.transit.grew()
			}
			require.Equal(t, joined, p.beginFetch(r, 300) != nil, "at %d bytes a second", rate)
		})
	}
}
