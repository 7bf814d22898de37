package relayer

import (
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/crypto/tmhash"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func watchOf(origin, target *testnode.Node) *forkWatch {
	open := func(node *testnode.Node) *end {
		c := node.Client()
		return &end{Client: c, cfg: Chain{ID: node.ID}, signer: c.NewSigner(testchain.Relayer.Key), queue: queuetypes.NewQueryClient(c)}
	}
	r := &relayer{cfg: DefaultConfig(), log: slog.New(slog.DiscardHandler), metrics: newMetrics(prometheus.NewRegistry())}
	return newLane(r, open(origin), open(target)).forks
}

func TestWitnessThatWasAwayStillExposesAFork(t *testing.T) {
	t.Parallel()
	n := testnode.NewNetwork(t)
	hub, east := n.Start(testchain.Config{ID: "hub-1"}), n.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	n.Connect(hub, east)
	fork := east.Fork(func(h *cmttypes.Header) { h.AppHash = tmhash.Sum(nil) })
	var clientID string
	n.Do(func() {
		connection, err := testrelay.Connection(hub.Chain, east.Chain)
		require.NoError(t, err)
		clientID = connection.ClientID
		require.NoError(t, east.Commit())
		require.NoError(t, hub.UpdateClient(clientID, east.Chain))
	})
	witness, err := chain.New(chain.Config{ChainID: east.ID, RPC: fork})
	require.NoError(t, err)
	defer witness.Close()
	away := n.Start(testchain.Config{ID: "west-1"})
	n.Do(func() { away.Down = true })

	var mark bookmark
	w := watchOf(east, hub)
	for _, w.origin.witnesses = range [][]*chain.Client{{away.Client()}, {witness}} {
		require.NoError(t, w.sweep(t.Context(), &mark))
	}
	client, err := w.target.ClientState(t.Context(), clientID)
	require.NoError(t, err)
	require.False(t, client.FrozenHeight.IsZero())
}

func TestOneSweepFindsAHeaderSlippedInAtAnyHeight(t *testing.T) {
	// The lap goes by heights as text, so it would come to 99 last.
	for name, forged := range map[string]int64{"long ago": 99, "lately": 395} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := testnode.NewNetwork(t)
			hub, east := n.Start(testchain.Config{ID: "hub-1"}), n.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
			n.Do(func() { hub.Halted, east.Halted = true, true })
			n.Connect(hub, east)
			w := watchOf(east, hub)

			var (
				clientID string
				first    int64
			)
			update := func(height int64, edits ...func(*cmttypes.Header)) sdk.Msg {
				header, err := east.Header(height, first, edits...)
				require.NoError(t, err)
				msg, err := clienttypes.NewMsgUpdateClient(clientID, header, testchain.Bob.String())
				require.NoError(t, err)
				return msg
			}
			// deliver returns once the relayer has heard of a header that covers the messages.
			deliver := func(msgs func() []sdk.Msg) {
				var height int64
				n.Do(func() {
					_, err := hub.DeliverWithGas(testchain.Bob, 500_000_000, msgs()...)
					require.NoError(t, err)
					height = hub.Height()
					require.NoError(t, hub.Commit())
				})
				_, err := w.target.NextBlock(t.Context(), height)
				require.NoError(t, err)
			}
			deliver(func() (msgs []sdk.Msg) {
				connection, err := testrelay.Connection(hub.Chain, east.Chain)
				require.NoError(t, err)
				clientID = connection.ClientID
				first, err = hub.ClientHeight(clientID)
				require.NoError(t, err)
				for east.Height() < 400 {
					require.NoError(t, east.Commit())
					if east.Height() != forged {
						msgs = append(msgs, update(east.Height()))
					}
				}
				return msgs
			})
			across, err := w.heightsBetween(t.Context(), clientID, 97, 102)
			require.NoError(t, err)
			require.Subset(t, across, []int64{97, 98, 100, 101, 102})
			require.Subset(t, []int64{97, 98, 99, 100, 101, 102}, across)

			var (
				mark     bookmark
				requests atomic.Int64
			)
			require.NoError(t, w.sweep(t.Context(), &mark))
			deliver(func() []sdk.Msg {
				return []sdk.Msg{update(forged, func(h *cmttypes.Header) { h.AppHash = tmhash.Sum(nil) })}
			})
			n.Do(func() { hub.Halted, east.Lie = false, func(any) { requests.Add(1) } })
			require.ErrorIs(t, w.sweep(t.Context(), &mark), errFork)
			require.Less(t, requests.Load(), int64(2*lapChecks), "it reads few of the client's 400 headers")
			client, err := w.target.ClientState(t.Context(), clientID)
			require.NoError(t, err)
			require.False(t, client.FrozenHeight.IsZero())
		})
	}
}

func FuzzPlaceOf(f *testing.F) {
	hub, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(f, err)
	for range 3 {
		_, err = hub.Block()
		require.NoError(f, err)
	}
	proof, err := hub.Prove("bank", []byte{2, 20, 200}, hub.Height())
	require.NoError(f, err)
	f.Add(proof.Bytes, []byte{2})
	f.Fuzz(func(t *testing.T, encoded, prefix []byte) {
		if p, err := placeOf(encoded, prefix); err == nil {
			require.Positive(t, p.rank)
		}
	})
}
