package oip_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"
	localhost "github.com/cosmos/ibc-go/v8/modules/light-clients/09-localhost"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// cannotMoveCoins lists the message types that the hostile holder tries only with their
// fields filled in at random. They move no covered token, or need a role, an arriving packet or another's
// signature. A new type by which a holder alone can move coins needs a line in hostile.ways instead.
var cannotMoveCoins = map[string]string{
	"cosmos.auth.v1beta1":          "UpdateParams",
	"cosmos.authz.v1beta1":         "Grant Revoke",
	"cosmos.bank.v1beta1":          "SetSendEnabled UpdateParams",
	"cosmos.consensus.v1":          "UpdateParams",
	"cosmos.distribution.v1beta1":  "CommunityPoolSpend SetWithdrawAddress UpdateParams",
	"cosmos.evidence.v1beta1":      "SubmitEvidence",
	"cosmos.feegrant.v1beta1":      "GrantAllowance PruneAllowances RevokeAllowance",
	"cosmos.gov.v1":                "CancelProposal Deposit ExecLegacyContent SubmitProposal UpdateParams Vote VoteWeighted",
	"cosmos.gov.v1beta1":           "Deposit SubmitProposal Vote VoteWeighted",
	"cosmos.slashing.v1beta1":      "Unjail UpdateParams",
	"cosmos.staking.v1beta1":       "CreateValidator EditValidator UpdateParams",
	"cosmos.upgrade.v1beta1":       "CancelUpgrade SoftwareUpgrade",
	"ibc.applications.transfer.v1": "UpdateParams",
	"ibc.core.channel.v1": `Acknowledgement ChannelCloseConfirm ChannelCloseInit ChannelOpenAck ChannelOpenConfirm ChannelOpenInit
		ChannelOpenTry ChannelUpgradeAck ChannelUpgradeCancel ChannelUpgradeConfirm ChannelUpgradeInit
		ChannelUpgradeOpen ChannelUpgradeTimeout ChannelUpgradeTry PruneAcknowledgements RecvPacket Timeout
		TimeoutOnClose UpdateParams`,
	"ibc.core.client.v1":     "CreateClient IBCSoftwareUpgrade RecoverClient SubmitMisbehaviour UpdateClient UpdateParams UpgradeClient",
	"ibc.core.connection.v1": "ConnectionOpenAck ConnectionOpenConfirm ConnectionOpenInit ConnectionOpenTry UpdateParams",
	"missive.credit.v1":      "Claim GrantCredit ResolveCredit ResolveDispute ResumeToken TrustHub",
	"missive.endpoint.v1": `AddRemote Attest Burn Clear Commit CreateMultisig Deliver DeliverCompose DiscardInbox Execute Instruct Nilify PayLate
		RecoverAdmin RegisterLibrary SendCompose SetConfig SetDefaultConfig SetDefaultGrace SetDefaultLibrary
		SetDelegate SetGrace SetKey SetLibrary SetPeer SetPrice Skip UpdateParams`,
	"missive.gasprice.v1": "SetMinimum SetSchedule",
	"missive.oip.v1":      "AbortRound BindAsset RegulateToken ResolveRound Submit UnbindAsset UpdateRegistry",
	"missive.ordering.v1": "Submit UpdateParams VoidCommit",
	"missive.payer.v1":    "CancelWithdrawal ClaimShare Deposit RequestWithdrawal SetCharging SetPayout SetRates SetSchedule Settle Withdraw",
	"missive.queue.v1": `Acknowledge ClaimFees Cleanup Disconnect IntroduceChain ProvePeer Receive RegisterChain ReplaceClient SetAlias
		SetIntroducer SetRelayFee SetRoute Shutdown Timeout UpdateParams WithdrawDeposit`,
	"missive.registry.v1": "AddNode DisableNode EnableNode RetireNode SetCopies SetNodeURL SetRetention SubmitEquivocation TransferNode",
	"missive.roles.v1":    "GrantRole Pause RenounceRole RevokeAllRoles RevokeRole Unpause",
	"missive.token.v1":    "Claim Create Describe Mint Renounce SetAdmin SetPeer UpdateParams",
}

// hostile is a holder who has put a token wherever a chain will keep it, and a friend who helps.
type hostile struct {
	chain
	holder testchain.Account
	token  string
	// ways are messages that move the token while nothing stops it.
	ways []sdk.Msg
}

var hostileFriend = testchain.Relayer

func withTwoValidators(config *testchain.Config, _ *types.GenesisState) { config.Validators = 2 }

func newHostile(c chain, token string, fund func(testchain.Account)) *hostile {
	holder, friend := c.Operators()[0], hostileFriend
	h := &hostile{chain: c, holder: holder, token: token}
	me, validator := holder.String(), sdk.ValAddress(holder.Address).String()
	coin := sdk.NewInt64Coin(token, 7)
	some, later := sdk.NewCoins(coin), c.Time().Add(1000*time.Hour)
	fund(holder)

	// What it has stowed away comes out through an account that nothing covers.
	c.openEndpoint()
	var sent endpointtypes.MsgSendResponse
	require.NoError(c.t, testchain.Response(must(c.Deliver(holder, c.hire(holder, friend, coin))), 0, &sent))
	c.do(friend, &endpointtypes.MsgWithdraw{Worker: friend.String()})
	c.do(friend, c.hire(friend, holder, coin))
	c.do(holder, &distrtypes.MsgSetWithdrawAddress{DelegatorAddress: me, WithdrawAddress: friend.String()})
	require.NoError(c.t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		own := must(a.StakingKeeper.GetValidator(ctx, holder.Address.Bytes()))
		own.Commission.Rate, own.Commission.MaxRate = math.LegacyNewDecWithPrec(5, 1), math.LegacyOneDec()
		return a.StakingKeeper.SetValidator(ctx, own)
	}))
	h.openChannel()
	second := sdk.ValAddress(c.Operators()[1].Address).String()
	c.do(holder, stakingtypes.NewMsgUndelegate(me, validator, c.Coin(5)))
	unbondedAt := c.Height()
	c.do(holder, &distrtypes.MsgDepositValidatorRewardsPool{Depositor: me, ValidatorAddress: validator, Amount: sdk.NewCoins(sdk.NewInt64Coin(token, 200))})

	unused := testchain.NewAccount("unused").Address
	elsewhere := map[bool]string{true: "east-1", false: "hub-1"}[c.ID == "hub-1"]
	h.ways = []sdk.Msg{
		banktypes.NewMsgSend(holder.Address, friend.Address, some),
		banktypes.NewMsgMultiSend(banktypes.NewInput(holder.Address, some), []banktypes.Output{banktypes.NewOutput(friend.Address, some)}),
		vestingtypes.NewMsgCreateVestingAccount(holder.Address, unused, some, later.Unix(), false),
		vestingtypes.NewMsgCreatePermanentLockedAccount(holder.Address, unused, some),
		vestingtypes.NewMsgCreatePeriodicVestingAccount(holder.Address, unused, later.Unix(), []vestingtypes.Period{{Length: 1, Amount: some}}),
		&distrtypes.MsgFundCommunityPool{Depositor: me, Amount: some},
		&distrtypes.MsgDepositValidatorRewardsPool{Depositor: me, ValidatorAddress: validator, Amount: some},
		&distrtypes.MsgWithdrawDelegatorReward{DelegatorAddress: me, ValidatorAddress: validator},
		&distrtypes.MsgWithdrawValidatorCommission{ValidatorAddress: validator},
		// A change of stake pays out the rewards.
		stakingtypes.NewMsgBeginRedelegate(me, validator, second, c.Coin(1)),
		stakingtypes.NewMsgCancelUnbondingDelegation(me, validator, unbondedAt, c.Coin(1)),
		stakingtypes.NewMsgDelegate(me, validator, c.Coin(1)),
		stakingtypes.NewMsgUndelegate(me, validator, c.Coin(1)),
		transfertypes.NewMsgTransfer(transfertypes.PortID, "channel-0", coin, me, friend.String(), clienttypes.ZeroHeight(), uint64(later.UnixNano()), ""),
		&queuetypes.MsgFundDeposit{Signer: me, ChainID: elsewhere, Amount: coin},
		c.hire(holder, friend, coin),
		&endpointtypes.MsgPayAgain{Payer: me, Guid: sent.Guid, Executor: friend.String(), Options: options.ForGas(1), MaxFee: some.Add(coin)},
		&endpointtypes.MsgWithdraw{Worker: me, Recipient: friend.String()},
	}
	if token == denom {
		lockbox := h.issueLockbox()
		h.ways = append(h.ways,
			&credittypes.MsgSend{Sender: me, Destination: elsewhere, Recipient: friend.String(), Amount: coin},
			&credittypes.MsgMultiSend{Sender: me, Destination: elsewhere, Outputs: []credittypes.Output{{Recipient: friend.String(), Amount: coin}}},
			h.crossing(holder, lockbox))
	} else {
		h.ways = append(h.ways, &tokentypes.MsgBurn{Holder: me, Amount: coin}, h.crossing(bob, token))
	}
	for _, way := range h.ways {
		c.do(holder, must(authz.NewMsgGrant(holder.Address, friend.Address, authz.NewGenericAuthorization(sdk.MsgTypeURL(way)), nil)))
	}
	for _, way := range slices.Clone(h.ways) {
		h.ways = append(h.ways, new(authz.NewMsgExec(friend.Address, []sdk.Msg{way})))
	}
	return h
}

// openChannel gives the chain an ICS-20 channel to itself.
func (h *hostile) openChannel() {
	const port, version = transfertypes.PortID, transfertypes.Version
	hops, height, signer := []string{ibcexported.LocalhostConnectionID}, clienttypes.ZeroHeight(), admin.String()
	h.do(admin,
		channeltypes.NewMsgChannelOpenInit(port, version, channeltypes.UNORDERED, hops, port, signer),
		channeltypes.NewMsgChannelOpenTry(port, version, channeltypes.UNORDERED, hops, port, "channel-0", version, localhost.SentinelProof, height, signer),
		channeltypes.NewMsgChannelOpenAck(port, "channel-0", "channel-1", version, localhost.SentinelProof, height, signer))
}

// issueLockbox has the holder issue a token of its own that locks the covered one.
func (h *hostile) issueLockbox() string {
	var created tokentypes.MsgCreateResponse
	create := &tokentypes.MsgCreate{Issuer: h.holder.String(), Terms: tokentypes.Terms{Symbol: "box", Decimals: 6, Underlying: h.token}}
	require.NoError(h.t, testchain.Response(must(h.Deliver(h.holder, create)), 0, &created))
	return created.Denom
}

// crossing opens a token's way to another endpoint, and returns the holder's transfer over it.
func (h *hostile) crossing(issuer testchain.Account, token string) sdk.Msg {
	price := endpointtypes.FlatPrice(h.Coin(1))
	price.MaxGas = 100_000_000
	h.do(admin, &endpointtypes.MsgSetPrice{Worker: admin.String(), DstEid: noEID, Price: &price},
		&endpointtypes.MsgAddRemote{Authority: admin.String(), Eid: noEID, ChainId: "far-1"})
	h.do(issuer, &tokentypes.MsgSetPeer{Admin: issuer.String(), Denom: token, Eid: noEID})
	return &tokentypes.MsgSend{
		Sender: h.holder.String(), Denom: token, DstEid: noEID, Recipient: hostileFriend.String(),
		Amount: math.NewInt(7), MinAmount: math.ZeroInt(), Options: options.ForGas(1), MaxFee: sdk.NewCoins(h.Coin(100)),
	}
}

// leaks runs a message on a copy of the state, and reports whether any of the token left the holder's reach.
func (h *hostile) leaks(msg sdk.Msg) (leaked bool, err error) {
	ctx, _ := h.Ctx().WithGasMeter(storetypes.NewInfiniteGasMeter()).CacheContext()
	bank := h.App.BankKeeper
	others := func() map[string]math.Int {
		all := map[string]math.Int{"burnt": bank.GetSupply(ctx, h.token).Amount.Neg()}
		for _, owner := range must(bank.DenomOwners(ctx, &banktypes.QueryDenomOwnersRequest{Denom: h.token})).DenomOwners {
			all[owner.Address] = owner.Balance.Amount
		}
		delete(all, h.holder.String())
		return all
	}
	before := others()
	defer func() {
		if cause := recover(); cause != nil { // A transaction that panics fails.
			leaked, err = false, fmt.Errorf("panic: %v", cause)
		}
	}()
	if _, err := h.App.MsgServiceRouter().Handler(msg)(ctx, msg); err != nil {
		return false, err
	}
	for account, amount := range others() {
		if had, ok := before[account]; !ok || amount.GT(had) {
			return true, nil
		}
	}
	return false, nil
}

// improvise returns a message of a type that the holder signs, with the token and the friend wherever they fit.
func (h *hostile) improvise(typeURL string, random *rand.Rand) sdk.Msg {
	msg := must(h.App.Registry.Resolve(typeURL))
	h.fill(reflect.ValueOf(msg).Elem(), "", random, 0)
	// The first field that can make the holder the signer does.
	for _, address := range []string{h.holder.String(), sdk.ValAddress(h.holder.Address).String()} {
		for _, field := range reflect.ValueOf(msg).Elem().Fields() {
			if field.Kind() != reflect.String {
				continue
			}
			was := field.String()
			field.SetString(address)
			if signers, _, err := h.App.Codec.GetMsgV1Signers(msg); err == nil && len(signers) == 1 && h.holder.Address.Equals(sdk.AccAddress(signers[0])) {
				return msg
			}
			field.SetString(was)
		}
	}
	return nil
}

func (h *hostile) fill(v reflect.Value, name string, random *rand.Rand, depth int) {
	choose := func(from ...string) { v.SetString(from[random.IntN(len(from))]) }
	switch v.Interface().(type) {
	case math.Int:
		v.Set(reflect.ValueOf(math.NewInt(1 + random.Int64N(7))))
		return
	case math.LegacyDec:
		v.Set(reflect.ValueOf(math.LegacyNewDecWithPrec(1, 1)))
		return
	case time.Time, *time.Time, time.Duration, *codectypes.Any, []*codectypes.Any:
		return
	}
	switch kind := v.Kind(); {
	case depth > 5 && kind != reflect.Struct:
	case kind == reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !strings.HasPrefix(field.Name, "XXX") {
				h.fill(value, strings.ToLower(field.Name), random, depth+1)
			}
		}
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		h.fill(v.Elem(), name, random, depth)
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		h.fill(v.Index(0), name, random, depth)
	case v.CanInt():
		v.SetInt(random.Int64N(2))
	case v.CanUint():
		v.SetUint([]uint64{0, 1, noEID}[random.IntN(3)])
	case kind != reflect.String:
	case strings.Contains(name, "denom") || name == "underlying":
		choose(h.token)
	case strings.Contains(name, "asset"):
		choose(bond, h.token)
	case strings.Contains(name, "chain") || name == "destination":
		choose(allChains...)
	case strings.Contains(name, "validator"):
		choose(sdk.ValAddress(h.holder.Address).String())
	default:
		choose(hostileFriend.String(), hostileFriend.String(), h.holder.String())
	}
}

// tryEverything returns how many improvised messages the chain accepted.
func (h *hostile) tryEverything(step string, random *rand.Rand) (accepted int) {
	attempts := slices.Clone(h.ways)
	for _, typeURL := range messageTypes(h.chain) {
		if msg := h.improvise(typeURL, random); msg != nil {
			attempts = append(attempts, msg)
		}
	}
	for i, msg := range attempts {
		leaked, err := h.leaks(msg)
		require.False(h.t, leaked, "%s on %s, %s: %v", sdk.MsgTypeURL(msg), h.ID, step, msg)
		if err == nil && i >= len(h.ways) {
			accepted++
		}
	}
	return accepted
}

// messageTypes returns every message type that the chain runs.
func messageTypes(c chain) []string {
	all := slices.Sorted(slices.Values(c.App.Registry.ListImplementations(sdk.MsgInterfaceProtoName)))
	return slices.DeleteFunc(all, func(typeURL string) bool { return c.App.MsgServiceRouter().HandlerByTypeURL(typeURL) == nil })
}

func TestHostileHolderGetsNoCoveredTokenOut(t *testing.T) {
	covered := map[string]bool{}
	for service, names := range cannotMoveCoins {
		for name := range strings.FieldsSeq(names) {
			covered["/"+service+".Msg"+name] = true
		}
	}
	var all []string
	for seed, name := range []string{"the whole token", "one holder", "one holder of an issuer's token"} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 19))
			s := newStar(t, withEndpointID, withTwoValidators)
			token, sign := denom, func(m *oip.Message) *oip.Message { return m }
			// The coordinator and one participant are attacked. An issuer's token is minted only at its home.
			attacked := []chain{s.hub, s.east}
			fund := func(c chain) func(testchain.Account) {
				return func(to testchain.Account) { require.NoError(t, c.send(alice, to, funds)) }
			}
			if seed == 2 {
				attacked = []chain{s.east}
				for _, c := range []chain{s.east, s.hub, s.west} {
					token = c.issue("gold", endpointIDs["east-1"])
					require.NoError(t, c.regulate(bob, token, oip.NewCharter(append([]string{"far-1"}, allChains...), "compliance", keys["stranger"].Node())))
				}
				sign = func(m *oip.Message) *oip.Message { return chartered(token, m) }
				fund = func(c chain) func(testchain.Account) { return func(to testchain.Account) { c.mint(token, to, funds) } }
			}
			var holders []*hostile
			var accounts []testchain.Account
			for _, c := range attacked {
				h := newHostile(c, token, fund(c))
				for _, way := range h.ways {
					leaked, err := h.leaks(way)
					require.True(t, leaked, "%s moves nothing even before the freeze: %v", sdk.MsgTypeURL(way), err)
					covered[sdk.MsgTypeURL(way)] = true
				}
				holders, accounts, all = append(holders, h), append(accounts, h.holder), messageTypes(c)
			}

			accepted := 0
			// A RECOVER that is rolled back must have released nothing either.
			for _, action := range []oip.Action{oip.Freeze, oip.Recover, oip.Seize, oip.Confiscate} {
				m := sign(s.hub.action(action, allChains...))
				if seed > 0 {
					naming(m, accounts...)
				}
				s.hub.submit(m)
				for step := 0; ; step++ {
					for _, h := range holders {
						if knows := action != oip.Freeze || h.ID == "hub-1" || step > 0; knows {
							accepted += h.tryEverything(fmt.Sprint("at step ", step, " of ", action), random)
						}
					}
					if s.hub.roundOf(m).Round.State.Final() {
						break
					}
					if action == oip.Recover && step == 3 {
						s.hub.do(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: m.Header.MessageID})
					}
					s.exchange([]chain{s.east, s.west}[step%2])
				}
				require.Equal(t, action != oip.Recover, s.hub.roundOf(m).Round.State == types.RoundCompleted)
				s.pass(appealPeriod)
			}
			require.Greater(t, accepted, 100, "the improvised messages do get past validation")
		})
	}
	require.ElementsMatch(t, all, slices.Collect(maps.Keys(covered)), "every message type is in hostile.ways or in cannotMoveCoins")
}
