package messaging

import (
	"context"
	"encoding/hex"
	"fmt"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// Inbox reads an inbox's log and checks every update in it (XIP-46). A node
// cannot forge a member, though it could withhold the end of the log.
// An update that a smart contract wallet has signed is compared with the chain's copy.
func (c *Client) Inbox(ctx context.Context, inboxID string) (identity.State, error) {
	if err := identity.ValidateInboxID(inboxID); err != nil {
		return identity.State{}, err
	}
	id, _ := hex.DecodeString(inboxID) // its form was just checked
	var log identity.Log
	for o, err := range c.Query(ctx, Filter{Topics: []topic.Topic{topic.New(topic.Identity, id)}}) {
		if err != nil {
			return identity.State{}, err
		}
		update, err := identity.Decode(o.Payer.Client.Payload)
		if err == nil && needsVouching(o) {
			err = log.AppendVouched(update)
		} else if err == nil {
			err = log.Append(update)
		}
		if err != nil {
			return identity.State{}, fmt.Errorf("%w: identity update %d: %w", ErrBadAnswer, o.SequenceID, err)
		}
	}
	if log.State().InboxID == "" {
		return identity.State{}, fmt.Errorf("%w: %s", ErrNoInbox, inboxID)
	}
	return log.State(), nil
}

// needsVouching reports whether o is an identity update that only the chain can vouch
// for. Every read audits such an update: any node could make one up for any address.
func needsVouching(o *envelope.Originator) bool {
	if o.NodeID != envelope.IdentityOriginator {
		return false
	}
	claims, _ := identity.ContractSignatures(o.Payer.Client.Payload) // A malformed update has none.
	return len(claims) > 0
}

// InboxOf finds the inbox of an address or a passkey, and checks against its log that it is a member.
func (c *Client) InboxOf(ctx context.Context, member identity.Identifier) (identity.State, error) {
	kind := associations.IdentifierKind_IDENTIFIER_KIND_ETHEREUM
	if member.Kind == identity.Passkey {
		kind = associations.IdentifierKind_IDENTIFIER_KIND_PASSKEY
	}
	request := &messageapi.GetInboxIdsRequest{Requests: []*messageapi.GetInboxIdsRequest_Request{{Identifier: member.Value, IdentifierKind: kind}}}
	var inboxID string
	err := c.read(ctx, func(n *node) error {
		res, err := call(ctx, c, n, request, func(ctx context.Context) (*messageapi.GetInboxIdsResponse, error) {
			return n.api.GetInboxIds(ctx, request)
		})
		for _, response := range res.GetResponses() {
			inboxID = response.GetInboxId()
		}
		return err
	})
	if err != nil {
		return identity.State{}, err
	}
	if inboxID == "" {
		return identity.State{}, fmt.Errorf("%w: %s belongs to none", ErrNoInbox, member)
	}
	state, err := c.Inbox(ctx, inboxID)
	if err == nil && !state.Has(member) {
		return identity.State{}, fmt.Errorf("%w: %s is not a member of inbox %s", ErrBadAnswer, member, inboxID)
	}
	return state, err
}
