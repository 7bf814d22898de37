package pace

import (
	"testing"
	"testing/synctest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/consensus"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/cadence"
)

const usual = 200 * time.Millisecond

var (
	empty   = &abci.ResponseFinalizeBlock{Events: []abci.Event{{Type: "rewards"}, {Type: "transfer"}}}
	withTx  = &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{}}}
	hooked  = &abci.ResponseFinalizeBlock{Events: []abci.Event{{Type: "missive.credit.v1.EventTransferRefunded"}}}
	absence = &abci.ResponseFinalizeBlock{Events: []abci.Event{{Type: "liveness"}}}
)

func newPacer() *Pacer {
	p := New(&cmtconfig.ConsensusConfig{TimeoutCommit: usual, TimeoutPropose: time.Second, CreateEmptyBlocksInterval: 4 * usual})
	p.ended = time.Now()
	return p
}

func everybody() bool { return true }

// pauseAfter returns the pause that follows a block, on the bubble's clock.
func pauseAfter(t *testing.T, p *Pacer, block *abci.ResponseFinalizeBlock, allVoted func() bool) time.Duration {
	p.Committed(block)
	began := time.Now()
	p.wait(t.Context(), 5, began, allVoted)
	return time.Since(began)
}

func TestPauseFollowsTheWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPacer()
		for i, step := range []struct {
			block *abci.ResponseFinalizeBlock
			pause time.Duration
		}{
			{withTx, usual / 5}, {empty, usual}, {empty, usual}, {empty, usual}, {empty, 4 * usual}, {empty, 4 * usual},
			{absence, usual}, {absence, usual}, {empty, 4 * usual}, {hooked, usual / 5},
		} {
			require.Equal(t, step.pause, pauseAfter(t, p, step.block, everybody), "step %d", i)
		}
	})
}

func TestTransactionEndsAnIdlePause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPacer()
		p.quiet.Store(100)
		time.AfterFunc(300*time.Millisecond, p.Arrived)
		require.Equal(t, 300*time.Millisecond, pauseAfter(t, p, empty, everybody))
		require.Equal(t, 4*usual, pauseAfter(t, p, empty, everybody), "it has left the mempool")
	})
}

func TestSlowVoterHasTheUsualTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, votes := newPacer(), time.Now().Add(150*time.Millisecond)
		require.Equal(t, 150*time.Millisecond, pauseAfter(t, p, withTx, func() bool { return !time.Now().Before(votes) }))
		require.Equal(t, usual, pauseAfter(t, p, withTx, func() bool { return false }))
	})
}

func TestBusyChainKeepsToTheUsualPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPacer()
		for range 1000 {
			pauseAfter(t, p, empty, everybody)
		}
		began := time.Now()
		for range 1000 {
			pauseAfter(t, p, withTx, everybody)
		}
		require.Equal(t, (1000-cadence.LeadBlocks)*usual, time.Since(began))
	})
}

func TestChainDoesNotHurryAfterAHalt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPacer()
		time.Sleep(2 * haltTime)
		require.Equal(t, usual, pauseAfter(t, p, withTx, everybody))
	})
}

func TestIdleProposerIsStillAwaited(t *testing.T) {
	for commit, longest := range map[time.Duration]time.Duration{50 * time.Millisecond: 200 * time.Millisecond, 5 * time.Second: 5600 * time.Millisecond} {
		require.Equal(t, longest, New(&cmtconfig.ConsensusConfig{TimeoutCommit: commit, TimeoutPropose: time.Second, CreateEmptyBlocksInterval: time.Hour}).longest)
	}
}

func TestHurryingTakesNoTimeFromTheProposer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { hurry(t, consensus.NewTimeoutTicker()) })
}

func hurry[T ~timeout](t *testing.T, stock stockTicker[T]) {
	ticker, began := newTicker(stock, newPacer(), everybody), time.Now()
	require.NoError(t, ticker.Start())
	defer func() { require.NoError(t, ticker.Stop()) }()
	for _, step := range []struct {
		asked timeout
		ends  time.Duration
	}{
		{timeout{Duration: usual, Height: 5, Step: cstypes.RoundStepNewHeight}, usual / 5},
		{timeout{Duration: time.Second, Height: 5, Step: cstypes.RoundStepPropose}, usual + time.Second},
	} {
		ticker.ScheduleTimeout(T(step.asked))
		require.Equal(t, step.asked.Step, timeout(<-ticker.Chan()).Step)
		require.Equal(t, step.ends, time.Since(began))
	}
}
