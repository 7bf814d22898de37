package bench

import (
	"context"
	"errors"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// fewPackets returns how many of n messages, with so many packets each, are prepared. A block
// has room for the receipts of far more packets than can be sent and delivered in good time.
func fewPackets(n, each int) int { return min(n, 30_000/each) }

func (w *gasWorld) multiSends(from, to *testchain.Chain, n, each int) []sdk.Msg {
	return gasList(n, func(int) sdk.Msg {
		return &credittypes.MsgMultiSend{
			Sender: gasUser.String(), Destination: to.ID, TimeoutTimestamp: costDeadline(from),
			Outputs: gasList(each, func(int) credittypes.Output {
				return credittypes.Output{Recipient: w.address().String(), Amount: from.Coin(1)}
			}),
		}
	})
}

// relayed gives the hub the zone's header, and returns a relayer's message for each of n runs of packets.
func (w *gasWorld) relayed(n, each int, one func(s *testrelay.Snapshot, first, last uint64) sdk.Msg) []gasCall {
	snapshot := need(testrelay.Take(w.zone, w.hub))
	insist(w.hub.Govern(snapshot.Update))
	return callsBy(testchain.Relayer, n, func(i int) sdk.Msg { return one(snapshot, uint64(i*each+1), uint64((i+1)*each)) })
}

// timeouts lets the hub's first packets expire, and returns a message for each of n runs of them.
func (w *gasWorld) timeouts(n, each int) []gasCall {
	w.hub.Network.Advance(2 * time.Hour)
	return w.relayed(n, each, func(s *testrelay.Snapshot, first, _ uint64) sdk.Msg {
		return need(s.Timeout(gasList(each, func(i int) uint64 { return first + uint64(i) })...))
	})
}

func relayAll(from, to *testchain.Chain, kind testrelay.Kind) {
	for more := true; more; {
		more = need(testrelay.Relay(from, to, kind, 0))
	}
}

// relayGasLoads are a relayer's messages with so many entries each.
func relayGasLoads(suffix string, each int) []gasLoad {
	send := func(w *gasWorld, from, to *testchain.Chain, n int) int {
		n = fewPackets(n, each)
		insist(from.Govern(w.multiSends(from, to, n, each)...))
		return n
	}
	return []gasLoad{
		{name: "queue receive" + suffix, prepare: func(w *gasWorld, n int) []gasCall {
			return w.relayed(send(w, w.zone, w.hub, n), each, func(s *testrelay.Snapshot, first, last uint64) sdk.Msg { return need(s.Receive(first, last)) })
		}},
		{name: "queue acknowledge" + suffix, prepare: func(w *gasWorld, n int) []gasCall {
			n = send(w, w.hub, w.zone, n)
			relayAll(w.hub, w.zone, testrelay.Packets)
			return w.relayed(n, each, func(s *testrelay.Snapshot, first, last uint64) sdk.Msg { return need(s.Acknowledge(first, last)) })
		}},
		{name: "queue timeout" + suffix, prepare: func(w *gasWorld, n int) []gasCall {
			n = send(w, w.hub, w.zone, n)
			return w.timeouts(n, each)
		}},
		{name: "queue cleanup" + suffix, prepare: func(w *gasWorld, n int) []gasCall {
			n = send(w, w.zone, w.hub, n)
			relayAll(w.zone, w.hub, testrelay.Packets)
			relayAll(w.hub, w.zone, testrelay.Receipts)
			return w.relayed(n, each, func(s *testrelay.Snapshot, _, last uint64) sdk.Msg { return need(s.Cleanup(last)) })
		}},
	}
}

func queueGasLoads() []gasLoad {
	return append(append(relayGasLoads(", one packet", 1), relayGasLoads(", 100 packets", gasBatch)...), []gasLoad{
		{name: "queue prove peer", prepare: func(w *gasWorld, n int) []gasCall {
			return w.relayed(n, 1, func(s *testrelay.Snapshot, _, _ uint64) sdk.Msg { return need(s.Peer()) })
		}},
		{name: "queue claim fees", prepare: func(w *gasWorld, n int) []gasCall {
			n = fewPackets(n, gasBatch)
			w.setRelayFee()
			insist(w.hub.Govern(w.multiSends(w.hub, w.zone, n, gasBatch)...))
			snapshot := need(testrelay.Take(w.hub, w.zone))
			// Two couriers take turns, so that each batch has a record of its own.
			insist(w.zone.Govern(append([]sdk.Msg{snapshot.Update}, gasList(n, func(i int) sdk.Msg {
				msg := need(snapshot.Receive(uint64(i*gasBatch+1), uint64((i+1)*gasBatch)))
				msg.Signer = []testchain.Account{testchain.Relayer, testchain.Bob}[i%2].String()
				return msg
			})...)...))
			return w.relayed(n, gasBatch, func(s *testrelay.Snapshot, _, last uint64) sdk.Msg {
				proof := need(s.Prove(queuetypes.CourierKey(w.hub.ID, last)))
				return &queuetypes.MsgClaimFees{
					Signer: testchain.Relayer.String(), ChainID: w.zone.ID, ProofHeight: s.Height, Couriers: []queuetypes.ProvenValue{{Value: proof.Value, Proof: proof.Bytes}},
				}
			})
		}},
		{name: "queue fund deposit", prepare: func(w *gasWorld, n int) []gasCall {
			w.setRelayFee()
			return callsBy(gasUser, n, func(int) sdk.Msg {
				return &queuetypes.MsgFundDeposit{Signer: gasUser.String(), ChainID: w.zone.ID, Amount: w.hub.Coin(1)}
			})
		}},
		{name: "queue introduce", prepare: introductions},
		{name: "credit claim", prepare: claims},
		{name: "credit send", prepare: func(w *gasWorld, n int) []gasCall {
			return callsBy(gasUser, n, func(int) sdk.Msg {
				return &credittypes.MsgSend{
					Sender: gasUser.String(), Destination: w.zone.ID, Recipient: gasUser.String(), Amount: w.hub.Coin(1), TimeoutTimestamp: costDeadline(w.hub),
				}
			})
		}},
		{name: "credit multi-send", prepare: func(w *gasWorld, n int) []gasCall {
			return callsFor(w.multiSends(w.hub, w.zone, n, gasBatch), func(msg sdk.Msg) sdk.Msg { return msg })
		}},
	}...)
}

// introductions has the zone vouch for n chains, each with a copy of its connection to the hub.
func introductions(w *gasWorld, n int) []gasCall {
	insist(w.hub.Govern(&queuetypes.MsgSetIntroducer{Authority: testchain.Admin.String(), ChainID: w.zone.ID, Patterns: []string{"*"}}))
	var record queuetypes.Connection
	insist(record.Unmarshal(w.zone.Ctx().KVStore(w.zone.App.StoreKey(queuetypes.StoreKey)).Get(queuetypes.ConnectionKey(w.hub.ID))))
	names := gasList(n, func(int) string { return w.name() })
	w.plant(queuetypes.StoreKey, n, func(i int) (key, value []byte) {
		record.ChainID = names[i]
		return queuetypes.ConnectionKey(names[i]), need(record.Marshal())
	})
	return w.relayed(n, 1, func(s *testrelay.Snapshot, first, _ uint64) sdk.Msg { return need(s.Introduce(names[first-1])) })
}

// claims leaves n accounts with a refund that the bank refused, and has each collect it.
func claims(w *gasWorld, n int) []gasCall {
	runs := (fewPackets(n, 1) + gasBatch - 1) / gasBatch
	owners := w.accounts(runs * gasBatch)
	w.do(callsOf(owners, func(a testchain.Account) sdk.Msg {
		return &credittypes.MsgSend{Sender: a.String(), Destination: w.zone.ID, Recipient: a.String(), Amount: w.hub.Coin(1), TimeoutTimestamp: costDeadline(w.hub)}
	}))
	refusing := true
	w.hub.App.BankKeeper.AppendSendRestriction(func(_ context.Context, from, to sdk.AccAddress, _ sdk.Coins) (sdk.AccAddress, error) {
		if refusing && from.Equals(authtypes.NewModuleAddress(credittypes.ModuleName)) {
			return nil, errors.New("no refunds yet")
		}
		return to, nil
	})
	w.do(w.timeouts(runs, gasBatch))
	refusing = false
	return callsOf(owners[:fewPackets(n, 1)], func(a testchain.Account) sdk.Msg {
		return &credittypes.MsgClaim{Sender: a.String(), Denom: w.hub.Denom}
	})
}

func (w *gasWorld) setRelayFee() {
	insist(w.hub.Govern(&queuetypes.MsgSetRelayFee{Authority: testchain.Admin.String(), ChainID: w.zone.ID, Denom: w.hub.Denom, Delivery: 1, Receipt: 1}))
}
