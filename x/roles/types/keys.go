// Package types holds the messages, errors and names of x/roles.
package types

import (
	"slices"
	"strings"

	"cosmossdk.io/collections"
)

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

// Modules lists the modules that can be paused. Each has a role of its own name.
func Modules() []string {
	return []string{"credit", "endpoint", "oip", "ordering", "payer", "queue", "registry"}
}

// Roles lists every role.
func Roles() []string {
	return append([]string{Admin}, Modules()...)
}

// ValidateRole refuses a name that is not a role.
func ValidateRole(role string) error {
	if !slices.Contains(Roles(), role) {
		return ErrUnknownRole.Wrapf("%q is not one of %s", role, strings.Join(Roles(), ", "))
	}
	return nil
}

// ValidateModule refuses a name that is not a module that can be paused.
func ValidateModule(module string) error {
	if !slices.Contains(Modules(), module) {
		return ErrUnknownModule.Wrapf("%q is not one of %s", module, strings.Join(Modules(), ", "))
	}
	return nil
}
