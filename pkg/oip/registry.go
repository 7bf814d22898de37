package oip

import "slices"

// Any stands for every value in one of an authority's lists.
const Any = "*"

// Changes is an update of the four registries and of the parameters: the
// proposedChanges of a proposal. An entry replaces the one with its id.
type Changes struct {
	// EffectiveAt delays the change to the registries until this block time.
	EffectiveAt    Timestamp       `json:"effectiveAt,omitzero" oip:"time"`
	Chains         []Chain         `json:"chains,omitzero"`
	AssetLocations []AssetLocation `json:"assetLocations,omitzero"`
	Authorities    []Authority     `json:"authorities,omitzero"`
	Nodes          []Node          `json:"nodes,omitzero"`
	Remove         *Removals       `json:"remove,omitzero"`
	// Parameters gives new values for some of the chain's parameters, by name.
	Parameters Object `json:"parameters,omitzero"`
}

// Removals lists the ids to take out of each registry.
type Removals struct {
	Chains         []string `json:"chains,omitzero" oip:"chain"`
	AssetLocations []string `json:"assetLocations,omitzero" oip:"id"`
	Authorities    []string `json:"authorities,omitzero" oip:"id"`
	Nodes          []string `json:"nodes,omitzero" oip:"id"`
}

// Chain is an entry of the ChainRegistry. A signed message names chains by
// short name, so all chains must agree on them: a Missive chain's short name is
// its chain id. Other chains are listed only so that their addresses resolve.
type Chain struct {
	ShortName string `json:"shortName" oip:"chain"`
	ChainID   string `json:"chainId" oip:"caip2"`
}

// TakesPart reports whether the chain can take part in rounds.
func (c Chain) TakesPart() bool { return c.ChainID == CAIP2(c.ShortName) }

// AssetLocation is an entry of the AssetLocationMap: the chains that hold an asset.
type AssetLocation struct {
	AssetID string   `json:"assetId" oip:"id"`
	Chains  []string `json:"chains" oip:"chain"`
	// Issuer is the only node that may register the asset.
	Issuer string `json:"issuer,omitzero" oip:"id"`
}

// Authority is an entry of the AuthorityRegistry. Its verification keys are
// those of the nodes that name it. Each list may hold [Any].
type Authority struct {
	AuthorityID   string         `json:"authorityId" oip:"id"`
	Level         AuthorityLevel `json:"level"`
	Jurisdictions []string       `json:"jurisdictions" oip:"id"`
	Chains        []string       `json:"chains" oip:"id"`
	Assets        []string       `json:"assets" oip:"id"`
	Actions       []string       `json:"actions" oip:"id"`
	// MinSigners is how many of the authority's own nodes must sign for it.
	MinSigners int64 `json:"minSigners,omitzero" oip:"positive"`
}

// Node is an entry of the NodeRegistry.
type Node struct {
	NodeID    string  `json:"nodeId" oip:"id"`
	KeyType   KeyType `json:"keyType"`
	PublicKey string  `json:"publicKey" oip:"hex"`
	// BLSPublicKey lets the node join THRESHOLD signatures. BLSProof proves
	// possession of it; without that, a key chosen to cancel others could forge
	// their part of an aggregate.
	BLSPublicKey string `json:"blsPublicKey,omitzero" oip:"hex"`
	BLSProof     string `json:"blsProof,omitzero" oip:"hex"`
	// SourceChains and MessageTypes limit what the node may send. Empty means no limit.
	SourceChains []string      `json:"sourceChains,omitzero" oip:"caip2"`
	MessageTypes []MessageType `json:"messageTypes,omitzero"`
	// AuthorityID is the authority that the node speaks for.
	AuthorityID string `json:"authorityId,omitzero" oip:"id"`
	// OCID is the identity that access policies know the node by.
	OCID string `json:"ocid,omitzero" oip:"id"`
	// Driver lets the node sign driver attestations.
	Driver *bool `json:"driver,omitzero"`
}

func (c *Changes) check(path string) error {
	if len(c.Parameters) == 0 && !c.changesRegistries() {
		return malformed(path, "changes nothing")
	}
	if len(c.Parameters) > 0 && c.EffectiveAt != "" {
		return malformed(member(path, "effectiveAt"), "cannot delay parameters; use a proposal's executionDelaySeconds")
	}
	return nil
}

func (c *Changes) changesRegistries() bool {
	entries := len(c.Chains) + len(c.AssetLocations) + len(c.Authorities) + len(c.Nodes)
	if r := c.Remove; r != nil {
		entries += len(r.Chains) + len(r.AssetLocations) + len(r.Authorities) + len(r.Nodes)
	}
	return entries > 0
}

// VerifyKeys checks each node's keys and proof of possession. It costs a pairing
// for each BLS key, so decoding leaves it to the caller.
func (c *Changes) VerifyKeys() error {
	for i, node := range c.Nodes {
		if err := node.verifyKeys(index("nodes", i)); err != nil {
			return err
		}
	}
	return nil
}

func (l *AssetLocation) check(path string) error {
	if len(l.Chains) == 0 || len(l.Chains) > MaxRoundChains {
		return malformed(path+".chains", "must name 1 to %d chains", MaxRoundChains)
	}
	return checkDistinct(path+".chains", l.Chains)
}

func (a *Authority) check(path string) error {
	for i, action := range a.Actions {
		if action != Any && !slices.Contains(Action("").values(), action) {
			return malformed(index(path+".actions", i), `must be a regulatory action or "*", got %s`, quote(action))
		}
	}
	return nil
}

// Gap names the first of an action, an asset and some chains that lies outside
// the authority's scope, or returns "". An empty action is not checked.
func (a Authority) Gap(action Action, asset Asset, chains []string) string {
	within := func(list []string, value string) bool {
		return slices.Contains(list, Any) || slices.Contains(list, value)
	}
	switch {
	case action != "" && !within(a.Actions, string(action)):
		return string(action)
	case !within(a.Assets, asset.AssetID):
		return "asset " + quote(asset.AssetID)
	case !within(a.Jurisdictions, asset.Jurisdiction):
		return "jurisdiction " + quote(asset.Jurisdiction)
	}
	for _, chain := range chains {
		if !within(a.Chains, chain) {
			return "chain " + chain
		}
	}
	return ""
}

// Rank numbers the levels from one, and gives zero for none.
func (l AuthorityLevel) Rank() int { return 1 + slices.Index(l.values(), string(l)) }

// AtLeast reports whether l is as high as other. Any level is as high as none.
func (l AuthorityLevel) AtLeast(other AuthorityLevel) bool { return l.Rank() >= other.Rank() }

// Changes decodes proposedChanges, and checks that they fit the proposal's kind.
func (d *ProposalDetails) Changes() (Changes, error) {
	const path = "payload.proposalDetails"
	var c Changes
	if err := decodeTree(d.ProposedChanges, &c, path+".proposedChanges"); err != nil {
		return c, err
	}
	var fits bool
	switch d.ProposalKind {
	case GovernanceParameterChange:
		fits = !c.changesRegistries()
	case GovernanceRoutingTableUpdate:
		fits = len(c.Parameters) == 0
	case GovernanceAuthorityRegistration:
		fits = len(c.Authorities) > 0 && len(c.Parameters)+len(c.Chains)+len(c.AssetLocations) == 0 && c.Remove == nil
	default:
		return c, malformed(path+".proposalKind", "must be AUTHORITY_REGISTRATION, ROUTING_TABLE_UPDATE or PARAMETER_CHANGE")
	}
	if !fits {
		return c, malformed(path+".proposedChanges", "do not fit proposalKind %s", d.ProposalKind)
	}
	return c, nil
}
