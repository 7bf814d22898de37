// Package cliargs shortens the descriptions of AutoCLI commands.
package cliargs

import autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

// Fields makes the named fields of a request positional arguments, in order.
func Fields(names ...string) []*autocliv1.PositionalArgDescriptor {
	args := make([]*autocliv1.PositionalArgDescriptor, len(names))
	for i, name := range names {
		args[i] = &autocliv1.PositionalArgDescriptor{ProtoField: name}
	}
	return args
}
