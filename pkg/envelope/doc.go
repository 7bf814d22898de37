// Package envelope reads, writes, signs and validates the three layers around
// every payload of the broadcast network (XIP-49 §3.1.2, §3.2.1, §3.3.2):
//
//	Originator  a place in one log, signed by a node
//	  Payer     a promise to pay, signed for one node
//	    Client  a topic, what the sender had read, and the payload
//
// Parsing copies nothing: results point into the parsed bytes, which must not
// change while they are in use. Parsing checks form alone; Validate and Verify
// check the rest, and need no state.
package envelope

import (
	"errors"
	"math"
)

// The originators that are not nodes.
const (
	// CommitOriginator is the chain's log of commits and proposals.
	CommitOriginator uint32 = 0
	// IdentityOriginator is the chain's log of identity updates.
	IdentityOriginator uint32 = 1
)

// Limits on what can be published.
const (
	// MaxBytes bounds a client envelope, unless MaxLargeBytes does.
	MaxBytes = 4 << 20
	// MaxChainBytes bounds a client envelope that the chain holds.
	MaxChainBytes = 256 << 10
	// MaxLargeBytes bounds a commit, proposal or welcome on a network that takes large commits.
	// Adding 250 members with ten installations each is a commit of about 4.3 MB.
	MaxLargeBytes = 8 << 20
	// AlwaysChainBytes is the size up to which every chain holds a commit itself.
	AlwaysChainBytes = 4 << 10
	// MaxCursorEntries bounds the originators that a cursor names.
	MaxCursorEntries = 100

	// MinRetentionDays is the shortest retention that a payer may ask for.
	MinRetentionDays = 2
	// MaxRetentionDays is the longest, apart from RetainForever.
	MaxRetentionDays = 365
	// DefaultRetentionDays is the six months of XIP-49 §3.2.4.
	DefaultRetentionDays = 184
	// RetainForever asks nodes never to drop an envelope.
	RetainForever = math.MaxUint32
)

// Reasons to refuse an envelope. Errors about MLS content wrap those of package mls instead.
var (
	ErrMalformed = errors.New("malformed envelope")
	ErrTooLarge  = errors.New("envelope too large")
	ErrTopic     = errors.New("topic does not fit the payload")
	ErrSignature = errors.New("bad signature")
	ErrTarget    = errors.New("wrong target originator")
	ErrRetention = errors.New("invalid retention")
	ErrRoute     = errors.New("payload in the wrong log")
)

// IsChain reports whether originator is one of the chain's two logs.
func IsChain(originator uint32) bool {
	return originator == CommitOriginator || originator == IdentityOriginator
}
