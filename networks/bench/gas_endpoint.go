package bench

import (
	"crypto/ecdsa"

	sdk "github.com/cosmos/cosmos-sdk/types"
	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// gasUser is an app on both endpoints, its own verifier and its own executor.
const (
	gasHubEID  = 1
	gasZoneEID = 2
)

func gasStack() *types.UlnConfig {
	return &types.UlnConfig{Confirmations: 1, RequiredCount: 1, RequiredDvns: []string{gasUser.String()}}
}

func gasPrice() *types.Price {
	price := types.FlatPrice(sdk.NewInt64Coin(app.DefaultDenom, 1))
	price.MaxGas = 1_000_000
	return &price
}

func gasEndpointGenesis() *types.GenesisState {
	me, g := gasUser.String(), types.DefaultGenesis()
	g.Eid, g.Remotes = gasHubEID, []types.Remote{{Eid: gasZoneEID, ChainId: "east-1"}}
	g.Choices = []types.LibraryChoice{{Eid: gasZoneEID, SendLibrary: types.LibraryULN, ReceiveLibrary: types.LibraryULN}}
	g.Configs = []types.LibraryConfig{
		{Library: types.LibraryULN, Side: types.SideSend, Eid: gasZoneEID, Uln: gasStack(), Executor: &types.ExecutorConfig{Executor: me, MaxMessageSize: 10_000}},
		{Library: types.LibraryULN, Side: types.SideReceive, Eid: gasZoneEID, Uln: gasStack()},
	}
	g.Prices = []types.WorkerPrice{{Worker: me, DstEid: gasZoneEID, Price: *gasPrice()}}
	g.Peers = []types.Peer{{App: me, Eid: gasZoneEID, Peer: me}}
	return g
}

func endpointSends(w *gasWorld, n int) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return &types.MsgSend{Sender: gasUser.String(), DstEid: gasZoneEID, Message: []byte("m"), Options: options.ForGas(50_000), MaxFee: w.coins(1000)}
	})
}

// inbound returns the first n packets for gasUser, each with a message that is new.
func (w *gasWorld) inbound(n int) []packet.Packet {
	me := need(types.ParseAddress(gasUser.String()))
	path := packet.Path{SrcEID: gasZoneEID, Sender: me, DstEID: gasHubEID, Receiver: me}
	return gasList(n, func(i int) packet.Packet {
		return packet.New(packet.Header{Path: path, Nonce: uint64(i + 1)}, []byte(w.name()))
	})
}

func attestation(p packet.Packet) sdk.Msg {
	return &types.MsgAttest{Dvn: gasUser.String(), Library: types.LibraryULN, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(), Confirmations: 1}
}

func commitment(p packet.Packet) types.Commitment {
	return types.Commitment{Library: types.LibraryULN, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String()}
}

func endpointAttests(w *gasWorld, n int) []gasCall { return callsFor(w.inbound(n), attestation) }

// onPackets is a load of one message for each packet, after the steps before it.
func onPackets(name string, steps ...func(packet.Packet) sdk.Msg) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) (calls []gasCall) {
		packets := w.inbound(n)
		for _, step := range steps {
			w.do(calls)
			calls = callsFor(packets, step)
		}
		return calls
	}}
}

func endpointGasLoads() []gasLoad {
	me := gasUser.String()
	commit := func(p packet.Packet) sdk.Msg { return &types.MsgCommit{Signer: me, Commitment: commitment(p)} }
	deliver := func(p packet.Packet) sdk.Msg {
		return &types.MsgDeliver{Signer: me, Delivery: types.Delivery{Packet: p.Bytes()}}
	}
	compose := func(p packet.Packet) sdk.Msg {
		return &types.MsgSendCompose{From: me, To: me, Guid: p.Header.GUID().String(), Message: []byte("m")}
	}
	delivered := onPackets("endpoint deliver", attestation, commit, deliver)
	return append([]gasLoad{
		{name: "endpoint send", prepare: endpointSends},
		{name: "endpoint pay again", prepare: func(w *gasWorld, n int) []gasCall {
			var sent types.MsgSendResponse
			insist(testchain.Response(need(w.hub.Deliver(gasUser, endpointSends(w, 1)[0].msg)), 0, &sent))
			return callsBy(gasUser, n, func(int) sdk.Msg {
				return &types.MsgPayAgain{Payer: me, Guid: sent.Guid, Options: options.ForGas(50_000), MaxFee: w.coins(1000)}
			})
		}},
		{name: "endpoint attest", prepare: endpointAttests},
		onPackets("endpoint commit", attestation, commit),
		delivered,
		onPackets("endpoint pay late", attestation, commit, deliver, func(p packet.Packet) sdk.Msg {
			value := sdk.NewCoins(sdk.NewInt64Coin(app.DefaultDenom, 1))
			return &types.MsgPayLate{Signer: me, Payment: types.LatePayment{Id: types.PaymentID{Header: p.Header.Bytes(), Payer: me}, Value: value}}
		}),
		onPackets("endpoint clear", attestation, commit, func(p packet.Packet) sdk.Msg { return &types.MsgClear{Signer: me, Packet: p.Bytes()} }),
		onPackets("endpoint skip", func(p packet.Packet) sdk.Msg {
			return &types.MsgSkip{Signer: me, Path: types.NewPath(p.Header.Path), Nonce: p.Header.Nonce}
		}),
		onPackets("endpoint nilify", attestation, commit, func(p packet.Packet) sdk.Msg {
			return &types.MsgNilify{Signer: me, Path: types.NewPath(p.Header.Path), Nonce: p.Header.Nonce, PayloadHash: p.PayloadHash().String()}
		}),
		{name: "endpoint burn", prepare: func(w *gasWorld, n int) []gasCall {
			packets := w.inbound(n + 1)
			w.do(callsFor(packets, attestation))
			w.do(callsFor(packets, commit))
			insist(w.hub.Govern(deliver(packets[n])))
			return callsFor(packets[:n], func(p packet.Packet) sdk.Msg {
				return &types.MsgBurn{Signer: me, Path: types.NewPath(p.Header.Path), Nonce: p.Header.Nonce, PayloadHash: p.PayloadHash().String()}
			})
		}},
		{name: "endpoint execute", prepare: func(w *gasWorld, n int) []gasCall {
			packets := w.inbound(n * gasBatch / 2)
			w.do(callsFor(packets, attestation))
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				msg := &types.MsgExecute{Signer: me}
				for _, p := range packets[i*gasBatch/2:][:gasBatch/2] {
					msg.Steps = append(msg.Steps, types.Step{Commit: new(commitment(p))}, types.Step{Deliver: &types.Delivery{Packet: p.Bytes(), GasLimit: 100_000}})
				}
				return msg
			})
		}},
		{name: "endpoint discard inbox", prepare: func(w *gasWorld, n int) []gasCall {
			n = min(n, 100)
			w.do(delivered.prepare(w, n*gasBatch))
			return callsBy(gasUser, n, func(i int) sdk.Msg { return &types.MsgDiscardInbox{App: me, ThroughId: uint64((i + 1) * gasBatch)} })
		}},
		onPackets("endpoint send compose", compose),
		onPackets("endpoint deliver compose", compose, func(p packet.Packet) sdk.Msg {
			return &types.MsgDeliverCompose{Signer: me, Delivery: types.ComposeDelivery{From: me, To: me, Guid: p.Header.GUID().String(), Message: []byte("m")}}
		}),
		repeated("endpoint set delegate", func(w *gasWorld) sdk.Msg { return &types.MsgSetDelegate{App: me, Delegate: w.address().String()} }),
		repeated("endpoint set peer", func(w *gasWorld) sdk.Msg {
			return &types.MsgSetPeer{Signer: me, Eid: gasZoneEID, Peer: w.address().String()}
		}),
		{name: "endpoint set library", prepare: func(_ *gasWorld, n int) []gasCall {
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				return &types.MsgSetLibrary{Signer: me, Side: types.SideSend, Eid: gasZoneEID, Library: []string{types.LibraryULN, ""}[i%2]}
			})
		}},
		{name: "endpoint set grace", prepare: func(w *gasWorld, n int) []gasCall {
			insist(w.hub.Govern(&types.MsgSetLibrary{Signer: me, Side: types.SideReceive, Eid: gasZoneEID, Library: types.LibraryULN}))
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				return &types.MsgSetGrace{Signer: me, Eid: gasZoneEID, Library: types.LibraryULN, Expiry: uint64(w.hub.Height()) + 10 + uint64(i%2)}
			})
		}},
		repeated("endpoint set config", func(*gasWorld) sdk.Msg {
			return &types.MsgSetConfig{Signer: me, Library: types.LibraryULN, Side: types.SideReceive, Eid: gasZoneEID, Uln: gasStack()}
		}),
		repeated("endpoint set price", func(*gasWorld) sdk.Msg { return &types.MsgSetPrice{Worker: me, DstEid: gasZoneEID, Price: gasPrice()} }),
		{name: "endpoint withdraw", prepare: func(w *gasWorld, n int) []gasCall {
			workers := w.accounts(n)
			var earn []sdk.Msg
			for _, worker := range workers {
				earn = append(earn, &types.MsgSetPrice{Worker: worker.String(), DstEid: gasZoneEID, Price: gasPrice()}, &types.MsgSetConfig{
					Signer: me, Library: types.LibraryULN, Side: types.SideSend, Eid: gasZoneEID, Executor: &types.ExecutorConfig{Executor: worker.String()},
				}, endpointSends(w, 1)[0].msg)
			}
			insist(w.hub.Govern(earn...))
			return callsOf(workers, func(a testchain.Account) sdk.Msg { return &types.MsgWithdraw{Worker: a.String()} })
		}},
	}, committeeGasLoads()...)
}

func committeeGasLoads() []gasLoad {
	me := gasUser.String()
	keys := gasList(3, func(i int) *ecdsa.PrivateKey { return payloads.Key(i) })
	signers := gasList(len(keys), func(i int) string { return ethcrypto.PubkeyToAddress(keys[i].PublicKey).Hex() })
	create := func(name string) sdk.Msg {
		return &types.MsgCreateMultisig{Creator: me, Name: name, Signers: signers, Quorum: uint32(len(keys))}
	}
	committee := func(name string) packet.Address { return types.MultisigAddress(need(types.ParseAddress(me)), name) }
	signed := func(w *gasWorld, name string, call types.Call) types.Instruction {
		instruction := need(types.NewInstruction(gasHubEID, call, uint64(w.hub.Time().Unix())+60))
		insist(instruction.Sign(committee(name), keys...))
		return instruction
	}
	return []gasLoad{
		repeated("endpoint create multisig", func(w *gasWorld) sdk.Msg { return create(w.name()) }),
		{name: "endpoint instruct", prepare: func(w *gasWorld, n int) []gasCall {
			const name, each = "committee", 10
			insist(w.hub.Govern(create(name)))
			packets := w.inbound(n * each)
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				return &types.MsgInstruct{Admin: me, Dvn: types.FormatAddress(committee(name)), Instructions: gasList(each, func(j int) types.Instruction {
					p := commitment(packets[i*each+j])
					return signed(w, name, types.Call{Attest: &types.AttestCall{Library: p.Library, Header: p.Header, PayloadHash: p.PayloadHash, Confirmations: 1}})
				})}
			})
		}},
		{name: "endpoint recover admin", prepare: func(w *gasWorld, n int) []gasCall {
			names := gasList(n, func(int) string { return w.name() })
			w.do(callsFor(names, create))
			return callsFor(names, func(name string) sdk.Msg {
				return &types.MsgRecoverAdmin{Signer: me, Dvn: types.FormatAddress(committee(name)), Instruction: signed(w, name, types.Call{AddAdmin: testchain.Bob.String()})}
			})
		}},
	}
}
