package founding

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks/internal/genesis"
)

// digestPrefix starts the fragment of a genesis URL. The registry's format has no field for a hash.
const digestPrefix = "sha256="

// registryEntry is a chain.json in the format of the Cosmos chain registry.
type registryEntry struct {
	Schema       string   `json:"$schema"`
	ChainName    string   `json:"chain_name"`
	ChainType    string   `json:"chain_type"`
	ChainID      string   `json:"chain_id"`
	PrettyName   string   `json:"pretty_name"`
	Status       string   `json:"status"`
	NetworkType  string   `json:"network_type"`
	Bech32Prefix string   `json:"bech32_prefix"`
	DaemonName   string   `json:"daemon_name"`
	NodeHome     string   `json:"node_home"`
	KeyAlgos     []string `json:"key_algos"`
	Slip44       int      `json:"slip44"`
	Fees         struct {
		Tokens []feeToken `json:"fee_tokens"`
	} `json:"fees"`
	Staking struct {
		Tokens []stakingToken `json:"staking_tokens"`
	} `json:"staking"`
	Codebase struct {
		Genesis struct {
			URL string `json:"genesis_url"`
		} `json:"genesis"`
	} `json:"codebase"`
	Peers struct {
		Seeds      []peer `json:"seeds,omitempty"`
		Persistent []peer `json:"persistent_peers,omitempty"`
	} `json:"peers"`
	APIs struct {
		RPC  []endpoint `json:"rpc,omitempty"`
		REST []endpoint `json:"rest,omitempty"`
		GRPC []endpoint `json:"grpc,omitempty"`
	} `json:"apis"`
}

type feeToken struct {
	Denom   string  `json:"denom"`
	Minimum float64 `json:"fixed_min_gas_price"`
	Low     float64 `json:"low_gas_price"`
	Average float64 `json:"average_gas_price"`
	High    float64 `json:"high_gas_price"`
}

type stakingToken struct {
	Denom string `json:"denom"`
}

type peer struct {
	ID       string `json:"id"`
	Address  string `json:"address"`
	Provider string `json:"provider,omitempty"`
}

type endpoint struct {
	Address string `json:"address"`
}

func endpoints(addresses []string) (all []endpoint) {
	for _, address := range addresses {
		all = append(all, endpoint{address})
	}
	return all
}

var notInChainName = regexp.MustCompile(`[^a-z0-9]`)

func (p *Plan) chainName(c Chain) string { return notInChainName.ReplaceAllString(p.Name+c.ID, "") }

// schema is the way from a chain's folder in the registry to a schema. Testnets are one folder deeper.
func (p *Plan) schema(name string) string {
	if p.Testnet {
		return "../../" + name + ".schema.json"
	}
	return "../" + name + ".schema.json"
}

// peers lists the validators of a chain.
func (l *Launch) peers(chainID string) (all []peer) {
	for _, f := range l.plan.validators(chainID) {
		all = append(all, peer{l.card(f.Name).Validators[chainID].NodeID, f.public(l.plan.port(chainID, portP2P)), f.Name})
	}
	return all
}

// registryEntry describes a chain for wallets, explorers and nodes that join.
func (l *Launch) registryEntry(c Chain) (registryEntry, error) {
	p := l.plan
	e := registryEntry{
		Schema: p.schema("chain"), ChainName: p.chainName(c), ChainType: "cosmos", ChainID: c.ID, PrettyName: p.Name + " " + c.ID, Status: "live", NetworkType: "mainnet",
		Bech32Prefix: chain.AddressPrefix, DaemonName: "missived", NodeHome: "$HOME/.missive", KeyAlgos: []string{"secp256k1"}, Slip44: sdk.CoinType,
	}
	if p.Testnet {
		e.NetworkType = "testnet"
	}
	e.Fees.Tokens = []feeToken{{c.Denom, c.GasPrice, c.GasPrice, c.GasPrice, 2 * c.GasPrice}}
	e.Staking.Tokens = []stakingToken{{c.Denom}}
	e.Peers.Persistent = l.peers(c.ID)
	e.APIs.RPC, e.APIs.REST, e.APIs.GRPC = endpoints(p.publicRPC(c)), endpoints(c.REST), endpoints(c.GRPC)

	// Without a place to publish at, the file is beside chain.json.
	location := &url.URL{Path: "genesis.json"}
	if p.PublishURL != "" {
		base, err := url.Parse(p.PublishURL)
		if err != nil {
			return e, err
		}
		location = base.JoinPath(c.ID, "genesis.json")
	}
	location.Fragment = digestPrefix + l.Genesis[c.ID]
	e.Codebase.Genesis.URL = location.String()
	return e, nil
}

// assetList is an assetlist.json of the same registry.
type assetList struct {
	Schema    string  `json:"$schema"`
	ChainName string  `json:"chain_name"`
	Assets    []asset `json:"assets"`
}

type asset struct {
	Units   []unit `json:"denom_units"`
	Type    string `json:"type_asset"`
	Base    string `json:"base"`
	Name    string `json:"name"`
	Display string `json:"display"`
	Symbol  string `json:"symbol"`
}

type unit struct {
	Denom    string `json:"denom"`
	Exponent uint32 `json:"exponent"`
}

// tokens describes a chain's own tokens, and then those of the others, which keep their denominations here.
func (p *Plan) tokens(c Chain) (all []banktypes.Metadata) {
	denoms := []string{c.Denom}
	for _, holder := range slices.Sorted(maps.Keys(c.Balances)) {
		coins, _ := genesis.ParseCoins(c.Balances[holder]) // The plan has been checked.
		denoms = append(denoms, coins.Denoms()...)
	}
	for _, other := range p.Chains {
		if len(p.connections().Neighbours(c.ID)) > 0 {
			denoms = append(denoms, other.Denom)
		}
	}
	for i, base := range denoms {
		if slices.Index(denoms, base) < i {
			continue
		}
		token := banktypes.Metadata{Base: base, Display: base, Name: base, Symbol: base, DenomUnits: []*banktypes.DenomUnit{{Denom: base}}}
		// Only a staking token's name is taken to mean millionths, and "usdc" is no millionth of "sdc".
		whole, micro := strings.CutPrefix(base, "u")
		if micro && !strings.HasPrefix(base, "usd") && sdk.ValidateDenom(whole) == nil && slices.ContainsFunc(p.Chains, func(c Chain) bool { return c.Denom == base }) {
			token.Display, token.Name, token.Symbol = whole, strings.ToUpper(whole), strings.ToUpper(whole)
			token.DenomUnits = append(token.DenomUnits, &banktypes.DenomUnit{Denom: whole, Exponent: 6})
		}
		all = append(all, token)
	}
	return all
}

func (p *Plan) assetList(c Chain) assetList {
	list := assetList{Schema: p.schema("assetlist"), ChainName: p.chainName(c)}
	for _, token := range p.tokens(c) {
		a := asset{Type: "sdk.coin", Base: token.Base, Name: token.Name, Display: token.Display, Symbol: token.Symbol}
		for _, u := range token.DenomUnits {
			a.Units = append(a.Units, unit{u.Denom, u.Exponent})
		}
		list.Assets = append(list.Assets, a)
	}
	return list
}
