package bench

import (
	"fmt"
	"slices"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	connectiontypes "github.com/cosmos/ibc-go/v8/modules/core/03-connection/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

func ibcGasLoads() []gasLoad {
	update := func(validators int) func(*gasWorld, int) []gasCall {
		return func(w *gasWorld, n int) []gasCall {
			remote, clients := w.clients(validators, n)
			header := need(remote.Header(remote.Height(), remote.Height()-1))
			return callsFor(clients, func(id string) sdk.Msg { return need(clienttypes.NewMsgUpdateClient(id, header, gasUser.String())) })
		}
	}
	loads := []gasLoad{
		{name: "ibc create client", prepare: func(w *gasWorld, n int) []gasCall { return clientCreations(w.zone, n) }},
		{name: "ibc upgrade client", prepare: clientUpgrades},
		{name: "ibc update client", prepare: update(1)},
		{name: "ibc update client, 100 validators", prepare: update(100)},
		{name: "ibc misbehaviour, 100 validators", prepare: func(w *gasWorld, n int) []gasCall {
			remote, clients := w.clients(100, n)
			first := need(remote.Header(remote.Height(), remote.Height()-1))
			second := need(remote.Header(remote.Height(), remote.Height()-1, func(h *cmttypes.Header) { h.AppHash = h.ValidatorsHash }))
			return callsFor(clients, func(id string) sdk.Msg {
				return need(clienttypes.NewMsgSubmitMisbehaviour(id, ibctm.NewMisbehaviour(id, first, second), gasUser.String()))
			})
		}},
	}
	return slices.Concat(loads, handshakeGasLoads(), channelUpgradeGasLoads(), ics20GasLoads())
}

func clientCreations(remote *testchain.Chain, n int) []gasCall {
	header := need(remote.Header(remote.Height(), 1))
	state := ibctm.NewClientState(remote.ID, ibctm.Fraction{Numerator: 2, Denominator: 3}, testchain.TrustingPeriod, 2*testchain.TrustingPeriod,
		time.Minute, remote.IBCHeight(remote.Height()), commitmenttypes.GetSDKSpecs(), gasUpgradePath)
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return need(clienttypes.NewMsgCreateClient(state, header.ConsensusState(), gasUser.String()))
	})
}

// createClients returns n new clients of a chain at its latest block.
func (w *gasWorld) createClients(remote *testchain.Chain, n int) []string {
	first := w.hub.App.IBCKeeper.ClientKeeper.GetNextClientSequence(w.hub.Ctx())
	w.do(clientCreations(remote, n))
	return gasList(n, func(i int) string { return clienttypes.FormatClientIdentifier(exported.Tendermint, first+uint64(i)) })
}

// clients returns a new chain, and n clients of it that are one block behind.
func (w *gasWorld) clients(validators, n int) (*testchain.Chain, []string) {
	remote := need(w.hub.Network.NewChain(testchain.Config{ID: "west-1", Validators: validators, Setup: noPruner}))
	need(remote.Block())
	clients := w.createClients(remote, n)
	need(remote.Block())
	return remote, clients
}

// proven has the zone store n values, and returns a message for the hub from the proof of each.
// A nil value is proven absent. Whoever runs a chain can store in it what they like.
func (w *gasWorld) proven(n int, entry func(i int) (key, value []byte), one func(i int, p testchain.Proof) sdk.Msg) []gasCall {
	w.plant(exported.StoreKey, n, entry)
	insist(w.hub.UpdateClient(ics20Client, w.zone))
	return callsBy(gasUser, n, func(i int) sdk.Msg {
		key, _ := entry(i)
		return one(i, w.proof(key))
	})
}

// plant has the zone store n values, in one block.
func (w *gasWorld) plant(store string, n int, entry func(i int) (key, value []byte)) {
	insist(w.zone.Apply(func(a *app.App, ctx sdk.Context) error {
		for i := range n {
			if key, value := entry(i); value != nil {
				ctx.KVStore(a.StoreKey(store)).Set(key, value)
			}
		}
		return nil
	}))
}

// proof proves a key of the zone's IBC store under its latest header.
func (w *gasWorld) proof(key []byte) testchain.Proof {
	return need(w.zone.Prove(exported.StoreKey, key, w.zone.Height()))
}

// after is a load whose messages follow those of another.
func after(before, prepare func(*gasWorld, int) []gasCall) func(*gasWorld, int) []gasCall {
	return func(w *gasWorld, n int) []gasCall {
		w.do(before(w, n))
		return prepare(w, n)
	}
}

// Connections and channels have the same numbers at both ends, from 1.
func handshakeGasLoads() []gasLoad {
	me, prefix, versions := gasUser.String(), commitmenttypes.NewMerklePrefix([]byte(exported.StoreKey)), connectiontypes.GetCompatibleVersions()
	connection := func(i int) string { return connectiontypes.FormatConnectionIdentifier(uint64(i + 1)) }
	onConnection := func(state connectiontypes.State, one func(string, testchain.Proof) sdk.Msg) func(*gasWorld, int) []gasCall {
		return func(w *gasWorld, n int) []gasCall {
			return w.proven(n, func(i int) (key, value []byte) {
				end := connectiontypes.NewConnectionEnd(state, ics20Client, connectiontypes.NewCounterparty(ics20Client, connection(i), prefix), versions, 0)
				if state == connectiontypes.INIT {
					end.Counterparty.ConnectionId = ""
				}
				return host.ConnectionKey(connection(i)), need(end.Marshal())
			}, func(i int, p testchain.Proof) sdk.Msg { return one(connection(i), p) })
		}
	}
	connectionInit := repeated("ibc connection init", func(*gasWorld) sdk.Msg {
		return connectiontypes.NewMsgConnectionOpenInit(ics20Client, ics20Client, prefix, nil, 0, me)
	})
	connectionTry := onConnection(connectiontypes.INIT, func(id string, p testchain.Proof) sdk.Msg {
		return &connectiontypes.MsgConnectionOpenTry{
			ClientId: ics20Client, Counterparty: connectiontypes.NewCounterparty(ics20Client, id, prefix), CounterpartyVersions: versions,
			ProofInit: p.Bytes, ProofHeight: p.Height, Signer: me,
		}
	})

	hops, version := []string{ics20Connection}, transfertypes.Version
	channelInit := repeated("ibc channel init", func(*gasWorld) sdk.Msg {
		return channeltypes.NewMsgChannelOpenInit(ics20Port, version, channeltypes.UNORDERED, hops, ics20Port, me)
	})
	return []gasLoad{
		connectionInit,
		{name: "ibc connection try", prepare: connectionTry},
		{name: "ibc connection ack", prepare: after(connectionInit.prepare, onConnection(connectiontypes.TRYOPEN, func(id string, p testchain.Proof) sdk.Msg {
			return &connectiontypes.MsgConnectionOpenAck{
				ConnectionId: id, CounterpartyConnectionId: id, Version: versions[0], ProofTry: p.Bytes, ProofHeight: p.Height, Signer: me,
			}
		}))},
		{name: "ibc connection confirm", prepare: after(connectionTry, onConnection(connectiontypes.OPEN, func(id string, p testchain.Proof) sdk.Msg {
			return connectiontypes.NewMsgConnectionOpenConfirm(id, p.Bytes, p.Height, me)
		}))},
		channelInit,
		{name: "ibc channel try", prepare: channelTry},
		{name: "ibc channel ack", prepare: after(channelInit.prepare, onChannel(channeltypes.TRYOPEN, func(id string, p testchain.Proof) sdk.Msg {
			return channeltypes.NewMsgChannelOpenAck(ics20Port, id, id, version, p.Bytes, p.Height, me)
		}))},
		{name: "ibc channel confirm", prepare: channelConfirm},
		refused("ibc channel close init", channeltypes.NewMsgChannelCloseInit(ics20Port, ics20Channel, me)),
		{name: "ibc channel close confirm", prepare: after(channelTry, onChannel(channeltypes.CLOSED, func(id string, p testchain.Proof) sdk.Msg {
			return &channeltypes.MsgChannelCloseConfirm{PortId: ics20Port, ChannelId: id, ProofInit: p.Bytes, ProofHeight: p.Height, Signer: me}
		}))},
	}
}

func gasChannel(i int) string { return channeltypes.FormatChannelIdentifier(uint64(i + 1)) }

// onChannel is a load of one message for each channel, whose end on the zone is in a state.
func onChannel(state channeltypes.State, one func(string, testchain.Proof) sdk.Msg) func(*gasWorld, int) []gasCall {
	return func(w *gasWorld, n int) []gasCall {
		return w.proven(n, func(i int) (key, value []byte) { return zoneChannel(gasChannel(i), state) },
			func(i int, p testchain.Proof) sdk.Msg { return one(gasChannel(i), p) })
	}
}

var (
	channelTry = onChannel(channeltypes.INIT, func(id string, p testchain.Proof) sdk.Msg {
		return channeltypes.NewMsgChannelOpenTry(ics20Port, transfertypes.Version, channeltypes.UNORDERED, []string{ics20Connection},
			ics20Port, id, transfertypes.Version, p.Bytes, p.Height, gasUser.String())
	})
	channelConfirm = after(channelTry, onChannel(channeltypes.OPEN, func(id string, p testchain.Proof) sdk.Msg {
		return channeltypes.NewMsgChannelOpenConfirm(ics20Port, id, p.Bytes, p.Height, gasUser.String())
	}))
)

func zoneChannelEnd(id string, state channeltypes.State) channeltypes.Channel {
	if state == channeltypes.INIT {
		id = ""
	}
	return channeltypes.NewChannel(state, channeltypes.UNORDERED, channeltypes.NewCounterparty(ics20Port, id), []string{ics20Connection}, transfertypes.Version)
}

// zoneChannel returns the zone's record of a channel.
func zoneChannel(id string, state channeltypes.State) (key, value []byte) {
	end := zoneChannelEnd(id, state)
	return host.ChannelKey(ics20Port, id), need(end.Marshal())
}

func ics20Transfers(w *gasWorld, n int) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return transfertypes.NewMsgTransfer(ics20Port, ics20Channel, w.hub.Coin(1), gasUser.String(), gasUser.String(), clienttypes.ZeroHeight(), costDeadline(w.hub), "")
	})
}

func ics20Packet(sequence uint64, denom, receiver string, deadline uint64) channeltypes.Packet {
	data := transfertypes.NewFungibleTokenPacketData(denom, "1", gasUser.String(), receiver, "")
	return channeltypes.NewPacket(data.GetBytes(), sequence, ics20Port, ics20Channel, ics20Port, ics20Channel, clienttypes.ZeroHeight(), deadline)
}

// ics20Sent has the hub send n transfers, and returns their packets.
func (w *gasWorld) ics20Sent(n int) []channeltypes.Packet {
	first, _ := w.hub.App.IBCKeeper.ChannelKeeper.GetNextSequenceSend(w.hub.Ctx(), ics20Port, ics20Channel)
	deadline := costDeadline(w.hub)
	w.do(ics20Transfers(w, n))
	return gasList(n, func(i int) channeltypes.Packet {
		return ics20Packet(first+uint64(i), w.hub.Denom, gasUser.String(), deadline)
	})
}

func ics20GasLoads() []gasLoad {
	me := gasUser.String()
	unreceived := func(packets []channeltypes.Packet) func(int) (key, value []byte) {
		return func(i int) (key, value []byte) {
			return host.PacketReceiptKey(ics20Port, ics20Channel, packets[i].Sequence), nil
		}
	}
	return []gasLoad{
		{name: "ics20 transfer", prepare: ics20Transfers},
		{name: "ics20 receive", prepare: func(w *gasWorld, n int) []gasCall {
			packets := gasList(n, func(i int) channeltypes.Packet {
				return ics20Packet(uint64(i+1), fmt.Sprint("coin", i), w.address().String(), costDeadline(w.hub))
			})
			return w.proven(n, func(i int) (key, value []byte) {
				return host.PacketCommitmentKey(ics20Port, ics20Channel, packets[i].Sequence), channeltypes.CommitPacket(w.hub.App.Codec, packets[i])
			}, func(i int, p testchain.Proof) sdk.Msg {
				return channeltypes.NewMsgRecvPacket(packets[i], p.Bytes, p.Height, me)
			})
		}},
		{name: "ics20 acknowledge", prepare: func(w *gasWorld, n int) []gasCall {
			packets, success := w.ics20Sent(n), channeltypes.NewResultAcknowledgement([]byte{1}).Acknowledgement()
			return w.proven(n, func(i int) (key, value []byte) {
				return host.PacketAcknowledgementKey(ics20Port, ics20Channel, packets[i].Sequence), channeltypes.CommitAcknowledgement(success)
			}, func(i int, p testchain.Proof) sdk.Msg {
				return channeltypes.NewMsgAcknowledgement(packets[i], success, p.Bytes, p.Height, me)
			})
		}},
		{name: "ics20 timeout", prepare: func(w *gasWorld, n int) []gasCall {
			packets := w.ics20Sent(n)
			w.hub.Network.Advance(2 * time.Hour)
			return w.proven(n, unreceived(packets), func(i int, p testchain.Proof) sdk.Msg {
				return channeltypes.NewMsgTimeout(packets[i], 1, p.Bytes, p.Height, me)
			})
		}},
		{name: "ics20 timeout on close", prepare: func(w *gasWorld, n int) []gasCall {
			packets := w.ics20Sent(n)
			w.plant(exported.StoreKey, 1, func(int) (key, value []byte) { return zoneChannel(ics20Channel, channeltypes.CLOSED) })
			var closed []byte
			return w.proven(n, unreceived(packets), func(i int, p testchain.Proof) sdk.Msg {
				if i == 0 {
					closed = w.proof(host.ChannelKey(ics20Port, ics20Channel)).Bytes
				}
				return &channeltypes.MsgTimeoutOnClose{
					Packet: packets[i], ProofUnreceived: p.Bytes, ProofClose: closed, ProofHeight: p.Height, NextSequenceRecv: 1, Signer: me,
				}
			})
		}},
	}
}
