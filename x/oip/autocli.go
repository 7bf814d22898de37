package oip

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/x/oip/cli"
)

// GetTxCmd returns `tx oip`, which AutoCLI completes.
func (AppModule) GetTxCmd() *cobra.Command { return cli.TxCommand() }

// GetQueryCmd returns `query oip`, which AutoCLI completes.
func (AppModule) GetQueryCmd() *cobra.Command { return cli.QueryCommand() }

// AutoCLIOptions describes `query oip` and `tx oip`. The commands that read a
// file are in package cli.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	asset := []*autocliv1.PositionalArgDescriptor{{ProtoField: "asset_id"}}
	message := []*autocliv1.PositionalArgDescriptor{{ProtoField: "message_id"}}
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service:              "missive.oip.v1.Query",
			EnhanceCustomCommand: true,
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "DryRun", Skip: true},
				{RpcMethod: "Params", Use: "params", Short: "Show the parameters and what the chain supports"},
				{RpcMethod: "Receipt", Use: "receipt MESSAGE-ID", Short: "Show the latest ACK of a recent message", PositionalArgs: message},
				{RpcMethod: "Asset", Use: "asset ASSET-ID", Short: "Show an asset with its state, lock and binding", PositionalArgs: asset},
				{RpcMethod: "Assets", Use: "assets", Short: "List the assets"},
				{
					RpcMethod: "Token", Use: "token DENOM", Short: "Show who can stop or take a token, and whether it is stopped",
					Example:        "  missived query oip token uyield --holder $BOB",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "denom"}},
					FlagOptions:    map[string]*autocliv1.FlagOptions{"holder": {Usage: "also show what holds for this account"}},
				},
				{
					RpcMethod: "Holders", Use: "holders ASSET-ID", Short: "List the accounts that actions on an asset have named",
					Example: "  missived query oip holders bond-1", PositionalArgs: asset,
				},
				{RpcMethod: "Locks", Use: "locks", Short: "List the locks and who waits for them"},
				{RpcMethod: "History", Use: "history ASSET-ID", Short: "List the regulatory actions on an asset", PositionalArgs: asset},
				{RpcMethod: "Custody", Use: "custody ASSET-ID", Short: "List the balances seized under an asset", PositionalArgs: asset},
				{RpcMethod: "Round", Use: "round MESSAGE-ID", Short: "Show how far a round has come on each chain", PositionalArgs: message},
				{RpcMethod: "Rounds", Use: "rounds", Short: "List the rounds that this chain coordinates"},
				{RpcMethod: "DeadLetters", Use: "dead-letters", Short: "List the requests that a chain refused or never answered"},
				{
					RpcMethod: "Registry", Use: "registry NAME", Short: "List one registry: chains, assetLocations, authorities or nodes",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "registry"}},
				},
				{
					RpcMethod: "Proposal", Use: "proposal PROPOSAL-ID", Short: "Show a proposal",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "proposal_id"}},
				},
				{RpcMethod: "Proposals", Use: "proposals", Short: "List the proposals"},
				{RpcMethod: "Heartbeats", Use: "heartbeats", Short: "List each node's latest heartbeat"},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service:              "missive.oip.v1.Msg",
			EnhanceCustomCommand: true,
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Submit", Skip: true},
				{RpcMethod: "UpdateRegistry", Skip: true},
				{RpcMethod: "RegulateToken", Skip: true},
				{
					RpcMethod: "BindAsset", Use: "bind ASSET-ID DENOM [HOLDER...]", Short: "Tie an asset to a token, for all holders or for some",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{
						{ProtoField: "asset_id"}, {ProtoField: "denom"}, {ProtoField: "holders", Varargs: true},
					},
				},
				{RpcMethod: "UnbindAsset", Use: "unbind ASSET-ID", Short: "Free a token from an asset", PositionalArgs: asset},
				{
					RpcMethod: "AbortRound", Use: "abort-round MESSAGE-ID", Short: "Roll back an undecided round on every chain", PositionalArgs: message,
					FlagOptions: map[string]*autocliv1.FlagOptions{"abandon": {Usage: "only stop waiting for this chain, which is lost for good; the round may be decided"}},
				},
				{
					RpcMethod: "ResolveRound", Use: "resolve-round MESSAGE-ID COORDINATOR",
					Short:          "End this chain's part in a round whose coordinator is lost for good",
					PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "message_id"}, {ProtoField: "coordinator"}},
					FlagOptions:    map[string]*autocliv1.FlagOptions{"apply": {Usage: "make the message final here, instead of rolling it back"}},
				},
			},
		},
	}
}
