package types

import "fmt"

// Validate checks that transactions could have led to the state.
func (g *GenesisState) Validate() error {
	ids, enabled := map[string]uint32{}, 0
	for i, node := range g.Nodes {
		if want := uint32(i+1) * IDStep; node.Id != want {
			return fmt.Errorf("the node at position %d has id %d, not %d", i, node.Id, want)
		}
		if err := node.Validate(); err != nil {
			return fmt.Errorf("node %d: %w", node.Id, err)
		}
		if other, taken := ids[string(node.PublicKey)]; taken {
			return ErrKeyInUse.Wrapf("nodes %d and %d share it", other, node.Id)
		}
		ids[string(node.PublicKey)] = node.Id
		if node.Enabled {
			enabled++
		}
	}
	if len(g.Nodes) > MaxNodes || enabled > MaxEnabledNodes {
		return ErrTooManyNodes.Wrapf("the limits are %d in all and %d enabled", MaxNodes, MaxEnabledNodes)
	}
	for _, e := range g.Equivocations {
		if e.NodeId == 0 || e.NodeId%IDStep != 0 || int(e.NodeId/IDStep) > len(g.Nodes) {
			return ErrUnknownNode.Wrapf("evidence names node %d", e.NodeId)
		}
	}
	if err := g.Retention.Validate(); err != nil {
		return err
	}
	return ValidateCopies(g.Copies)
}
