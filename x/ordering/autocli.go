package ordering

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query ordering` and `tx ordering`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.ordering.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Params", Use: "params", Short: "Show the settings"},
				{RpcMethod: "Status", Use: "status", Short: "Show how far the commit and identity logs reach"},
				{RpcMethod: "Entries", Use: "entries commit|identity", Short: "Read a log from a cursor", PositionalArgs: cliargs.Fields("kind"), FlagOptions: cursorFlags},
				{RpcMethod: "TopicEntries", Use: "topic group:HEX|identity:HEX", Short: "Read a topic from a cursor", PositionalArgs: cliargs.Fields("topic"), FlagOptions: cursorFlags},
				{
					RpcMethod: "LatestEntry", Use: "latest group:HEX|identity:HEX", Short: "Show the newest entry on a topic", PositionalArgs: cliargs.Fields("topic"),
					FlagOptions: map[string]*autocliv1.FlagOptions{"by_hash": byHashFlag},
				},
				{RpcMethod: "Inbox", Use: "inbox ID", Short: "Show the members of an inbox", PositionalArgs: cliargs.Fields("inbox_id")},
				{
					RpcMethod: "InboxIds", Use: "inbox-ids IDENTIFIER...", Short: "Find the inboxes of addresses or passkeys",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "identifiers", Varargs: true}},
				},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.ordering.v1.Msg",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{
					RpcMethod: "Submit", Use: "submit BATCH...", Short: "Order commits or identity updates",
					Example:        `submit '{"payloads":[{"client_envelope":"BASE64"}]}' --from alice`,
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "batches", Varargs: true}},
					FlagOptions: map[string]*autocliv1.FlagOptions{
						"time_ns":      {Usage: "date the entries later than the block, in Unix nanoseconds"},
						"skip_refused": {Usage: "order the other batches if one is refused"},
					},
				},
				{RpcMethod: "UpdateParams", Use: "update-params JSON|FILE", Short: "Replace the settings", PositionalArgs: cliargs.Fields("params")},
				{RpcMethod: "VoidCommit", Use: "void-commit SEQUENCE", Short: "Let readers pass over a commit whose body is lost", PositionalArgs: cliargs.Fields("sequence")},
			},
		},
	}
}

var byHashFlag = &autocliv1.FlagOptions{Usage: "show commits that were ordered by their hash", DefaultValue: "true"}

var cursorFlags = map[string]*autocliv1.FlagOptions{
	"after":   {Usage: "the last sequence already seen"},
	"limit":   {Usage: "the most entries to return"},
	"by_hash": byHashFlag,
}
