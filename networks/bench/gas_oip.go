package bench

import (
	"crypto/sha256"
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
	return []gasLoad{
		oipLoad("oip heartbeat", one, heartbeat),
		oipLoad("oip heartbeat, threshold signature", []string{"issuer", "deputy"}, heartbeat),
		oipLoad("oip new asset", one, asset(1)),
		oipLoad("oip new asset, 500 fields", one, asset(500)),
	}
}
