package chainnode

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"cosmossdk.io/log"
	"github.com/cometbft/cometbft/consensus"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtnode "github.com/cometbft/cometbft/node"
	cmttypes "github.com/cometbft/cometbft/types"
)

// failure is why a running node can no longer work.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// fatalLines are those after which CometBFT does nothing more, and still passes /health.
var fatalLines = map[string]string{
	"CONSENSUS FAILURE!!!":                    "consensus failed",
	"State sync failed":                       "state sync failed",
	"Failed to bootstrap node with new state": "state sync failed",
	"Failed to store last seen commit":        "state sync failed",
	"Failed to switch to block sync":          "state sync failed",
}

// plannedHalt matches the errors with which the app stops consensus on purpose. The
// node then lives on, as a peer that is behind needs its blocks to get as far.
var plannedHalt = regexp.MustCompile(`halt per configuration height \d+ time \d+|UPGRADE ".*" NEEDED at height: \d+`)

// diverged matches the errors of a block that the validators signed, and that does not follow this node's state.
var diverged = regexp.MustCompile(`^wrong Block\.Header\.(AppHash|LastResultsHash)`)

// watchdog is CometBFT's logger, which is the only place where CometBFT reports that it has given up.
type watchdog struct {
	log.Logger
	fail func(error)
}

func (w watchdog) With(pairs ...any) cmtlog.Logger { return watchdog{w.Logger.With(pairs...), w.fail} }

func (w watchdog) Info(msg string, pairs ...any) {
	if msg == "sync any" {
		w.Warn("no peer offers a usable snapshot; check the peers, and that one has snapshot-interval above 0")
		return
	}
	w.Logger.Info(msg, pairs...)
}

func (w watchdog) Error(msg string, pairs ...any) {
	// CometBFT blames the peer, and would try every other for ever.
	if msg == "Error in validation" && len(pairs) > 0 && diverged.MatchString(fmt.Sprint(pairs[len(pairs)-1])) {
		w.fail(failure{fmt.Errorf("this node's state differs from the chain's (%v); if the chain began on an earlier version, "+
			"run `missived comet reset-state` and replay it with that binary up to the upgrade, or start from a snapshot", pairs[len(pairs)-1])})
	}
	what, fatal := fatalLines[msg]
	if !fatal || len(pairs) < 2 {
		w.Logger.Error(msg, pairs...)
		return
	}
	cause := fmt.Sprint(pairs[1])
	if plannedHalt.MatchString(cause) {
		w.Logger.Error("halted as planned: this node makes no more blocks, and serves those that it has until it is stopped", "err", cause)
		return
	}
	w.Logger.Error(msg, pairs...)
	w.fail(failure{fmt.Errorf("%s: %s", what, cause)})
}

// stuckTime is how long a node may get no block while its peers are ahead.
const stuckTime = 10 * time.Second

// watchHeight reports a node whose peers have pruned its next block, which CometBFT
// takes for one that has caught up. It only logs, as a peer can claim any height.
func watchHeight(ctx context.Context, node *cmtnode.Node, logger log.Logger) {
	for height := node.BlockStore().Height(); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(stuckTime):
		}
		before, ahead := height, int64(0)
		for _, peer := range node.Switch().Peers().List() {
			if state, known := peer.Get(cmttypes.PeerStateKey).(*consensus.PeerState); known {
				ahead = max(ahead, state.GetHeight()-1)
			}
		}
		height = node.BlockStore().Height()
		// Consensus waits while the node fetches a snapshot or blocks.
		if height == before && ahead > max(height, node.GenesisDoc().InitialHeight)+1 && !node.ConsensusReactor().WaitSync() {
			logger.Error("this node is behind and gets no blocks; if its peers have pruned them, add one that has them all, or start from a snapshot",
				"height", height, "peer_height", ahead)
		}
	}
}
