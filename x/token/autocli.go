package token

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query token`. The commands of `tx token` are handwritten, as they look up chains and quote fees.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	const query, gold = "missived query token ", " token/101/$ALICE/gold"
	args := cliargs.Fields
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.token.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Params", Use: "params", Short: "Show what creating a token costs", Example: query + "params"},
				{RpcMethod: "Token", Use: "token TOKEN", Short: "Show a token's terms, admin and totals", PositionalArgs: args("denom"), Example: query + "token" + gold},
				{RpcMethod: "Tokens", Use: "tokens", Short: "List this chain's tokens", Example: query + "tokens --issuer $ALICE"},
				{RpcMethod: "Peers", Use: "peers TOKEN", Short: "List a token's links and their limits", PositionalArgs: args("denom"), Example: query + "peers" + gold},
				{
					RpcMethod: "Quote", Use: "quote TOKEN EID AMOUNT", Short: "Show what a transfer to an endpoint id would move and cost",
					PositionalArgs: args("denom", "dst_eid", "amount"), Example: query + "quote" + gold + " 102 30",
				},
				{
					RpcMethod: "Claim", Use: "claim ID", Short: "Show a transfer that waits to be paid", PositionalArgs: args("id"),
					Example: query + "claim 0x5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e",
				},
				{RpcMethod: "Claims", Use: "claims", Short: "List the transfers that wait to be paid", Example: query + "claims --recipient $BOB"},
			},
		},
	}
}
