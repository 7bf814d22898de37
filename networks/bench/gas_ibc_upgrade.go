package bench

import (
	"fmt"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

// gasUpgradePath is where the clients of a load look for their chain's next version.
var gasUpgradePath = []string{exported.StoreKey, "next"}

// clientUpgrades has the zone announce a new revision, and moves n clients to it.
func clientUpgrades(w *gasWorld, n int) []gasCall {
	state := &ibctm.ClientState{
		ChainId: "east-2", UnbondingPeriod: 2 * testchain.TrustingPeriod, LatestHeight: clienttypes.NewHeight(2, 1), ProofSpecs: commitmenttypes.GetSDKSpecs(),
	}
	consensus := need(w.zone.Header(w.zone.Height(), 1)).ConsensusState()
	// The records name the height of the header that proves them.
	height, cdc := w.zone.Height()+2, w.zone.App.Codec
	keys := gasList(2, func(i int) []byte {
		return fmt.Appendf(nil, "%s/%d/%s", gasUpgradePath[1], height, []string{upgradetypes.KeyUpgradedClient, upgradetypes.KeyUpgradedConsState}[i])
	})
	values := [][]byte{clienttypes.MustMarshalClientState(cdc, state), clienttypes.MustMarshalConsensusState(cdc, consensus)}
	w.plant(exported.StoreKey, len(keys), func(i int) (key, value []byte) { return keys[i], values[i] })
	need(w.zone.Block())
	stateProof, consensusProof := w.proof(keys[0]).Bytes, w.proof(keys[1]).Bytes
	return callsFor(w.createClients(w.zone, n), func(id string) sdk.Msg {
		return need(clienttypes.NewMsgUpgradeClient(id, state, consensus, stateProof, consensusProof, gasUser.String()))
	})
}

// channelMove is the one upgrade that the transfer module allows: to another connection.
var channelMove = channeltypes.NewUpgradeFields(channeltypes.UNORDERED, []string{"connection-1"}, transfertypes.Version)

// movable opens the connection of channelMove, and then n channels.
func movable(w *gasWorld, n int) []gasCall {
	insist(w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		end, _ := a.IBCKeeper.ConnectionKeeper.GetConnection(ctx, ics20Connection)
		end.Counterparty.ConnectionId = channelMove.ConnectionHops[0]
		a.IBCKeeper.ConnectionKeeper.SetConnection(ctx, channelMove.ConnectionHops[0], end)
		return nil
	}))
	return channelConfirm(w, n)
}

// movingEnd returns the zone's end of a channel during its first upgrade.
func movingEnd(id string, state channeltypes.State) channeltypes.Channel {
	end := zoneChannelEnd(id, state)
	end.UpgradeSequence = 1
	return end
}

// onMove is a load of one message for each channel, from the proofs of the zone's end and of its record of the upgrade.
func onMove(state channeltypes.State, record channeltypes.Upgrade, one func(id string, end testchain.Proof, record []byte) sdk.Msg) func(*gasWorld, int) []gasCall {
	return func(w *gasWorld, n int) []gasCall {
		w.plant(exported.StoreKey, n, func(i int) (key, value []byte) {
			return host.ChannelUpgradeKey(ics20Port, gasChannel(i)), need(record.Marshal())
		})
		return w.proven(n, func(i int) (key, value []byte) {
			return host.ChannelKey(ics20Port, gasChannel(i)), need(new(movingEnd(gasChannel(i), state)).Marshal())
		}, func(i int, p testchain.Proof) sdk.Msg {
			return one(gasChannel(i), p, w.proof(host.ChannelUpgradeKey(ics20Port, gasChannel(i))).Bytes)
		})
	}
}

func channelUpgradeGasLoads() []gasLoad {
	const far = 1 << 62
	me, flushing := gasUser.String(), channeltypes.NewUpgrade(channelMove, channeltypes.NewTimeout(clienttypes.ZeroHeight(), far), far)
	try := after(movable, onMove(channeltypes.OPEN, channeltypes.Upgrade{Fields: channelMove}, func(id string, end testchain.Proof, record []byte) sdk.Msg {
		return channeltypes.NewMsgChannelUpgradeTry(ics20Port, id, channelMove.ConnectionHops, channelMove, 1, end.Bytes, record, end.Height, me)
	}))
	ack := after(try, onMove(channeltypes.FLUSHING, flushing, func(id string, end testchain.Proof, record []byte) sdk.Msg {
		return channeltypes.NewMsgChannelUpgradeAck(ics20Port, id, flushing, end.Bytes, record, end.Height, me)
	}))
	confirm := after(try, onMove(channeltypes.FLUSHCOMPLETE, flushing, func(id string, end testchain.Proof, record []byte) sdk.Msg {
		return channeltypes.NewMsgChannelUpgradeConfirm(ics20Port, id, channeltypes.FLUSHCOMPLETE, flushing, end.Bytes, record, end.Height, me)
	}))
	timeout := onMove(channeltypes.FLUSHING, flushing, func(id string, end testchain.Proof, _ []byte) sdk.Msg {
		return channeltypes.NewMsgChannelUpgradeTimeout(ics20Port, id, movingEnd(id, channeltypes.FLUSHING), end.Bytes, end.Height, me)
	})
	return []gasLoad{
		{name: "ibc channel upgrade try", prepare: try},
		{name: "ibc channel upgrade ack", prepare: ack},
		{name: "ibc channel upgrade confirm", prepare: confirm},
		{name: "ibc channel upgrade open", prepare: after(ack, onMove(channeltypes.FLUSHCOMPLETE, flushing, func(id string, end testchain.Proof, _ []byte) sdk.Msg {
			return channeltypes.NewMsgChannelUpgradeOpen(ics20Port, id, channeltypes.FLUSHCOMPLETE, 1, end.Bytes, end.Height, me)
		}))},
		{name: "ibc channel upgrade timeout", prepare: after(try, func(w *gasWorld, n int) []gasCall {
			w.hub.Network.Advance(time.Hour)
			return timeout(w, n)
		})},
		{name: "ibc channel upgrade cancel", prepare: after(try, func(w *gasWorld, n int) []gasCall {
			receipt := channeltypes.ErrorReceipt{Sequence: 1, Message: "m"}
			return w.proven(n, func(i int) (key, value []byte) {
				return host.ChannelUpgradeErrorKey(ics20Port, gasChannel(i)), need(receipt.Marshal())
			}, func(i int, p testchain.Proof) sdk.Msg {
				return channeltypes.NewMsgChannelUpgradeCancel(ics20Port, gasChannel(i), receipt, p.Bytes, p.Height, me)
			})
		})},
		{name: "ibc prune acknowledgements", prepare: func(w *gasWorld, n int) []gasCall {
			w.do(confirm(w, 1))
			insist(w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
				for i := range uint64(n * gasBatch) {
					a.IBCKeeper.ChannelKeeper.SetPacketReceipt(ctx, ics20Port, gasChannel(0), i+1)
					a.IBCKeeper.ChannelKeeper.SetPacketAcknowledgement(ctx, ics20Port, gasChannel(0), i+1, channeltypes.CommitAcknowledgement([]byte{1}))
				}
				return nil
			}))
			return callsBy(gasUser, n, func(int) sdk.Msg {
				return channeltypes.NewMsgPruneAcknowledgements(ics20Port, gasChannel(0), gasBatch, me)
			})
		}},
	}
}
