package queue

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query queue` and `tx queue`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	type args = []*autocliv1.PositionalArgDescriptor
	chain := args{{ProtoField: "chain_id"}}
	binding := args{{ProtoField: "chain_id"}, {ProtoField: "client_id"}, {ProtoField: "checkpoint", Optional: true}}
	page := map[string]*autocliv1.FlagOptions{
		"from":  {Name: "first", Usage: "lowest sequence to list"},
		"limit": {Usage: "most entries to list (at most 1000)"},
	}
	const checkpoint = `

CHECKPOINT is HEIGHT/TIME/APP_HASH/NEXT_VALIDATORS_HASH/TRUSTING_PERIOD, as "missived relayer connect"
prints it. Compare it with that chain's header from a source that you trust. The connection gets
a new client with CLIENT-ID's settings and that header alone.`
	trust := map[string]*autocliv1.FlagOptions{
		"allow_low_trust": {Usage: "accept a client whose trust level is below 2/3"},
		"header_chain_id": {Usage: "chain id in the client's headers, if it is not CHAIN-ID"},
	}
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.queue.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Params", Use: "params", Short: "Show the limits"},
				{RpcMethod: "Connections", Use: "connections", Short: "List the registered chains"},
				{RpcMethod: "Status", Use: "status CHAIN-ID", Short: "Show a connection's queue lengths and its client's health", PositionalArgs: chain},
				{RpcMethod: "OutEntries", Use: "out CHAIN-ID", Short: "List packets that wait for a receipt", PositionalArgs: chain, FlagOptions: page},
				{RpcMethod: "InEntries", Use: "in CHAIN-ID", Short: "List receipts that wait for cleanup", PositionalArgs: chain, FlagOptions: page},
				{
					RpcMethod: "Packet", Use: "packet CHAIN-ID SEQUENCE", Short: "Show how far an outgoing packet has come",
					PositionalArgs: args{{ProtoField: "chain_id"}, {ProtoField: "sequence"}},
				},
				{RpcMethod: "Routes", Use: "routes", Short: "List the routes in order of precedence"},
				{
					RpcMethod: "NextHop", Use: "next-hop DESTINATION", Short: "Show which connection takes packets for a chain",
					PositionalArgs: args{{ProtoField: "destination"}},
				},
				{RpcMethod: "Introducers", Use: "introducers", Short: "List the hubs that may introduce chains"},
				{RpcMethod: "Fees", Use: "fees CHAIN-ID", Short: "List the relay fees that are held for packets", PositionalArgs: chain, FlagOptions: page},
				{RpcMethod: "Couriers", Use: "couriers CHAIN-ID", Short: "List who delivered a chain's latest packets", PositionalArgs: chain, FlagOptions: page},
				{RpcMethod: "Deposits", Use: "deposits", Short: "List what neighbours have for the relay fees of forwarded packets"},
				{RpcMethod: "Expired", Skip: true},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service:              "missive.queue.v1.Msg",
			EnhanceCustomCommand: true,
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{
					RpcMethod: "RegisterChain", Use: "register CHAIN-ID CLIENT-ID [CHECKPOINT]", PositionalArgs: binding, FlagOptions: trust,
					Short: "Connect a chain from a header that you have checked, or reopen a closed connection",
					Long:  "Connect a chain. To reopen a connection with its own client, leave CHECKPOINT out." + checkpoint,
				},
				{
					RpcMethod: "ReplaceClient", Use: "replace-client CHAIN-ID CLIENT-ID CHECKPOINT", PositionalArgs: binding, FlagOptions: trust,
					Short: "Follow one branch of a fork, or revive an expired connection",
					Long:  "Give a connection a new client, and keep its queues." + checkpoint,
				},
				{RpcMethod: "Disconnect", Use: "disconnect CHAIN-ID", Short: "Close a connection once everything in flight has drained", PositionalArgs: chain},
				{RpcMethod: "Shutdown", Use: "shutdown CHAIN-ID", Short: "Close a connection now and refund what is in flight, delivered or not", PositionalArgs: chain},
				{
					RpcMethod: "SetRoute", Use: "set-route PATTERN [GATEWAY]", Short: "Route a chain, a prefix or '*' through a gateway; without one, remove the route",
					PositionalArgs: args{{ProtoField: "pattern"}, {ProtoField: "gateway", Optional: true}},
				},
				{
					RpcMethod: "SetIntroducer", Use: "set-introducer HUB [PATTERN...]", Short: "Let a hub introduce the matching chains; without a pattern, withdraw that",
					PositionalArgs: args{{ProtoField: "chain_id"}, {ProtoField: "patterns", Varargs: true}},
					FlagOptions:    map[string]*autocliv1.FlagOptions{"keep_routes": {Usage: "leave traffic for introduced chains on its present routes"}},
				},
				{
					RpcMethod: "SetAlias", Use: "set-alias CHAIN-ID REMOTE-DENOM [LOCAL-DENOM]", Short: "Take a chain's token under another name; without one, remove the alias",
					PositionalArgs: args{{ProtoField: "chain_id"}, {ProtoField: "remote"}, {ProtoField: "local", Optional: true}},
				},
				{
					RpcMethod: "SetRelayFee", Use: "set-relay-fee CHAIN-ID DENOM DELIVERY RECEIPT", Short: "Set what each packet for a chain pays for its delivery and for its receipt",
					PositionalArgs: cliargs.Fields("chain_id", "denom", "delivery", "receipt"),
				},
				{
					RpcMethod: "FundDeposit", Use: "fund-deposit CHAIN-ID COIN", Short: "Give tokens that pay the relay fees of packets forwarded for a chain",
					PositionalArgs: cliargs.Fields("chain_id", "amount"),
				},
				{
					RpcMethod: "WithdrawDeposit", Use: "withdraw-deposit CHAIN-ID COIN RECIPIENT", Short: "Pay tokens out of a chain's deposit",
					PositionalArgs: cliargs.Fields("chain_id", "amount", "recipient"),
				},
				{RpcMethod: "UpdateParams", Use: "update-params JSON", Short: "Replace all the limits", PositionalArgs: args{{ProtoField: "params"}}},
				// These carry proofs, which the relayer builds.
				{RpcMethod: "Receive", Skip: true},
				{RpcMethod: "Acknowledge", Skip: true},
				{RpcMethod: "Timeout", Skip: true},
				{RpcMethod: "Cleanup", Skip: true},
				{RpcMethod: "IntroduceChain", Skip: true},
				{RpcMethod: "ProvePeer", Skip: true},
				{RpcMethod: "ClaimFees", Skip: true},
			},
		},
	}
}
