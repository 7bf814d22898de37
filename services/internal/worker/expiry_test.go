package worker_test

import (
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestWorkersPassOverAPacketThatExpiredBeforeTheyReadIt(t *testing.T) {
	f := newFixture(t)
	run(f, verifier.Run, f.verifierConfig())
	run(f, executor.Run, f.executorConfig())
	enough := options.ForGas(types.InboxGas(100))
	unseen := packet.Header{Path: f.send("first", enough).Header.Path, Nonce: 2}
	f.awaitInbox("first")

	f.Do(func() {
		require.NoError(t, f.hub.Govern(&types.MsgSkip{Signer: bob, Path: types.NewPath(unseen.Path), Nonce: unseen.Nonce}))
		require.NoError(t, f.east.Govern(
			&types.MsgAddRemote{Authority: testchain.Admin.String(), Eid: hubEID, ChainId: f.hub.ID},
			&types.MsgSend{Sender: alice, DstEid: hubEID, Options: enough, MaxFee: sdk.NewCoins(f.east.Coin(2))}))
		require.NoError(t, f.east.Apply(func(a *app.App, ctx sdk.Context) error {
			question := queuetypes.Packet{Destination: f.hub.ID, Data: must(types.NewClosures([]packet.Header{unseen})[0].Marshal())}
			err := a.EndpointKeeper.QueueApp().OnResult(ctx, queuetypes.Outcome{Packet: question, Result: queuetypes.NewResult(nil)})
			a.EndpointKeeper.EndBlock(ctx.WithBlockTime(ctx.BlockTime().Add(2 * types.DefaultRetentionSeconds * time.Second)))
			require.Len(t, must(a.EndpointKeeper.ExportGenesis(ctx)).Sent, 1)
			return err
		}))
	})
	f.send("third", enough)
	f.awaitInbox("first", "third")
}
