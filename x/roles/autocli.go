package roles

import autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

// AutoCLIOptions describes `query roles` and `tx roles`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	role := []*autocliv1.PositionalArgDescriptor{{ProtoField: "role"}}
	grant := []*autocliv1.PositionalArgDescriptor{{ProtoField: "role"}, {ProtoField: "account"}}
	module := []*autocliv1.PositionalArgDescriptor{{ProtoField: "module"}}
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.roles.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Grants", Use: "grants", Short: "List who holds which role"},
				{RpcMethod: "Paused", Use: "paused", Short: "List the paused modules"},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.roles.v1.Msg",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "GrantRole", Use: "grant ROLE ACCOUNT", Short: "Give a role to an account", PositionalArgs: grant},
				{RpcMethod: "RevokeRole", Use: "revoke ROLE ACCOUNT", Short: "Take a role from an account", PositionalArgs: grant},
				{RpcMethod: "RevokeAllRoles", Use: "revoke-all", Short: "Take every role from every account"},
				{RpcMethod: "RenounceRole", Use: "renounce ROLE", Short: "Give up one of your roles", PositionalArgs: role},
				{RpcMethod: "Pause", Use: "pause MODULE", Short: "Stop a module from taking new traffic", PositionalArgs: module},
				{RpcMethod: "Unpause", Use: "unpause MODULE", Short: "Let a module take traffic again", PositionalArgs: module},
			},
		},
	}
}
