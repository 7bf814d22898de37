// Package types holds the messages, errors and names of x/registry.
package types

import "cosmossdk.io/collections"

const (
	// ModuleName is the module's name, and that of its store and its role.
	ModuleName = "registry"

	// IDStep is the first node's id, and the distance to each next one.
	IDStep = 100
	// MaxNodes bounds the nodes ever added, so that one query lists them all.
	MaxNodes = 1000
	// MaxEnabledNodes keeps a cursor over all originators within the 100 entries that clients may send.
	MaxEnabledNodes = 64
	// MaxURLBytes bounds a node's URL.
	MaxURLBytes = 300
)

// Store prefixes.
var (
	NodesPrefix         = collections.NewPrefix(0)
	EquivocationsPrefix = collections.NewPrefix(1)
	CopiesPrefix        = collections.NewPrefix(2)
	RetentionPrefix     = collections.NewPrefix(3)
)
