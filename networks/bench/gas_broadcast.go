package bench

import (
	"crypto/ecdsa"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func broadcastGasLoads() []gasLoad { return append(orderingGasLoads(), payerGasLoads()...) }

// submissions returns n messages with so many payloads each.
func submissions(n, each int, one func(i int) []byte) []gasCall {
	return callsBy(gasUser, n, func(i int) sdk.Msg {
		return &orderingtypes.MsgSubmit{Submitter: gasUser.String(), Batches: gasList(each, func(j int) orderingtypes.Batch {
			return orderingtypes.Batch{Payloads: []orderingtypes.Payload{{ClientEnvelope: one(i*each + j)}}}
		})}
	})
}

func (w *gasWorld) commit(size int) []byte {
	return payloads.Commit(payloads.Group(w.name()), payloads.Random(size), nil)
}

func smallCommits(w *gasWorld, n int) []gasCall {
	return submissions(n, gasBatch, func(int) []byte { return w.commit(1) })
}

func identityEnvelope(update *associations.IdentityUpdate) []byte {
	return envelope.NewIdentityUpdate(need(hex.DecodeString(update.InboxId)), need(update.MarshalVT()))
}

func registrations(w *gasWorld, n int) []gasCall {
	return submissions(n, gasBatch, func(int) []byte {
		_, update := it.Register(w.name())
		return identityEnvelope(update)
	})
}

// inFullInboxes is a load of updates, a hundred to each of some inboxes that have nearly the most members.
func inFullInboxes(name string, actions func(owner it.Signer, i int) []it.Action) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		const each, members = 100, 250
		var owner it.Signer
		var inbox *it.Inbox
		return submissions(n, 1, func(i int) []byte {
			if i%each == 0 {
				owner = it.Wallet(w.name())
				inbox = it.NewInbox(owner, 1)
				w.do(submissions(3, 1, func(step int) []byte {
					if step == 0 {
						return identityEnvelope(inbox.Update(it.Create(owner, 1)))
					}
					return identityEnvelope(inbox.Update(gasList(members, func(j int) it.Action {
						return it.Add(owner, it.Installation(fmt.Sprint((step-1)*members+j)))
					})...))
				}))
			}
			return identityEnvelope(inbox.Update(actions(owner, i%each)...))
		})
	}}
}

// longUpdates is a load of updates that create an inbox and then take the most actions.
func longUpdates(name string, action func(w *gasWorld, owner it.Signer) it.Action) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		return submissions(n, 1, func(int) []byte {
			owner := it.Wallet(w.name())
			actions := gasList(identity.MaxActions, func(int) it.Action { return action(w, owner) })
			actions[0] = it.Create(owner, 1)
			return identityEnvelope(it.NewInbox(owner, 1).Update(actions...))
		})
	}}
}

func orderingGasLoads() []gasLoad {
	return []gasLoad{
		{name: "ordering small commits", prepare: smallCommits},
		{name: "ordering small commits, one a message", prepare: func(w *gasWorld, n int) []gasCall {
			return submissions(n, 1, func(int) []byte { return w.commit(1) })
		}},
		{name: "ordering large commits", prepare: func(w *gasWorld, n int) []gasCall {
			return submissions(n, 1, func(int) []byte { return w.commit(50_000) })
		}},
		{name: "ordering paid commits", prepare: func(w *gasWorld, n int) []gasCall {
			w.addNodes()
			insist(w.hub.Govern(&payertypes.MsgDeposit{Depositor: gasUser.String(), Payer: payerOf(gasUser), Amount: w.hub.Coin(1_000_000_000)}))
			key, calls := payerKey(gasUser), smallCommits(w, n)
			for _, call := range calls {
				for _, batch := range call.msg.(*orderingtypes.MsgSubmit).Batches {
					p := &batch.Payloads[0]
					p.PayerSignature, p.TargetOriginator = need(envelope.ParsePayer(payloads.Paid(key, gasNodes[0], p.ClientEnvelope))).Signature, gasNodes[0]
				}
			}
			return calls
		}},
		{name: "ordering refused payloads", prepare: func(_ *gasWorld, n int) []gasCall {
			calls := submissions(n, gasBatch, func(int) []byte { return []byte{1} })
			for _, call := range calls {
				call.msg.(*orderingtypes.MsgSubmit).SkipRefused = true
			}
			return calls
		}},
		{name: "ordering registrations", prepare: registrations},
		inFullInboxes("ordering revocations in a full inbox", func(owner it.Signer, i int) []it.Action {
			return []it.Action{it.Revoke(owner, it.Installation(fmt.Sprint(5*i)))}
		}),
		longUpdates("ordering updates that add 255 wallets", func(w *gasWorld, owner it.Signer) it.Action { return it.Add(owner, it.Wallet(w.name())) }),
		longUpdates("ordering updates of 255 revocations", func(w *gasWorld, owner it.Signer) it.Action { return it.Revoke(owner, it.Installation(w.name())) }),
	}
}

var gasNodes = []uint32{100, 200, 300}

// addNodes gives gasUser three nodes, and turns charging on.
func (w *gasWorld) addNodes() {
	admin := testchain.Admin.String()
	w.do(callsFor(gasNodes, func(id uint32) sdk.Msg {
		return &registrytypes.MsgAddNode{Authority: admin, Owner: gasUser.String(), PublicKey: payloads.PublicKey(payloads.Key(id)), Url: "http://127.0.0.1:1"}
	}))
	insist(w.hub.Govern(&payertypes.MsgSetCharging{Authority: admin, Charging: true}))
}

func payerKey(a testchain.Account) *ecdsa.PrivateKey { return need(ethcrypto.ToECDSA(a.Key.Key)) }

func payerOf(a testchain.Account) string {
	return payertypes.FormatPayer(need(payertypes.PayerOf(a.Key.PubKey())))
}

func (w *gasWorld) payer() string { return "0x" + hex.EncodeToString(w.address()) }

func payerDeposits(w *gasWorld, n int) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return &payertypes.MsgDeposit{Depositor: gasUser.String(), Payer: w.payer(), Amount: w.hub.Coin(1)}
	})
}

func payerGasLoads() []gasLoad {
	request := func(w *gasWorld, n int) []gasCall {
		owners := w.accounts(n)
		w.do(callsOf(owners, func(a testchain.Account) sdk.Msg {
			return &payertypes.MsgDeposit{Depositor: a.String(), Payer: payerOf(a), Amount: w.hub.Coin(10)}
		}))
		return callsOf(owners, func(a testchain.Account) sdk.Msg {
			return &payertypes.MsgRequestWithdrawal{Owner: a.String(), Amount: w.hub.Coin(10)}
		})
	}
	afterRequest := func(one func(owner string) sdk.Msg) func(*gasWorld, int) []gasCall {
		return func(w *gasWorld, n int) []gasCall {
			calls := request(w, n)
			w.do(calls)
			w.hub.Network.Advance(365 * 24 * time.Hour)
			return gasList(n, func(i int) gasCall { return gasCall{calls[i].signer, one(calls[i].signer.String())} })
		}
	}
	settle := func(payers int) func(*gasWorld, int) []gasCall {
		return func(w *gasWorld, n int) []gasCall {
			w.addNodes()
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				report := payertypes.Report{
					Originator: gasNodes[0], FirstSequence: uint64(i*payers + 1), LastSequence: uint64((i + 1) * payers), Traffic: payertypes.NewTraffic(fee.Traffic{}),
					Usage: gasList(payers, func(int) payertypes.Usage { return payertypes.Usage{Payer: w.payer(), Fee: 1, Envelopes: 1} }),
				}
				slices.SortFunc(report.Usage, func(a, b payertypes.Usage) int { return strings.Compare(a.Payer, b.Payer) })
				return &payertypes.MsgSettle{Submitter: gasUser.String(), Report: report, Signatures: gasList(len(gasNodes), func(j int) payertypes.NodeSignature {
					return need(payertypes.SignReport(gasNodes[j], payloads.Key(gasNodes[j]), report.Digest(w.hub.ID)))
				})}
			})
		}
	}
	return []gasLoad{
		{name: "payer deposit", prepare: payerDeposits},
		{name: "payer request withdrawal", prepare: request},
		{name: "payer cancel withdrawal", prepare: afterRequest(func(owner string) sdk.Msg { return &payertypes.MsgCancelWithdrawal{Owner: owner} })},
		{name: "payer withdraw", prepare: afterRequest(func(owner string) sdk.Msg { return &payertypes.MsgWithdraw{Owner: owner} })},
		{name: "payer settle, one payer", prepare: settle(1)},
		{name: "payer settle, 500 payers", prepare: settle(payertypes.MaxReportPayers)},
		{name: "payer settle, 12,000 payers", prepare: settle(payertypes.MaxWideReportPayers)},
		{name: "registry set url", prepare: func(w *gasWorld, n int) []gasCall {
			w.addNodes()
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				return &registrytypes.MsgSetNodeURL{Owner: gasUser.String(), NodeId: gasNodes[0], Url: fmt.Sprint("http://127.0.0.1:", 1+i%9)}
			})
		}},
		{name: "registry equivocation", prepare: func(w *gasWorld, n int) []gasCall {
			w.addNodes()
			key := payloads.Key(gasNodes[0])
			return callsBy(gasUser, n, func(i int) sdk.Msg {
				sign := func(payload string) []byte {
					return need(envelope.Originate(key, envelope.Header{NodeID: gasNodes[0], SequenceID: uint64(i + 1)}, []byte(payload)))
				}
				return &registrytypes.MsgSubmitEquivocation{Reporter: gasUser.String(), First: sign("a"), Second: sign("b")}
			})
		}},
	}
}
