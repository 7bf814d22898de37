package chain

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBusySignalSkipsOnlyBlocksThatShowNothingNew(t *testing.T) {
	var feed blockFeed
	for _, block := range []struct {
		height      int64
		empty, busy bool
		why         string
	}{
		{1, true, true, "nothing is known of the block before"},
		{2, true, false, ""},
		{3, false, true, "it has transactions"},
		{4, true, true, "its header proves them"},
		{5, true, false, ""},
		{7, true, true, "a block was missed"},
	} {
		_, busy := feed.latest(&feed.busy)
		_, every := feed.latest(&feed.every)
		feed.publish(block.height, block.empty)
		require.True(t, fired(every))
		require.Equal(t, block.busy, fired(busy), "block %d: %s", block.height, block.why)
	}
}

func fired(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
