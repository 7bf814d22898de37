package registry

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query registry` and `tx registry`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.registry.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Node", Use: "node ID", Short: "Show a broadcast node", PositionalArgs: cliargs.Fields("node_id")},
				{RpcMethod: "Nodes", Use: "nodes", Short: "List all broadcast nodes"},
				{RpcMethod: "HealthyNodes", Use: "healthy-nodes", Short: "List the enabled broadcast nodes"},
				{RpcMethod: "Equivocations", Use: "equivocations", Short: "List the accepted evidence against nodes"},
				{RpcMethod: "Copies", Use: "copies", Short: "Show how many nodes must hold a message before it is acknowledged"},
				{RpcMethod: "Retention", Use: "retention", Short: "Show how many days nodes keep a message"},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.registry.v1.Msg",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{
					RpcMethod: "AddNode", Use: "add-node OWNER PUBLIC-KEY URL", Short: "Admit a broadcast node",
					Long:           "Admit a broadcast node under the next id. PUBLIC-KEY is its uncompressed secp256k1 key, in hex without 0x or in base64.",
					PositionalArgs: cliargs.Fields("owner", "public_key", "url"),
				},
				{RpcMethod: "EnableNode", Use: "enable-node ID", Short: "Put a node back in service", PositionalArgs: cliargs.Fields("node_id")},
				{RpcMethod: "DisableNode", Use: "disable-node ID", Short: "Take a node out of service", PositionalArgs: cliargs.Fields("node_id")},
				{RpcMethod: "SetNodeURL", Use: "set-url ID URL", Short: "Change the URL of a node that you own", PositionalArgs: cliargs.Fields("node_id", "url")},
				{
					RpcMethod: "RetireNode", Use: "retire-node ID", Short: "Take a node that you own out of service",
					Long:           "Take a node that you own out of service. Only the registry's authority can put it back. Keep it running until its peers have copied its log.",
					PositionalArgs: cliargs.Fields("node_id"),
				},
				{RpcMethod: "TransferNode", Use: "transfer-node ID NEW-OWNER", Short: "Give a node a new owner", PositionalArgs: cliargs.Fields("node_id", "new_owner")},
				{RpcMethod: "SetCopies", Use: "set-copies NUMBER", Short: "Set how many nodes must hold a message, or 0 for a majority", PositionalArgs: cliargs.Fields("copies")},
				{
					RpcMethod: "SetRetention", Use: "set-retention DAYS", Short: "Set how many days nodes keep a message, or 0 for 184",
					Long:           "Set how many days nodes keep a message, or 0 for 184. It applies to what they hold already, so a shorter period erases older messages for good.",
					PositionalArgs: cliargs.Fields("days"),
				},
				{
					RpcMethod: "SubmitEquivocation", Use: "submit-equivocation FIRST SECOND", Short: "Disable a node that signed two envelopes under one sequence id",
					Long:           "Disable a node that signed two envelopes under one sequence id. Each is an encoded OriginatorEnvelope: a file, hex or base64.",
					PositionalArgs: cliargs.Fields("first", "second"),
				},
			},
		},
	}
}
