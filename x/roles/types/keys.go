// Package types holds the messages, errors and names of x/roles.
package types

import "cosmossdk.io/collections"

const (
	// ModuleName is the module's name and that of its store.
	ModuleName = "roles"

	// Admin is the role that grants and revokes roles.
	Admin = "admin"

	// MaxGrants bounds the grants of all roles together, so that one message
	// can revoke them all and one query can list them.
	MaxGrants = 256
)

// Store prefixes.
var (
	GrantsPrefix = collections.NewPrefix(0)
	PausedPrefix = collections.NewPrefix(1)
)
