package payer

import (
	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"

	"github.com/missive-zone/missive/x/internal/cliargs"
)

// AutoCLIOptions describes `query payer` and `tx payer`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.payer.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Params", Use: "params", Short: "Show the rates and other settings"},
				{RpcMethod: "Account", Use: "account PAYER", Short: "Show the balance and settled usage of a payer, in millionths of a coin", PositionalArgs: cliargs.Fields("payer")},
				{RpcMethod: "Accounts", Use: "accounts", Short: "List all payers"},
				{RpcMethod: "Earnings", Use: "earnings", Short: "List what node owners have earned, in millionths of a coin"},
				{RpcMethod: "LiveNodes", Use: "live-nodes", Short: "Show which nodes sign usage reports, and where each is paid"},
				{
					RpcMethod: "Changes", Use: "changes", Short: "Show the history of rates, how far each log is settled, and changed accounts",
					FlagOptions: map[string]*autocliv1.FlagOptions{"after_revision": {Usage: "leave out accounts that have not changed since this revision"}},
				},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.payer.v1.Msg",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Deposit", Use: "deposit PAYER COIN", Short: "Fund a payer", PositionalArgs: cliargs.Fields("payer", "amount")},
				{RpcMethod: "RequestWithdrawal", Use: "request-withdrawal COIN", Short: "Start to withdraw, signing with the key of the payer", PositionalArgs: cliargs.Fields("amount")},
				{RpcMethod: "CancelWithdrawal", Use: "cancel-withdrawal", Short: "Make a requested withdrawal spendable again"},
				{RpcMethod: "Withdraw", Use: "withdraw", Short: "Collect a withdrawal whose delay has passed"},
				{RpcMethod: "Settle", Skip: true},
				{RpcMethod: "ClaimShare", Skip: true},
				{RpcMethod: "SetPayout", Use: "set-payout NODE-ID ADDRESS", Short: "Have the earnings of a node that you own paid to an account", PositionalArgs: cliargs.Fields("node_id", "address")},
				{
					RpcMethod: "SetRates", Use: "set-rates JSON|FILE", Short: "Replace the prices, which are in millionths of a coin",
					Example:        `set-rates '{"message":1000000,"byte_day":50,"congestion":100000,"target_per_minute":60000,"ordered_byte":100000}' --from admin`,
					PositionalArgs: cliargs.Fields("rates"),
				},
				{RpcMethod: "SetCharging", Use: "set-charging true|false", Short: "Turn fees on or off", PositionalArgs: cliargs.Fields("charging")},
				{
					RpcMethod: "SetSchedule", Use: "set-schedule WITHDRAWAL-DELAY REPORT-INTERVAL", Short: "Set how long withdrawals and usage reports wait, in seconds",
					PositionalArgs: cliargs.Fields("withdrawal_delay_seconds", "report_interval_seconds"),
				},
			},
		},
	}
}
