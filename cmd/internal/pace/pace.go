// Package pace decides how long a chain node pauses between two blocks: little
// when there is work, and long when there is none.
//
// CometBFT wakes for a transaction only while the app hash stands still, and the
// SDK's modules write in every block. So a Pacer ends the commit timeout itself.
// A timeout is each node's own choice, and no part of consensus.
package pace

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"

	"github.com/missive-zone/missive/internal/cadence"
)

const (
	// A pause is at least timeout_commit divided by maxHurry.
	maxHurry = 5
	// haltTime is how long a height may take before the chain counts as having stood still.
	haltTime = 5 * time.Second
	// settlingBlocks follow a proof at the usual pace, for verifiers that count confirmations.
	settlingBlocks = 3
	// votePause is the pause between looks at the votes for the last block.
	votePause = 2 * time.Millisecond
)

// routineEvents come in any block, from x/distribution and its transfers.
var routineEvents = []string{"coin_spent", "coin_received", "transfer", "message", "commission", "rewards"}

// Pacer is told what the app does, and ends each pause.
type Pacer struct {
	usual, longest time.Duration
	// arrived is set while a transaction waits, and wake receives when one comes.
	arrived atomic.Bool
	wake    chan struct{}
	// quiet counts the blocks since one that had work.
	quiet atomic.Int64

	// The rest belongs to whoever calls wait.

	// saved is by how much the pauses so far were longer than usual, and ended is when the last did.
	saved time.Duration
	ended time.Time
}

// longestPause returns the longest pause that a node with these settings may make. Every
// peer, whatever its own settings, is then still waiting for the proposal when it comes.
func longestPause(config *cmtconfig.ConsensusConfig) time.Duration {
	return min(cadence.MaxIdle*config.TimeoutCommit, config.TimeoutCommit+config.TimeoutPropose*3/5)
}

// New returns a pacer for a node's settings.
func New(config *cmtconfig.ConsensusConfig) *Pacer {
	return &Pacer{
		usual: config.TimeoutCommit, longest: min(config.CreateEmptyBlocksInterval, longestPause(config)),
		wake: make(chan struct{}, 1), saved: cadence.LeadBlocks * config.TimeoutCommit,
	}
}

// Arrived says that a transaction has passed the mempool's check, or its check after a block.
func (p *Pacer) Arrived() {
	if !p.arrived.Swap(true) {
		select {
		case p.wake <- struct{}{}:
		default:
		}
	}
}

// Committed says what a block did. The mempool is locked meanwhile.
func (p *Pacer) Committed(block *abci.ResponseFinalizeBlock) {
	p.arrived.Store(false)
	worked, absence := len(block.TxResults) > 0 || len(block.ValidatorUpdates) > 0, false
	for _, event := range block.Events {
		if event.Type == slashingtypes.EventTypeLiveness {
			absence = true
		} else if !slices.Contains(routineEvents, event.Type) {
			worked = true
		}
	}
	switch {
	case worked:
		p.quiet.Store(0)
	// Downtime is counted in blocks, and must be punished no later on an idle chain.
	case absence:
		p.quiet.Store(settlingBlocks)
	default:
		p.quiet.Add(1)
	}
}

// wait returns when the pause before a height, which began at a time, is over, or ctx has ended.
// AllVoted reports whether every validator's vote for the last block has come.
func (p *Pacer) wait(ctx context.Context, height int64, began time.Time, allVoted func() bool) {
	// After a halt or a restart, services need the blocks that they are given to come back.
	if height > 1 && began.Sub(p.ended) > haltTime {
		p.saved = 0
	}
	for ctx.Err() == nil {
		paused, due := time.Since(began), p.due()
		if paused >= due {
			// A vote that misses the next block counts as downtime, so each has the usual time to come.
			if paused >= p.usual || allVoted() {
				break
			}
			due = min(paused+votePause, p.usual)
		}
		select {
		case <-time.After(due - paused):
		case <-p.wake:
		case <-ctx.Done():
		}
	}
	p.ended = time.Now()
	p.saved = min(max(p.saved+p.ended.Sub(began)-p.usual, 0), cadence.LeadBlocks*p.usual)
}

// due returns the length of the present pause, by what is known so far.
func (p *Pacer) due() time.Duration {
	switch quiet := p.quiet.Load(); {
	// The header that proves a block's work is that of the next.
	case quiet == 0 || p.arrived.Load():
		return max(p.usual/maxHurry, min(cadence.MinPause, p.usual), p.usual-p.saved)
	case quiet <= settlingBlocks:
		return p.usual
	}
	return p.longest
}
