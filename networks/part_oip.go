package networks

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/pkg/oip"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

// What a network with [oip] enabled has on every chain.
const (
	// OIPAsset is bound to OIPDenom, of which every user holds some.
	OIPAsset = "bond-1"
	OIPDenom = "uyield"
	// OIPIssuer is the node that registered the asset.
	OIPIssuer = "issuer"
	// OIPRegulator names an authority and its first node. OIPDeputy is its second.
	OIPRegulator = "regulator"
	OIPDeputy    = "deputy"
)

const (
	oipFunds = 1_000_000_000
	// oipPeriodSeconds shortens votes and appeals to what a person will wait for.
	oipPeriodSeconds = 5
)

// OIPSpec is the [oip] table of a topology.
type OIPSpec struct {
	Enabled bool `toml:"enabled" comment:"Register an issuer, a regulator and a regulated token on every chain."`
}

// OIPKeyFile returns the path of an OIP node's key in a network's folder.
func OIPKeyFile(dir, nodeID string) string { return filepath.Join(dir, "keys", "oip-"+nodeID+".json") }

type oipPart struct{ basePart }

func (oipPart) genesis(n *localnet, g *genesis.Builder) error {
	if !n.topology.OIP.Enabled {
		return nil
	}
	changes, err := oipRegistries(n)
	if err != nil {
		return err
	}
	for _, user := range n.topology.users() {
		g.Fund(n.address(user), sdk.NewInt64Coin(OIPDenom, oipFunds))
	}
	return genesis.Edit(g, oiptypes.ModuleName, func(state *oiptypes.GenesisState) (err error) {
		params := &state.Params
		params.MinVotingPeriodSeconds, params.MinExecutionDelaySeconds, params.AppealPeriodSeconds = oipPeriodSeconds, 0, oipPeriodSeconds
		if state.Registry, err = oiptypes.RegistryEntries(changes, time.Unix(0, 0).UTC()); err != nil {
			return err
		}
		document, err := oiptypes.NewDocument(oip.Asset{AssetID: OIPAsset, AssetClass: "BOND"}, OIPIssuer)
		state.Documents = append(state.Documents, document)
		state.Bindings = append(state.Bindings, oiptypes.Binding{AssetID: OIPAsset, Denom: OIPDenom})
		return err
	})
}

func (oipPart) start(_ context.Context, n *localnet) error {
	if n.topology.OIP.Enabled {
		n.suggestCommand("demo oip --dir $DIR")
	}
	return nil
}

func oipRegistries(n *localnet) (oip.Changes, error) {
	all := []string{oip.Any}
	changes := oip.Changes{Authorities: []oip.Authority{{
		AuthorityID: OIPRegulator, Level: oip.LevelInternational, Jurisdictions: all, Chains: all, Assets: all, Actions: all,
	}}}
	for _, c := range n.topology.Chains {
		changes.Chains = append(changes.Chains, oip.Chain{ShortName: c.ID, ChainID: oip.CAIP2(c.ID)})
	}
	for _, id := range []string{OIPIssuer, OIPRegulator, OIPDeputy} {
		key, err := oipKey(OIPKeyFile(n.dir, id), id)
		if err != nil {
			return changes, err
		}
		node := key.Node()
		if id != OIPIssuer {
			node.AuthorityID = OIPRegulator
		}
		changes.Nodes = append(changes.Nodes, node)
	}
	return changes, nil
}

// oipKey reads a node's key, which the first chain's genesis creates.
func oipKey(path, nodeID string) (*oip.Key, error) {
	data, err := os.ReadFile(path)
	if err == nil {
		return oip.ParseKey(data)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	key, err := oip.GenerateKey(nodeID, oip.KeyEd25519)
	if err != nil {
		return nil, err
	}
	if data, err = key.Export(); err != nil {
		return nil, err
	}
	return key, os.WriteFile(path, data, 0o600)
}
