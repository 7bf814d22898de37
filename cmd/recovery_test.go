package cmd

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"cosmossdk.io/core/store"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/livenet"
)

var kills = flag.Int("kills", 6, "how often TestKilledAtAnyInstant kills its node")

// heavy rewrites half a megabyte in each block, from all that it can read.
var heavy = mottoModule(func(ctx sdk.Context, kv store.KVStore) error {
	it, err := kv.Iterator([]byte{0}, []byte{100})
	if err != nil {
		return err
	}
	seen := sha256.New()
	for ; it.Valid(); it.Next() {
		seen.Write(it.Value())
	}
	err = it.Close()
	random := rand.NewChaCha8([32]byte(seen.Sum(nil)))
	for key := range byte(100) {
		value := make([]byte, 5000)
		_, _ = random.Read(value)
		err = errors.Join(err, kv.Set([]byte{key}, value))
	}
	return errors.Join(err, kv.Delete([]byte{byte(ctx.BlockHeight() % 100)}))
})

func TestKilledAtAnyInstant(t *testing.T) {
	h := newValidator(t, heavy)
	h.set("app.toml", "pruning", `"everything"`)
	h.set("config.toml", "timeout_commit", `"1ms"`) // so that it is nearly always in a block
	random, height := rand.New(rand.NewPCG(1, 2)), int64(0)
	for range *kills {
		child := h.spawn("start")
		livenet.Eventually(t, func(ctx context.Context) error {
			select {
			case <-child.Done():
				t.Fatalf("the node does not start after height %d: %v", height, child.Err())
			default:
			}
			info, err := h.client().ABCIInfo(ctx)
			if err != nil || info.Response.LastBlockHeight <= height+2 {
				return errors.Join(err, errors.New("no new block"))
			}
			height = info.Response.LastBlockHeight
			return nil
		})
		time.Sleep(time.Duration(random.IntN(50_000)) * time.Microsecond)
		require.NoError(t, child.Signal(syscall.SIGKILL))
		<-child.Done()
	}

	// A node that was never killed accepts every block, and so every app hash.
	h.set("config.toml", "timeout_commit", `"200ms"`)
	height = h.start().reach(height + 1)
	h.newFollower().start(h.asPeer()).reach(height + 1)
}

func TestStoppedInTheFirstBlockAfterAnExport(t *testing.T) {
	h := newValidator(t)
	n := h.start()
	height := n.reach(3)
	n.stop()
	h.run("export", "--output-document", h.path("config", "genesis.json"))
	h.run("comet", "unsafe-reset-all")
	n = h.start("--halt-height=1")
	n.awaitLog("halted as planned")
	n.stop()
	h.run("repair")
	h.start().reach(height + 5)
}

func TestConsensusFailureEndsTheNode(t *testing.T) {
	h := newValidator(t, mottoModule(func(ctx sdk.Context, _ store.KVStore) error {
		if ctx.BlockHeight() == 3 {
			panic("a bug")
		}
		return nil
	}))
	h.refuses("consensus failed: a bug", "start")
}

func TestJoiningFromASnapshot(t *testing.T) {
	hub := newValidator(t, heavy)
	hub.set("config.toml", "timeout_commit", `"200ms"`)
	n := hub.start()
	n.reach(6)
	n.stop()
	hub.run("snapshots", "export", "--height", "5")
	archive := hub.path("5.tar.gz")
	require.NoError(t, hub.spawn("snapshots", "dump", "5", "3", "-o", archive).Err())
	n = hub.start()
	n.reach(9)

	t.Run("from a file", func(t *testing.T) {
		h := hub.in(t).newFollower()
		h.refuses("there is no snapshot", "snapshots", "restore", "5", "3")
		require.NoError(t, h.spawn("snapshots", "load", archive).Err())
		h.refuses("set rpc_servers", "snapshots", "restore", "5", "3")
		require.Contains(t, h.run("repair"), "height 0")

		h.trust(n)
		h.run("snapshots", "restore", "5", "3")
		h.run("comet", "bootstrap-state")
		h.refuses("has the state of height 5", "snapshots", "restore", "5", "3")
		h.refuses("no block to roll back", "rollback")
		for range 2 { // With no peer it is stopped before its first block.
			alone := h.start()
			require.EqualValues(t, 5, alone.reach(5))
			alone.stop()
		}

		// As if it was stopped before CometBFT had stored all that goes with the state.
		for _, lost := range [][]string{{"blockstore.db"}, {"blockstore.db", "state.db"}} {
			for _, name := range lost {
				require.NoError(t, os.RemoveAll(h.path("data", name)))
			}
			h.set("config.toml", "trust_height", "0")
			h.refuses("has the state of height 5 and no blocks", "start")
			h.trust(n)
			alone := h.start()
			alone.reach(5)
			alone.stop()
		}
		following := h.start(hub.asPeer())
		following.reach(12)
		newcomer := h.newFollower().start(h.asPeer())
		newcomer.awaitLog("this node is behind and gets no blocks")
		newcomer.stop()
		following.stop()

		// A node that has lost only its state replays its own blocks.
		require.NoError(t, os.RemoveAll(h.path("data", "application.db")))
		h.run("snapshots", "restore", "5", "3")
		h.start().reach(9)
	})

	t.Run("a snapshot of another chain is refused", func(t *testing.T) {
		other := newValidator(t, heavy)
		running := other.start()
		h := other.newFollower()
		h.trust(running)
		running.reach(8)
		require.NoError(t, h.spawn("snapshots", "load", archive).Err())
		h.refuses("the state's hash is", "snapshots", "restore", "5", "3")
		liar := h.start(other.asPeer())
		liar.reach(8)

		// It still has that snapshot, and offers it.
		newcomer := other.newFollower()
		newcomer.trust(running)
		newcomer.replace("config.toml", "(?m)^enable = false", "enable = true")
		newcomer.set("config.toml", "discovery_time", `"5s"`)
		newcomer.refuses("state sync failed", "start", h.asPeer())
		require.Empty(t, newcomer.run("snapshots", "list"))
		require.Contains(t, newcomer.run("repair"), "height 0")
	})

	t.Run("by state sync, after a reset", func(t *testing.T) {
		h := hub.in(t).newFollower()
		following := h.start(hub.asPeer())
		following.reach(3)
		following.stop()
		signed := []byte(`{"height": "7", "round": 0, "step": 3}`)
		require.NoError(t, os.WriteFile(h.path("data", "priv_validator_state.json"), signed, 0o600))
		h.run("comet", "reset-state")
		kept, err := os.ReadFile(h.path("data", "priv_validator_state.json"))
		require.NoError(t, err)
		require.Equal(t, signed, kept)

		h.trust(n)
		h.replace("config.toml", "(?m)^enable = false", "enable = true")
		h.set("config.toml", "discovery_time", `"0s"`)
		h.refuses("state sync failed: no suitable snapshots", "start")

		h.set("config.toml", "discovery_time", `"5s"`)
		waiting := h.start()
		waiting.awaitLog("WRN no peer offers a usable snapshot")
		waiting.stop()

		synced := h.start(hub.asPeer())
		synced.awaitLog("Starting BlockPool service")
		synced.stop()
		h.start(hub.asPeer()).reach(9)
	})
}

func TestMaintenanceUnderEachPruning(t *testing.T) {
	for _, pruning := range []string{"nothing", "default", "everything", "custom"} {
		t.Run(pruning, func(t *testing.T) {
			h := newValidator(t)
			h.set("app.toml", "pruning", fmt.Sprintf("%q", pruning))
			h.set("app.toml", "pruning-keep-recent", `"3"`)
			h.set("app.toml", "pruning-interval", `"10"`)
			h.set("config.toml", "timeout_commit", `"5ms"`)
			n := h.start()
			n.reach(25)
			for _, command := range []string{"rollback", "repair", "prune everything", "export", "snapshots export", "comet reset-state", "comet unsafe-reset-all"} {
				_, err := h.try(strings.Fields(command)...)
				require.ErrorContains(t, err, "failed to initialize database", "%s on a running node", command)
			}
			n.stop()

			_, err := h.try("snapshots", "export", "--height", "5")
			require.Equal(t, pruning == "nothing" || pruning == "default", err == nil, err)
			h.refuses("only validator", "rollback", "--hard")
			h.refuses("only validator", "comet", "reset-state")
			h.refuses("has blocks", "comet", "bootstrap-state")
			h.refuses("there is no snapshot", "snapshots", "delete", "4", "3")
			require.Contains(t, h.run("prune", "nothing"), "Pruned 0 heights")
			h.run("prune", "everything")
			h.refuses("no state of height 6", "snapshots", "export", "--height", "6")

			var undone int64
			_, text, _ := strings.Cut(h.run("rollback"), "Rolled back state to height ")
			_, err = fmt.Sscan(text, &undone)
			require.NoError(t, err)
			require.Contains(t, h.run("repair"), fmt.Sprint("whole at height ", undone))
			n = h.start()
			n.reach(undone + 3)
			n.stop()

			h.run("comet", "unsafe-reset-all")
			h.refuses("no state to export", "export")
			h.start().reach(2)
		})
	}
}

func TestRollbackRefusesAHeightThatIsPruned(t *testing.T) {
	hub := newValidator(t)
	leader := hub.start()
	leader.reach(8)
	h := hub.newFollower()
	n := h.start(hub.asPeer())
	n.reach(6)
	n.stop()
	h.run("prune", "everything")
	var err error
	for i := 0; err == nil; i++ {
		require.Less(t, i, 3, "two heights are left, and perhaps a block that was not applied")
		_, err = h.try("rollback", "--hard")
	}
	require.ErrorContains(t, err, "no state of height")
	h.start(hub.asPeer()).reach(leader.reach(0) + 1)
}

func TestSnapshotsDoNotStopPruning(t *testing.T) {
	h := newValidator(t)
	h.set("config.toml", "timeout_commit", `"5ms"`)
	n := h.start()
	n.reach(25)
	n.stop()
	n = h.start("--pruning=custom", "--pruning-keep-recent=5", "--pruning-interval=10", "--state-sync.snapshot-interval=20")
	old := n.reach(0) + 25
	n.reach(old + 1)
	n.await(func(context.Context) error {
		_, err := h.try("query", "auth", "params", "--height", fmt.Sprint(old))
		if err == nil || !strings.Contains(err.Error(), "failed to load state") {
			return errors.Join(err, fmt.Errorf("height %d is not pruned", old))
		}
		return nil
	})
	n.stop()
	require.Contains(t, h.run("snapshots", "list"), "chunks: 1")
	require.NotContains(t, n.log.String(), "failed to create")
}

func TestRestartFromALargeExport(t *testing.T) {
	h := newValidator(t, mottoModule(func(sdk.Context, store.KVStore) error { return nil }))
	long := `"` + strings.Repeat("ab", 9<<20) + `"`
	h.replace("genesis.json", `"to be chosen"`, long)
	for range 2 {
		n := h.start()
		n.reach(n.reach(1) + 2)
		n.stop()

		// The node serves the genesis that it began with, whatever the file says now.
		h.replace("genesis.json", `"abab`, `"cdab`)
		n = h.start()
		n.reach(1)
		_, err := h.client().Genesis(t.Context())
		require.ErrorContains(t, err, "use the genesis_chunked API")
		var document []byte
		for i := range uint(2) {
			chunk, err := h.client().GenesisChunked(t.Context(), i)
			require.NoError(t, err)
			require.Equal(t, 2, chunk.TotalChunks)
			document, err = base64.StdEncoding.AppendDecode(document, []byte(chunk.Data))
			require.NoError(t, err)
		}
		_, err = h.client().GenesisChunked(t.Context(), 2)
		require.ErrorContains(t, err, "2 is invalid")
		served, err := cmttypes.GenesisDocFromJSON(document)
		require.NoError(t, err)
		require.Equal(t, chainID, served.ChainID)
		require.True(t, strings.Contains(string(served.AppState), `"motto":`+long))
		n.stop()

		h.run("export", "--output-document", h.path("config", "genesis.json"))
		exported, err := os.ReadFile(h.path("config", "genesis.json"))
		require.NoError(t, err)
		require.True(t, strings.Contains(string(exported), `"motto":`+long))
		h.run("comet", "unsafe-reset-all")
	}
}
