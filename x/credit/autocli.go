package credit

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query credit` and `tx credit`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	args := cliargs.Fields
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.credit.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Credit", Use: "credit CHAIN-ID DENOM", Short: "Show how much of a token a chain may send here", PositionalArgs: args("chain_id", "denom")},
				{
					RpcMethod: "Accounts", Use: "accounts [CHAIN-ID]", Short: "List credit, totals, escrow and disputes by chain and token",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "chain_id", Optional: true}},
				},
				{RpcMethod: "Escrow", Use: "escrow DENOM", Short: "Show how much of a token waits for results", PositionalArgs: args("denom")},
				{RpcMethod: "Transfer", Use: "transfer CHAIN-ID SEQUENCE", Short: "Show how far a transfer has come; CHAIN-ID is its first hop", PositionalArgs: args("chain_id", "sequence")},
				{RpcMethod: "Claims", Use: "claims ADDRESS", Short: "List an account's unpaid refunds", PositionalArgs: args("address")},
				{RpcMethod: "TrustedHubs", Use: "trusted-hubs", Short: "List the chains that need no credit for foreign tokens"},
				{RpcMethod: "Ledgers", Use: "ledgers", Short: "List what is owed and minted of each token, and why any is paused"},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service:              "missive.credit.v1.Msg",
			EnhanceCustomCommand: true,
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				// `tx credit send` is a command of its own, which can wait for the result.
				{RpcMethod: "Send", Skip: true},
				{
					RpcMethod: "MultiSend", Use: "multi-send CHAIN-ID OUTPUT...", Short: "Make many transfers to one chain",
					Example:        `missived tx credit multi-send hub-1 '{"recipient":"msv1...","amount":{"denom":"uwink","amount":"30"}}' --from alice`,
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "destination"}, {ProtoField: "outputs", Varargs: true}},
					FlagOptions: map[string]*autocliv1.FlagOptions{
						"timeout_height":    {Name: "deadline-height", Usage: "first height of the destination that refuses them"},
						"timeout_timestamp": {Name: "deadline-nanos", Usage: "Unix time in nanoseconds from which every hop refuses them"},
					},
				},
				{RpcMethod: "Claim", Use: "claim DENOM", Short: "Collect refunds that could not be paid", PositionalArgs: args("denom")},
				{RpcMethod: "GrantCredit", Use: "grant CHAIN-ID COIN", Short: "Set how much of a token its issuer may send here", PositionalArgs: args("chain_id", "amount")},
				{RpcMethod: "TrustHub", Use: "trust-hub CHAIN-ID true|false", Short: "Accept every foreign token from a chain, or stop", PositionalArgs: args("chain_id", "trusted")},
				{
					RpcMethod: "ResolveCredit", Use: "resolve-credit CHAIN-ID COIN", PositionalArgs: args("chain_id", "amount"),
					Short: "Write off, move or mint again tokens left on a disconnected chain",
					FlagOptions: map[string]*autocliv1.FlagOptions{
						"new_chain_id": {Usage: "move the credit to this chain"},
						"recipient":    {Usage: "mint the tokens again for this account"},
					},
				},
				{
					RpcMethod: "ResolveDispute", Use: "resolve-dispute CHAIN-ID COIN dismiss|cover|accept", PositionalArgs: args("chain_id", "amount", "ruling"),
					Short: "Rule on tokens that a hard shutdown refunded",
				},
				{
					RpcMethod: "ResumeToken", Use: "resume DENOM", PositionalArgs: args("denom"), Short: "End the pause of a token whose books and the bank disagreed",
					FlagOptions: map[string]*autocliv1.FlagOptions{"repair": {Usage: "pay what the escrow lacks, and accept a foreign token's supply"}},
				},
			},
		},
	}
}
