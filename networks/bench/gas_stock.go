package bench

import (
	"slices"
	"time"

	"cosmossdk.io/math"
	evidencetypes "cosmossdk.io/x/evidence/types"
	"cosmossdk.io/x/feegrant"
	"github.com/cosmos/cosmos-sdk/crypto/keys/ed25519"
	sdk "github.com/cosmos/cosmos-sdk/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	govv1beta1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1beta1"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

func stockGasLoads() []gasLoad {
	me := gasUser.Address
	loads := []gasLoad{
		{name: gasBaseline, prepare: bankSends},
		{name: "bank send, one for each account", prepare: func(w *gasWorld, n int) []gasCall {
			return callsOf(w.accounts(n), func(a testchain.Account) sdk.Msg { return banktypes.NewMsgSend(a.Address, w.address(), w.coins(1)) })
		}},
		repeated("bank multi-send", func(w *gasWorld) sdk.Msg {
			return banktypes.NewMsgMultiSend(banktypes.NewInput(me, w.coins(gasBatch)),
				gasList(gasBatch, func(int) banktypes.Output { return banktypes.NewOutput(w.address(), w.coins(1)) }))
		}),
		refused("evidence submit", need(evidencetypes.NewMsgSubmitEvidence(me, &evidencetypes.Equivocation{
			Height: 1, Time: time.Unix(1, 0), Power: 1, ConsensusAddress: sdk.ConsAddress(me).String(),
		}))),
		{name: "authz grant", prepare: authzGrants},
		{name: "authz revoke", prepare: func(w *gasWorld, n int) []gasCall {
			grants := authzGrants(w, n)
			w.do(grants)
			return callsFor(grants, func(c gasCall) sdk.Msg {
				return &authz.MsgRevoke{Granter: me.String(), Grantee: c.msg.(*authz.MsgGrant).Grantee, MsgTypeUrl: sdk.MsgTypeURL(&banktypes.MsgSend{})}
			})
		}},
		repeated("authz exec", func(w *gasWorld) sdk.Msg {
			return new(authz.NewMsgExec(me, []sdk.Msg{banktypes.NewMsgSend(me, w.address(), w.coins(1))}))
		}),
		{name: "feegrant grant", prepare: func(w *gasWorld, n int) []gasCall { return feeGrants(w, n, nil) }},
		{name: "feegrant revoke", prepare: func(w *gasWorld, n int) []gasCall {
			grants := feeGrants(w, n, nil)
			w.do(grants)
			return callsFor(grants, func(c gasCall) sdk.Msg {
				return &feegrant.MsgRevokeAllowance{Granter: me.String(), Grantee: c.msg.(*feegrant.MsgGrantAllowance).Grantee}
			})
		}},
		{name: "feegrant prune", prepare: func(w *gasWorld, n int) []gasCall {
			const each = 75 // The SDK's figure.
			n = min(n, 200)
			w.do(feeGrants(w, n*each, new(w.hub.Time().Add(time.Hour))))
			w.hub.Network.Advance(2 * time.Hour)
			return callsBy(gasUser, n, func(int) sdk.Msg { return &feegrant.MsgPruneAllowances{Pruner: me.String()} })
		}},
	}
	return slices.Concat(loads, vestingGasLoads(), stakingGasLoads(), govGasLoads())
}

func vestingGasLoads() []gasLoad {
	const longSchedule = 2500
	me, later := gasUser.Address, func(w *gasWorld) int64 { return w.hub.Time().AddDate(1, 0, 0).Unix() }
	periodic := func(name string, periods int) gasLoad {
		return repeated(name, func(w *gasWorld) sdk.Msg {
			schedule := slices.Repeat([]vestingtypes.Period{{Length: 1, Amount: w.coins(1)}}, periods)
			return vestingtypes.NewMsgCreatePeriodicVestingAccount(me, w.address(), later(w), schedule)
		})
	}
	return []gasLoad{
		repeated("vesting account", func(w *gasWorld) sdk.Msg {
			return vestingtypes.NewMsgCreateVestingAccount(me, w.address(), w.coins(1), later(w), false)
		}),
		repeated("vesting account, locked for good", func(w *gasWorld) sdk.Msg {
			return vestingtypes.NewMsgCreatePermanentLockedAccount(me, w.address(), w.coins(1))
		}),
		periodic("vesting account, one period", 1),
		periodic("vesting account, 2,500 periods", longSchedule),
	}
}

func bankSends(w *gasWorld, n int) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg { return banktypes.NewMsgSend(gasUser.Address, w.address(), w.coins(1)) })
}

func authzGrants(w *gasWorld, n int) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return need(authz.NewMsgGrant(gasUser.Address, w.address(), banktypes.NewSendAuthorization(w.coins(1), nil), nil))
	})
}

func feeGrants(w *gasWorld, n int, expires *time.Time) []gasCall {
	return callsBy(gasUser, n, func(int) sdk.Msg {
		return need(feegrant.NewMsgGrantAllowance(&feegrant.BasicAllowance{Expiration: expires}, gasUser.Address, w.address()))
	})
}

func operatorOf(a testchain.Account) string { return sdk.ValAddress(a.Address).String() }

// candidacies create validators whose stake is too small for them to sign blocks.
func (w *gasWorld) candidacies(operators []testchain.Account) []gasCall {
	half := math.LegacyNewDecWithPrec(5, 1)
	return callsOf(operators, func(a testchain.Account) sdk.Msg {
		return need(stakingtypes.NewMsgCreateValidator(operatorOf(a), ed25519.GenPrivKeyFromSecret(a.Address).PubKey(), w.hub.Coin(1000),
			stakingtypes.Description{Moniker: "m"}, stakingtypes.NewCommissionRates(half, half, half), math.OneInt()))
	})
}

func (w *gasWorld) validators(n int) []testchain.Account {
	operators := w.accounts(n)
	w.do(w.candidacies(operators))
	return operators
}

// withValidators is a load of gasUser's messages, each about another validator, after the steps before it.
func withValidators(name string, steps ...func(w *gasWorld, validator string) sdk.Msg) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) (calls []gasCall) {
		operators := w.validators(n)
		for _, step := range steps {
			w.do(calls)
			calls = callsFor(operators, func(a testchain.Account) sdk.Msg { return step(w, operatorOf(a)) })
		}
		return calls
	}}
}

func stakingGasLoads() []gasLoad {
	me := gasUser.String()
	delegate := func(w *gasWorld, v string) sdk.Msg { return stakingtypes.NewMsgDelegate(me, v, w.hub.Coin(1000)) }
	reward := func(w *gasWorld, v string) sdk.Msg {
		return distrtypes.NewMsgDepositValidatorRewardsPool(me, v, w.coins(1000))
	}
	return []gasLoad{
		{name: "staking create validator", prepare: func(w *gasWorld, n int) []gasCall { return w.candidacies(w.accounts(n)) }},
		{name: "staking edit validator", prepare: func(w *gasWorld, n int) []gasCall {
			operator := w.validators(1)[0]
			return callsBy(operator, n, func(int) sdk.Msg {
				return stakingtypes.NewMsgEditValidator(operatorOf(operator), stakingtypes.Description{Moniker: w.name()}, nil, nil)
			})
		}},
		withValidators("staking delegate", delegate),
		withValidators("staking undelegate", delegate, func(w *gasWorld, v string) sdk.Msg { return stakingtypes.NewMsgUndelegate(me, v, w.hub.Coin(1)) }),
		withValidators("staking redelegate", delegate, func(w *gasWorld, v string) sdk.Msg {
			return stakingtypes.NewMsgBeginRedelegate(me, v, operatorOf(w.hub.Operators()[0]), w.hub.Coin(1))
		}),
		{name: "staking cancel unbonding", prepare: func(w *gasWorld, n int) []gasCall {
			v, all := operatorOf(w.validators(1)[0]), w.hub.Coin(int64(n))
			insist(w.hub.Govern(stakingtypes.NewMsgDelegate(me, v, all), stakingtypes.NewMsgUndelegate(me, v, all)))
			return callsBy(gasUser, n, func(int) sdk.Msg {
				return stakingtypes.NewMsgCancelUnbondingDelegation(me, v, w.hub.Height(), w.hub.Coin(1))
			})
		}},
		{name: "slashing unjail", prepare: func(w *gasWorld, n int) []gasCall {
			operators := w.validators(n)
			insist(w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
				for _, operator := range operators {
					insist(a.StakingKeeper.Jail(ctx, sdk.ConsAddress(ed25519.GenPrivKeyFromSecret(operator.Address).PubKey().Address())))
				}
				return nil
			}))
			return callsOf(operators, func(a testchain.Account) sdk.Msg { return slashingtypes.NewMsgUnjail(operatorOf(a)) })
		}},
		repeated("distribution set withdraw address", func(w *gasWorld) sdk.Msg { return distrtypes.NewMsgSetWithdrawAddress(gasUser.Address, w.address()) }),
		repeated("distribution fund community pool", func(w *gasWorld) sdk.Msg { return distrtypes.NewMsgFundCommunityPool(w.coins(1), me) }),
		withValidators("distribution deposit rewards", reward),
		withValidators("distribution withdraw reward", delegate, reward, func(_ *gasWorld, v string) sdk.Msg {
			return distrtypes.NewMsgWithdrawDelegatorReward(me, v)
		}),
		{name: "distribution withdraw commission", prepare: func(w *gasWorld, n int) []gasCall {
			operators := w.validators(n)
			w.do(callsFor(operators, func(a testchain.Account) sdk.Msg { return reward(w, operatorOf(a)) }))
			return callsOf(operators, func(a testchain.Account) sdk.Msg { return distrtypes.NewMsgWithdrawValidatorCommission(operatorOf(a)) })
		}},
	}
}

func govGasLoads() []gasLoad {
	me := gasUser.Address
	// A deposit of this size opens the vote.
	deposit := func(w *gasWorld) sdk.Coins { return w.coins(govv1.DefaultMinDepositTokens.Int64()) }
	propose := func(w *gasWorld) sdk.Msg {
		send := banktypes.NewMsgSend(app.Governance(), me, w.coins(1))
		return need(govv1.NewMsgSubmitProposal([]sdk.Msg{send}, deposit(w), me.String(), "", "t", "s", false))
	}
	onProposals := func(name string, one func(w *gasWorld, id uint64) sdk.Msg) gasLoad {
		return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
			w.do(callsBy(gasUser, n, func(int) sdk.Msg { return propose(w) }))
			return callsBy(gasUser, n, func(i int) sdk.Msg { return one(w, uint64(i+1)) })
		}}
	}
	return []gasLoad{
		repeated("gov submit", propose),
		repeated("gov v1beta1 submit", func(w *gasWorld) sdk.Msg {
			return need(govv1beta1.NewMsgSubmitProposal(govv1beta1.NewTextProposal("t", "s"), deposit(w), me))
		}),
		onProposals("gov deposit", func(w *gasWorld, id uint64) sdk.Msg { return govv1.NewMsgDeposit(me, id, deposit(w)) }),
		onProposals("gov v1beta1 deposit", func(w *gasWorld, id uint64) sdk.Msg { return govv1beta1.NewMsgDeposit(me, id, deposit(w)) }),
		onProposals("gov vote", func(_ *gasWorld, id uint64) sdk.Msg { return govv1.NewMsgVote(me, id, govv1.OptionYes, "") }),
		onProposals("gov v1beta1 vote", func(_ *gasWorld, id uint64) sdk.Msg { return govv1beta1.NewMsgVote(me, id, govv1beta1.OptionYes) }),
		onProposals("gov weighted vote", func(_ *gasWorld, id uint64) sdk.Msg {
			return govv1.NewMsgVoteWeighted(me, id, govv1.NewNonSplitVoteOption(govv1.OptionYes), "")
		}),
		onProposals("gov v1beta1 weighted vote", func(_ *gasWorld, id uint64) sdk.Msg {
			return govv1beta1.NewMsgVoteWeighted(me, id, govv1beta1.NewNonSplitVoteOption(govv1beta1.OptionYes))
		}),
		onProposals("gov cancel", func(_ *gasWorld, id uint64) sdk.Msg { return govv1.NewMsgCancelProposal(id, me.String()) }),
	}
}
