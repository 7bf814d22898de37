package types

// DefaultSchedule returns the schedule of a new genesis. It aims at 500 gas for a
// microsecond of one core, so that a full block takes two seconds: see `missived bench gas`.
func DefaultSchedule() Schedule {
	// Most of a handler's time goes on the store, whose gas is half of what that takes.
	usual := func(url string, flat uint64) Charge { return Charge{TypeUrl: url, Flat: flat, ExtraPercent: 100} }
	return Schedule{PerSignature: 50_000, Messages: []Charge{
		usual(AnyType, 40_000),

		// With its signature and a fee, a send stays within the 200,000 gas that wallets give it.
		usual("/cosmos.bank.v1beta1.MsgSend", 10_000),
		{TypeUrl: "/cosmos.bank.v1beta1.MsgMultiSend", Flat: 40_000, ExtraPercent: 150},
		usual("/cosmos.distribution.v1beta1.MsgDepositValidatorRewardsPool", 100_000),
		usual("/cosmos.distribution.v1beta1.MsgWithdrawValidatorCommission", 250_000),
		usual("/cosmos.evidence.v1beta1.MsgSubmitEvidence", 100_000),
		// Each passes over all that those before it in the block have deleted, which takes no gas.
		usual("/cosmos.feegrant.v1beta1.MsgPruneAllowances", 10_000_000),
		usual("/cosmos.gov.v1.MsgCancelProposal", 150_000),
		usual("/cosmos.gov.v1.MsgSubmitProposal", 100_000),
		usual("/cosmos.gov.v1beta1.MsgSubmitProposal", 300_000),
		usual("/cosmos.slashing.v1beta1.MsgUnjail", 300_000),
		usual("/cosmos.staking.v1beta1.MsgBeginRedelegate", 200_000),
		usual("/cosmos.staking.v1beta1.MsgCreateValidator", 300_000),

		// ibc-go charges nothing for a proof or for a header's signatures.
		usual("/ibc.core.channel.v1.MsgAcknowledgement", 150_000),
		usual("/ibc.core.channel.v1.MsgChannelCloseInit", 200_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeAck", 250_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeCancel", 150_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeConfirm", 250_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeOpen", 150_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeTimeout", 150_000),
		usual("/ibc.core.channel.v1.MsgChannelUpgradeTry", 250_000),
		{TypeUrl: "/ibc.core.channel.v1.MsgPruneAcknowledgements", Flat: 40_000, ExtraPercent: 600},
		usual("/ibc.core.channel.v1.MsgRecvPacket", 100_000),
		usual("/ibc.core.channel.v1.MsgTimeout", 150_000),
		usual("/ibc.core.channel.v1.MsgTimeoutOnClose", 250_000),
		usual("/ibc.core.client.v1.MsgCreateClient", 120_000),
		{TypeUrl: "/ibc.core.client.v1.MsgSubmitMisbehaviour", Flat: 150_000, PerByte: 150, ExtraPercent: 100},
		{TypeUrl: "/ibc.core.client.v1.MsgUpdateClient", Flat: 100_000, PerByte: 150, ExtraPercent: 100},
		usual("/ibc.core.client.v1.MsgUpgradeClient", 400_000),

		usual("/missive.credit.v1.MsgClaim", 100_000),
		{TypeUrl: "/missive.credit.v1.MsgMultiSend", Flat: 40_000, PerItem: 10_000, ExtraPercent: 100},
		{TypeUrl: "/missive.credit.v1.MsgSend", Flat: 10_000, ExtraPercent: 50},
		// Like the pruning of allowances, it passes over what the block has deleted.
		{TypeUrl: "/missive.endpoint.v1.MsgDiscardInbox", Flat: 3_000_000, ExtraPercent: 1900},
		// Its apps' gas stays at par, since senders on other chains have paid for it.
		{TypeUrl: "/missive.endpoint.v1.MsgExecute", Flat: 10_000, PerItem: 14_000},
		{TypeUrl: "/missive.endpoint.v1.MsgInstruct", Flat: 10_000, PerItem: 25_000, PerByte: 200, ExtraPercent: 100},
		{TypeUrl: "/missive.endpoint.v1.MsgRecoverAdmin", Flat: 40_000, PerByte: 300, ExtraPercent: 100},
		usual("/missive.endpoint.v1.MsgWithdraw", 300_000),
		{TypeUrl: "/missive.oip.v1.MsgRegulateToken", Flat: 100_000, PerItem: 2_500_000, PerByte: 80, ExtraPercent: 150},
		{TypeUrl: "/missive.oip.v1.MsgSubmit", Flat: 40_000, PerItem: 2_500_000, PerByte: 40, ExtraPercent: 150},
		{TypeUrl: "/missive.ordering.v1.MsgSubmit", Flat: 20_000, PerItem: 35_000},
		usual("/missive.payer.v1.MsgCancelWithdrawal", 300_000),
		usual("/missive.payer.v1.MsgClaimShare", 100_000),
		usual("/missive.payer.v1.MsgRequestWithdrawal", 300_000),
		{TypeUrl: "/missive.payer.v1.MsgSettle", Flat: 80_000, PerItem: 30_000, ExtraPercent: 100},
		usual("/missive.payer.v1.MsgWithdraw", 300_000),
		{TypeUrl: "/missive.queue.v1.MsgAcknowledge", Flat: 80_000, PerItem: 8000, ExtraPercent: 100},
		{TypeUrl: "/missive.queue.v1.MsgClaimFees", Flat: 40_000, PerItem: 100_000, ExtraPercent: 200},
		{TypeUrl: "/missive.queue.v1.MsgCleanup", Flat: 120_000, ExtraPercent: 500},
		usual("/missive.queue.v1.MsgIntroduceChain", 400_000),
		usual("/missive.queue.v1.MsgProvePeer", 80_000),
		// The largest result packet fits a block even at the highest packet_gas_limit.
		{TypeUrl: "/missive.queue.v1.MsgReceive", Flat: 100_000, PerItem: 25_000, ExtraPercent: 20},
		{TypeUrl: "/missive.queue.v1.MsgTimeout", Flat: 120_000, PerItem: 5000, ExtraPercent: 100},
		usual("/missive.registry.v1.MsgSubmitEquivocation", 200_000),
	}}
}
