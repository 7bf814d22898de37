package oip

import (
	"fmt"
	"slices"
)

// Limits of a charter.
const (
	MaxCharterChains      = 32
	MaxCharterAuthorities = 8
	MaxCharterNodes       = 16
	MaxCharterBytes       = 16 << 10
)

// Charter is an issuer's choice of who may act on its token. For that token it
// takes the place of a chain's registries.
type Charter struct {
	// Chains are those that the token lives on. A CRITICAL action reaches them all.
	Chains []string `json:"chains" oip:"chain"`
	// Jurisdiction is the asset's, for the scope of a registered authority.
	Jurisdiction string             `json:"jurisdiction,omitzero" oip:"id"`
	Authorities  []CharterAuthority `json:"authorities"`
}

// CharterAuthority is an authority over one token.
type CharterAuthority struct {
	AuthorityID string         `json:"authorityId" oip:"id"`
	Level       AuthorityLevel `json:"level"`
	// Actions are those that it may take. Absent means all.
	Actions    []Action `json:"actions,omitzero"`
	MinSigners int64    `json:"minSigners,omitzero" oip:"positive"`
	// Nodes sign for it. Absent means that it is the chain's registered authority
	// of this id, with that one's nodes and within that one's scope.
	Nodes []Node `json:"nodes,omitzero"`
}

// NewCharter returns a charter with one NATIONAL authority, for which any of the nodes may take any action.
func NewCharter(chains []string, authorityID string, nodes ...Node) Charter {
	return Charter{Chains: chains, Authorities: []CharterAuthority{{AuthorityID: authorityID, Level: LevelNational, Nodes: nodes}}}
}

func (c *Charter) check(path string) error {
	var authorities, nodes []string
	for i, authority := range c.Authorities {
		at := index(member(path, "authorities"), i)
		authorities = append(authorities, authority.AuthorityID)
		switch {
		case authority.Actions != nil && len(authority.Actions) == 0:
			return malformed(at+".actions", "must name an action, or be left out to allow all")
		case authority.Nodes != nil && int64(len(authority.Nodes)) < max(1, authority.MinSigners):
			return malformed(at+".nodes", "has %d nodes, too few to sign", len(authority.Nodes))
		}
		for j, node := range authority.Nodes {
			if nodes = append(nodes, node.NodeID); node.AuthorityID != "" && node.AuthorityID != authority.AuthorityID {
				return malformed(index(at+".nodes", j)+".authorityId", "must be left out, or be %s", quote(authority.AuthorityID))
			}
		}
	}
	switch {
	case len(c.Chains) == 0 || len(c.Chains) > MaxCharterChains:
		return malformed(member(path, "chains"), "must name 1 to %d chains", MaxCharterChains)
	case len(authorities) == 0 || len(authorities) > MaxCharterAuthorities:
		return malformed(member(path, "authorities"), "must hold 1 to %d authorities", MaxCharterAuthorities)
	case len(nodes) > MaxCharterNodes:
		return malformed(member(path, "authorities"), "have %d nodes, the limit is %d", len(nodes), MaxCharterNodes)
	}
	for _, list := range []struct {
		name string
		ids  []string
	}{{"chains", c.Chains}, {"authorities", authorities}, {"nodes", nodes}} {
		if err := checkDistinct(member(path, list.name), list.ids); err != nil {
			return err
		}
	}
	return checkSize(path, c, MaxCharterBytes)
}

// Nodes returns the charter's own nodes, each with the authority that it speaks for.
func (c *Charter) Nodes() []Node {
	var nodes []Node
	for _, authority := range c.Authorities {
		for _, node := range authority.Nodes {
			node.AuthorityID = authority.AuthorityID
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Authority returns the authority with an id, or nil.
func (c *Charter) Authority(id string) *CharterAuthority {
	if i := slices.IndexFunc(c.Authorities, func(a CharterAuthority) bool { return a.AuthorityID == id }); i >= 0 {
		return &c.Authorities[i]
	}
	return nil
}

// VerifyKeys checks each node's keys and proof of possession.
func (c *Charter) VerifyKeys() error {
	for i, authority := range c.Authorities {
		for j, node := range authority.Nodes {
			if err := node.verifyKeys(fmt.Sprintf("authorities[%d].nodes[%d]", i, j)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Within returns what the authority may do, given the widest scope that it can have.
func (a *CharterAuthority) Within(scope Authority) *Authority {
	scope.AuthorityID, scope.Level, scope.MinSigners = a.AuthorityID, a.Level, max(a.MinSigners, scope.MinSigners)
	if a.Actions != nil {
		widest := scope.Actions
		scope.Actions = nil
		for _, action := range a.Actions {
			if slices.Contains(widest, Any) || slices.Contains(widest, string(action)) {
				scope.Actions = append(scope.Actions, string(action))
			}
		}
	}
	return &scope
}
