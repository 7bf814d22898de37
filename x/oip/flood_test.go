package oip_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
)

func blockEvents[T proto.Message](block *abci.ResponseFinalizeBlock) []T {
	return must(testchain.Events[T](block.Events))
}

// TestFloodOfDueWorkIsSpreadOverBlocks has 10,000 locks and 10,000 scheduled
// actions fall due in one instant, or a tenth of that unless MISSIVE_SLOW_TESTS is set.
func TestFloodOfDueWorkIsSpreadOverBlocks(t *testing.T) {
	flood := 1000
	if os.Getenv("MISSIVE_SLOW_TESTS") != "" {
		flood = 10_000
	}
	assetID := func(i int) string { return fmt.Sprintf("asset-%05d", i) }
	network := testchain.NewNetwork()
	due := network.Now().Add(30 * time.Minute)
	c := start(t, network, "hub-1", func(_ *testchain.Config, state *types.GenesisState) {
		for i := range flood {
			id := assetID(i)
			state.Documents = append(state.Documents, must(types.NewDocument(oip.Asset{AssetID: id, AssetClass: "BOND"}, "issuer")))
			state.Locks = append(state.Locks, types.Lock{AssetID: id, Token: id, Holder: "agent", AcquiredAt: network.Now(), ExpiresAt: due})
			state.Timers = append(state.Timers, types.Timer{Kind: types.TimerLock, Subject: id, DueAt: due})
		}
	})
	// The actions share a hundred assets, so most of them fail when their turn comes.
	var msgs []sdk.Msg
	for i := range flood {
		m := on(assetID(i%100), c.action(oip.Freeze))
		terms(m).ScheduledExecution = &oip.ScheduledExecution{ExecuteAt: oip.NewTimestamp(due), CancellationPolicy: oip.CancelManualOnly}
		msgs = append(msgs, must(types.NewMsgSubmit(admin.String(), sign(m))))
	}
	for batch := range slices.Chunk(msgs, 500) {
		must(c.Deliver(admin, batch...))
	}

	network.Advance(30 * time.Minute)
	// A lock whose timer is far back in the line has expired all the same.
	lock := c.message("issuer", &oip.LockManagement{Operation: oip.LockAcquire, TargetAssetID: assetID(flood - 1), DurationSeconds: 1})
	urgent := must(c.Sign(alice, 0, testchain.DefaultGas,
		must(types.NewMsgSubmit(alice.String(), sign(lock))), must(types.NewMsgSubmit(alice.String(), sign(c.action(oip.Freeze))))))
	block := must(c.Block(urgent))
	require.NoError(t, testchain.Err(block.TxResults[0]))
	require.Equal(t, oip.Restricted, c.asset(bond).State)

	ended := map[types.RoundState]int{}
	for blocks := 1; ; blocks++ {
		rounds := blockEvents[*types.EventRound](block)
		require.LessOrEqual(t, len(rounds), types.MaxTimersPerBlock)
		require.LessOrEqual(t, len(blockEvents[*types.EventAssetChanged](block)), 3*types.MaxTimersPerBlock)
		require.Empty(t, blockEvents[*types.EventTimerFailed](block))
		for _, round := range rounds {
			ended[round.State]++
		}
		if len(rounds) == 0 {
			break
		}
		require.LessOrEqual(t, blocks, 2*flood/types.MaxTimersPerBlock)
		block = must(c.Block())
	}
	require.Equal(t, map[types.RoundState]int{types.RoundCompleted: 100, types.RoundAborted: flood - 100}, ended)
	require.Empty(t, must(c.query().Locks(t.Context(), &types.QueryLocksRequest{})).Locks)
}

func TestWorkThatFailsNeitherHaltsNorBlocksTheRest(t *testing.T) {
	c := newChain(t, func(_ *testchain.Config, state *types.GenesisState) {
		for _, kind := range []types.TimerKind{types.TimerSchedule, types.TimerRound, types.TimerSweep, types.TimerTally} {
			state.Timers = append(state.Timers, types.Timer{Kind: kind, Subject: "no such thing", DueAt: time.Unix(0, 0)})
		}
	})
	m := c.later(c.action(oip.Freeze), oip.CancelManualOnly)
	c.submit(m)
	c.Network.Advance(24 * time.Hour)
	require.Len(t, blockEvents[*types.EventTimerFailed](must(c.Block())), 4)
	c.requireRound(m, types.RoundCompleted, "")
	require.Empty(t, blockEvents[*types.EventTimerFailed](must(c.Block())))
}
