// Package types holds the formats of x/credit: transfers, accounts, messages
// and events. It follows sections 2 and 5.5.3 of the 2017 Cosmos IBC draft.
package types

import (
	"cosmossdk.io/collections"
)

const (
	// ModuleName is the name of the module, of the account that holds its
	// escrow, and of the role that manages it.
	ModuleName = "credit"
	// StoreKey names the module's store.
	StoreKey = ModuleName
	// PacketType is the type of a packet that carries a Transfer.
	PacketType = "credit"
)

// Prefixes of the module's collections.
var (
	AccountsPrefix    = collections.NewPrefix(0)
	TrustedHubsPrefix = collections.NewPrefix(1)
	OriginsPrefix     = collections.NewPrefix(2)
	ClaimsPrefix      = collections.NewPrefix(3)
	LedgersPrefix     = collections.NewPrefix(4)
)

// The names of the typed events of a transfer that goes well.
const (
	EventSent      = "missive.credit.v1.EventTransferSent"
	EventReceived  = "missive.credit.v1.EventTransferReceived"
	EventDelivered = "missive.credit.v1.EventTransferDelivered"
)

// The types of the events that have no schema.
const (
	// EventClaimable reports a refund that could not be paid.
	EventClaimable = "credit_claimable"
	// EventDisputed reports tokens that a hard shutdown refunded.
	EventDisputed = "credit_disputed"
	// EventGrant reports a changed grant.
	EventGrant = "credit_grant"
	// EventTrust reports a changed trust in a hub.
	EventTrust = "credit_trust"
	// EventResolved reports a decision on leftover credit or on a dispute.
	EventResolved = "credit_resolved"
	// EventBreach reports a token that was paused because its ledger and the bank disagree.
	EventBreach = "credit_breach"
	// EventResumed reports the end of such a pause.
	EventResumed = "credit_resumed"
)
