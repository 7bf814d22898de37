package bench

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func gasOIPKey(nodeID string) *oip.Key {
	seed := sha256.Sum256([]byte(nodeID))
	return need(oip.NewKey(nodeID, oip.KeyEd25519, seed[:]))
}

func gasOIPGenesis() *types.GenesisState {
	state := types.DefaultGenesis()
	state.Registry = need(types.RegistryEntries(oip.Changes{
		Chains: []oip.Chain{{ShortName: "hub-1", ChainID: "cosmos:hub-1"}},
		Nodes:  []oip.Node{gasOIPKey("issuer").Node(), gasOIPKey("deputy").Node()},
	}, time.Unix(0, 0).UTC()))
	return state
}

// oipLoad is a load of messages that so many registered nodes have signed.
func oipLoad(name string, nodeIDs []string, payload func(w *gasWorld) oip.Payload) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		keys := gasList(len(nodeIDs), func(i int) *oip.Key { return gasOIPKey(nodeIDs[i]) })
		return callsBy(gasUser, n, func(int) sdk.Msg {
			m := oip.NewMessage(w.hub.ID, nodeIDs[0], payload(w), w.hub.Time())
			if len(keys) == 1 {
				insist(keys[0].Sign(m))
			} else {
				m.SetSigners(nodeIDs...)
				m = need(oip.Aggregate(gasList(len(keys), func(i int) *oip.Message {
					share := new(*m)
					insist(keys[i].Sign(share))
					return share
				})...))
			}
			return need(types.NewMsgSubmit(gasUser.String(), m))
		})
	}}
}

// charterOf has so many nodes, each with a proof of possession.
func charterOf(w *gasWorld, nodes int) oip.Charter {
	return oip.NewCharter([]string{w.hub.ID}, "issuer", gasList(nodes, func(i int) oip.Node { return gasOIPKey(fmt.Sprint("node-", i)).Node() })...)
}

func charterLoad(name string, nodes int) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		msg := need(types.NewMsgRegulateToken(gasUser.String(), w.tokens(1)[0].Denom, charterOf(w, nodes)))
		return callsBy(gasUser, n, func(int) sdk.Msg { return msg })
	}}
}

// conditionLoad schedules actions with a condition, as any issuer can.
func conditionLoad(name, condition string) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		denom := w.tokens(1)[0].Denom
		insist(w.hub.Govern(need(types.NewMsgRegulateToken(gasUser.String(), denom, charterOf(w, 1)))))
		return oipLoad(name, []string{"node-0"}, func(w *gasWorld) oip.Payload {
			action := need(oip.Template(oip.TypeRegulatoryAction, w.hub.ID, denom)).(*oip.RegulatoryAction)
			action.Payload.Authority.AuthorityID = "issuer"
			action.ScheduledExecution = &oip.ScheduledExecution{
				ExecuteAt: oip.NewTimestamp(w.hub.Time().AddDate(1, 0, 0)), Conditions: []string{condition}, CancellationPolicy: oip.CancelAutoOnCondition,
			}
			return action
		}).prepare(w, n)
	}}
}

func oipGasLoads() []gasLoad {
	heartbeat := func(w *gasWorld) oip.Payload { return need(oip.Template(oip.TypeHeartbeat, w.hub.ID, "")) }
	asset := func(fields int) func(*gasWorld) oip.Payload {
		return func(w *gasWorld) oip.Payload {
			metadata := oip.Object{}
			for range fields {
				metadata[w.name()] = 1
			}
			return &oip.StateSync{SyncType: oip.InitialSync, Asset: oip.Asset{AssetID: w.name(), AssetClass: "BOND", Jurisdiction: "CH", Metadata: metadata}}
		}
	}
	one := []string{"issuer"}
	list := strings.Repeat("[", 30) + strings.Repeat("]", 30)
	return []gasLoad{
		oipLoad("oip heartbeat", one, heartbeat),
		oipLoad("oip heartbeat, threshold signature", []string{"issuer", "deputy"}, heartbeat),
		oipLoad("oip new asset", one, asset(1)),
		oipLoad("oip new asset, 500 fields", one, asset(500)),
		charterLoad("oip charter", 1),
		charterLoad("oip charter, 16 nodes", oip.MaxCharterNodes),
		conditionLoad("oip condition, nested lists", strings.Repeat(list+"=="+list+"&&", 4)+"true"),
		conditionLoad("oip condition, negative numbers", "["+strings.Repeat("-1,", 160)+"1]==[]"),
	}
}
