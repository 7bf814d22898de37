package types

import (
	"slices"

	"github.com/missive-zone/missive/pkg/identity"
)

// NewInbox returns the stored form of an inbox whose log has a number of updates.
func NewInbox(state identity.State, updates uint32) Inbox {
	inbox := Inbox{Id: state.InboxID, Recovery: *newIdentifier(state.Recovery), Updates: updates}
	for _, member := range state.Members {
		stored := Member{Identifier: *newIdentifier(member.Identifier), EvmChainId: member.ChainID}
		if member.AddedBy != (identity.Identifier{}) {
			stored.AddedBy = newIdentifier(member.AddedBy)
		}
		inbox.Members = append(inbox.Members, stored)
	}
	return inbox
}

// State returns the inbox in the form that updates apply to.
func (in Inbox) State() identity.State {
	state := identity.State{InboxID: in.Id, Recovery: in.Recovery.parse()}
	state.Members = slices.Grow(state.Members, len(in.Members))
	for _, member := range in.Members {
		state.Members = append(state.Members, member.State())
	}
	return state
}

// State returns the member in the form that updates apply to.
func (m Member) State() identity.Member {
	return identity.Member{Identifier: m.Identifier.parse(), AddedBy: m.AddedBy.parse(), ChainID: m.EvmChainId}
}

func newIdentifier(id identity.Identifier) *Identifier {
	return &Identifier{Kind: string(id.Kind), Value: id.Value}
}

func (id *Identifier) parse() identity.Identifier {
	return identity.Identifier{Kind: identity.Kind(id.GetKind()), Value: id.GetValue()}
}
