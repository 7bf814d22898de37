package app_test

import (
	"encoding/binary"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/math"
	"cosmossdk.io/x/feegrant"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

var depositAddress = authtypes.NewModuleAddress("gov_deposits")

// stock is one chain, on which strangers use the SDK's and ibc-go's modules.
type stock struct {
	*testing.T
	*testchain.Chain
}

func newStock(t *testing.T) stock { return stock{t, newChain(t, testchain.NewNetwork(), "hub-1")} }

func (s stock) do(signer testchain.Account, msgs ...sdk.Msg) {
	s.Helper()
	_, err := s.Deliver(signer, msgs...)
	require.NoError(s, err)
}

func (s stock) govParams() govv1.Params {
	params, err := s.App.GovKeeper.Params.Get(s.Ctx())
	require.NoError(s, err)
	return params
}

func (s stock) proposal(by testchain.Account, msgs ...sdk.Msg) *govv1.MsgSubmitProposal {
	msg, err := govv1.NewMsgSubmitProposal(msgs, s.govParams().MinDeposit, by.String(), "text", "title", "summary", false)
	require.NoError(s, err)
	return msg
}

func (s stock) wait(d time.Duration) {
	s.Helper()
	s.Network.Advance(d)
	_, err := s.Block()
	require.NoError(s, err)
}

// receive gives Alice an ICS-20 packet, as any chain that has opened a channel can.
func (s stock) receive(denom, amount string) string {
	s.Helper()
	data := transfertypes.NewFungibleTokenPacketData(denom, amount, "stranger", alice.String(), "")
	packet := channeltypes.Packet{SourcePort: "transfer", SourceChannel: "channel-9", DestinationPort: "transfer", DestinationChannel: "channel-0"}
	require.NoError(s, s.Apply(func(a *app.App, ctx sdk.Context) error { return a.TransferKeeper.OnRecvPacket(ctx, packet, data) }))
	return transfertypes.ParseDenomTrace("transfer/channel-0/" + denom).IBCDenom()
}

func (s stock) createClient(chainID string, height uint64) {
	s.Helper()
	state := ibctm.NewClientState(chainID, ibctm.DefaultTrustLevel, time.Hour, 2*time.Hour, time.Minute,
		clienttypes.NewHeight(clienttypes.ParseChainID(chainID), height), commitmenttypes.GetSDKSpecs(), nil)
	msg, err := clienttypes.NewMsgCreateClient(state, ibctm.NewConsensusState(s.Time(), commitmenttypes.NewMerkleRoot([]byte("root")), make([]byte, 32)), alice.String())
	require.NoError(s, err)
	s.do(alice, msg)
}

func (s stock) grantFees(allowance feegrant.FeeAllowanceI) {
	s.Helper()
	msg, err := feegrant.NewMsgGrantAllowance(allowance, alice.Address, bob.Address)
	require.NoError(s, err)
	s.do(alice, msg)
}

// unreadable is a valid message that carries one with "x" for an amount.
func unreadable(t *testing.T) sdk.Msg {
	send, err := banktypes.NewMsgSend(alice.Address, bob.Address, sdk.NewCoins(sdk.NewInt64Coin("abc", 7))).Marshal()
	require.NoError(t, err)
	send[len(send)-1] = 'x'
	inner := &codectypes.Any{TypeUrl: sdk.MsgTypeURL(&banktypes.MsgSend{}), Value: send}
	return &upgradetypes.MsgSoftwareUpgrade{Authority: app.Governance().String(), Plan: upgradetypes.Plan{Name: "n", Height: 9, UpgradedClientState: inner}} //nolint:staticcheck // A stranger may still set it.
}

func TestWhatStrangersStoreExportsAndImports(t *testing.T) {
	for name, store := range map[string]func(stock){
		"a gift to governance": func(s stock) {
			s.do(bob, s.proposal(bob))
			require.NoError(s, send(s.Chain, app.Governance(), 1))
		},
		"a voucher": func(s stock) { s.receive("uatom", "5") },
		"vouchers with malformed paths": func(s stock) {
			vouchers := []string{s.receive("transfer/channel-1", "5"), s.receive("x/channel-1", "5"), s.receive("! !", "5")}
			require.NoError(s, s.ExportImport())
			for _, voucher := range vouchers {
				_, err := s.App.TransferKeeper.DenomPathFromHash(s.Ctx(), voucher)
				require.NoError(s, err)
			}
		},
		"the largest voucher": func(s stock) { s.receive("uatom", transfertypes.UnboundedSpendLimit().String()) },
		"a height that spells a key": func(s stock) {
			key := []byte("\x00\x00\x00\x00\x00clientState")
			s.createClient(fmt.Sprint("odd-", binary.BigEndian.Uint64(key)), binary.BigEndian.Uint64(key[8:]))
		},
		"a chain id that is not text": func(s stock) { s.createClient(strings.Repeat("\xff", 50), 1) },
		"a header with no app hash": func(s stock) {
			s.createClient("odd", 1)
			require.NoError(s, s.Apply(func(a *app.App, ctx sdk.Context) error {
				header := ibctm.NewConsensusState(s.Time(), commitmenttypes.NewMerkleRoot(nil), make([]byte, 32))
				a.IBCKeeper.ClientKeeper.SetClientConsensusState(ctx, "07-tendermint-0", clienttypes.NewHeight(0, 2), header)
				return nil
			}))
		},
		"a client of a type since disallowed": func(s stock) {
			s.createClient("odd", 1)
			params := clienttypes.NewParams("06-solomachine")
			require.NoError(s, s.Govern(clienttypes.NewMsgUpdateParams(app.Governance().String(), params)))
			require.NoError(s, s.ExportImport())
			require.Equal(s, params, s.App.IBCKeeper.ClientKeeper.GetParams(s.Ctx()))
		},
		"more expired fee grants than a block removes": func(s stock) {
			var grants []sdk.Msg
			for i := range 300 {
				expiry := s.Time().Add(time.Minute)
				grant, err := feegrant.NewMsgGrantAllowance(&feegrant.BasicAllowance{Expiration: &expiry}, alice.Address, fmt.Appendf(nil, "grantee %12d", i))
				require.NoError(s, err)
				grants = append(grants, grant)
			}
			s.do(alice, grants...)
			s.wait(time.Hour)
		},
		"a fee grant with one token used up": func(s stock) {
			limit := sdk.NewCoins(s.Coin(5), sdk.NewInt64Coin("other", 5))
			inner := &feegrant.PeriodicAllowance{Basic: feegrant.BasicAllowance{SpendLimit: limit}, Period: time.Hour, PeriodSpendLimit: limit}
			allowance, err := feegrant.NewAllowedMsgAllowance(inner, []string{sdk.MsgTypeURL(&banktypes.MsgSend{})})
			require.NoError(s, err)
			s.grantFees(allowance)
			require.NoError(s, s.Apply(func(a *app.App, ctx sdk.Context) error {
				return a.FeeGrantKeeper.UseGrantedFees(ctx, alice.Address, bob.Address, sdk.NewCoins(s.Coin(5)), nil)
			}))
		},
		"a proposal that is no JSON": func(s stock) {
			msg := s.proposal(alice, unreadable(s.T))
			_, err := s.Deliver(alice, msg)
			require.ErrorIs(s, err, govtypes.ErrInvalidProposalMsg)
			// Version 1 took it.
			s.do(alice, s.proposal(alice))
			require.NoError(s, s.Apply(func(a *app.App, ctx sdk.Context) error {
				proposal, err := a.GovKeeper.Proposals.Get(ctx, 1)
				require.NoError(s, err)
				proposal.Messages = msg.Messages
				return a.GovKeeper.SetProposal(ctx, proposal)
			}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStock(t)
			store(s)
			require.NotPanics(t, func() { require.NoError(t, s.ExportImport()) })
			s.wait(30 * 24 * time.Hour)
		})
	}
}

func TestNoProposalCanSpendTheDeposits(t *testing.T) {
	governance := app.Governance()
	for name, spend := range map[string]func(stock, sdk.Coin) sdk.Msg{
		"send": func(_ stock, c sdk.Coin) sdk.Msg {
			return banktypes.NewMsgSend(governance, alice.Address, sdk.NewCoins(c))
		},
		"delegate": func(s stock, c sdk.Coin) sdk.Msg {
			return stakingtypes.NewMsgDelegate(governance.String(), sdk.ValAddress(s.Operators()[0].Address).String(), c)
		},
		"deposit": func(_ stock, c sdk.Coin) sdk.Msg { return govv1.NewMsgDeposit(governance, 1, sdk.NewCoins(c)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStock(t)
			s.do(bob, s.proposal(bob))
			amount := s.govParams().MinDeposit[0]
			require.ErrorIs(t, s.Govern(spend(s, amount)), sdkerrors.ErrInsufficientFunds)

			grant, err := authz.NewMsgGrant(governance, alice.Address, authz.NewGenericAuthorization(sdk.MsgTypeURL(spend(s, amount))), nil)
			require.NoError(t, err)
			require.NoError(t, s.Govern(grant))
			exec := authz.NewMsgExec(alice.Address, []sdk.Msg{spend(s, amount)})
			_, err = s.Deliver(alice, &exec)
			require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)

			require.NoError(t, send(s.Chain, governance, amount.Amount.Int64()))
			require.NoError(t, s.Govern(spend(s, amount)))
			s.wait(*s.govParams().VotingPeriod)
			require.EqualValues(t, testchain.InitialBalance, s.Balance(bob.Address, s.Denom))
			require.Zero(t, s.Balance(depositAddress, s.Denom))
		})
	}
}

func TestCancelledAndVetoedDepositsLeaveTheDepositAccount(t *testing.T) {
	s := newStock(t)
	params, supply := s.govParams(), s.Supply(s.Denom)
	params.ProposalCancelDest = authtypes.NewModuleAddress(distrtypes.ModuleName).String()
	require.NoError(t, s.Govern(&govv1.MsgUpdateParams{Authority: app.Governance().String(), Params: params}))
	s.do(bob, s.proposal(bob), s.proposal(bob), govv1.NewMsgCancelProposal(1, bob.String()))
	s.do(s.Operators()[0], govv1.NewMsgVote(s.Operators()[0].Address, 2, govv1.OptionNoWithVeto, ""))
	s.wait(*params.VotingPeriod)
	require.Equal(t, supply-params.MinDeposit[0].Amount.Int64(), s.Supply(s.Denom))
	require.Zero(t, s.Balance(depositAddress, s.Denom))
	require.NoError(t, s.ExportImport())
}

// Version 1 kept deposits with governance, and let anyone send to the deposit account's address.
func TestDepositsOfVersionOneAreMoved(t *testing.T) {
	for _, spent := range []int64{0, 4} {
		t.Run(fmt.Sprint("spent=", spent), func(t *testing.T) {
			s := newStock(t)
			s.do(bob, s.proposal(bob))
			require.NoError(t, s.Apply(func(a *app.App, ctx sdk.Context) error {
				account := a.AccountKeeper.GetAccount(ctx, depositAddress).(*authtypes.ModuleAccount)
				a.AccountKeeper.SetAccount(ctx, account.BaseAccount)
				if spent > 0 {
					require.NoError(t, a.BankKeeper.SendCoins(ctx, depositAddress, alice.Address, sdk.NewCoins(s.Coin(spent))))
					ctx.KVStore(a.StoreKey(upgradetypes.StoreKey)).Delete([]byte("missive/v2"))
					// The export migrates, and this is all that it would add.
					require.NoError(t, a.EndpointKeeper.Migrate1to2(ctx))
					versions := a.Modules.GetVersionMap()
					for _, name := range a.OwnModules() {
						versions[name] = 1
					}
					require.NoError(t, a.UpgradeKeeper.SetModuleVersionMap(ctx, versions))
				}
				return a.BankKeeper.SendCoins(ctx, depositAddress, app.Governance(), a.BankKeeper.GetAllBalances(ctx, depositAddress))
			}))
			require.NoError(t, s.ExportImport())
			require.Zero(t, s.Balance(app.Governance(), s.Denom))
			s.wait(*s.govParams().VotingPeriod)
			require.Equal(t, testchain.InitialBalance-spent, s.Balance(bob.Address, s.Denom))
		})
	}
}

func TestRewardsCannotOverflow(t *testing.T) {
	s := newStock(t)
	huge := math.NewIntFromBigInt(new(big.Int).Lsh(big.NewInt(1), 128))
	voucher := s.receive("uatom", huge.String())
	coins, validator := sdk.NewCoins(sdk.NewCoin(voucher, huge)), sdk.ValAddress(s.Operators()[0].Address).String()
	_, err := s.Deliver(alice, distrtypes.NewMsgDepositValidatorRewardsPool(alice.String(), validator, coins))
	require.ErrorIs(t, err, sdkerrors.ErrInvalidCoins)
	payFee := func(fee sdk.Coins) error {
		return s.Apply(func(a *app.App, ctx sdk.Context) error {
			return a.BankKeeper.SendCoinsFromAccountToModule(ctx, alice.Address, authtypes.FeeCollectorName, fee)
		})
	}
	require.ErrorIs(t, payFee(coins), sdkerrors.ErrInvalidCoins)

	// Fees that are each within the limit may add up to more.
	require.NoError(t, s.Apply(func(a *app.App, ctx sdk.Context) error {
		half := coins.QuoInt(math.NewInt(2))
		require.NoError(t, a.BankKeeper.SendCoinsFromAccountToModule(ctx, alice.Address, authtypes.FeeCollectorName, half))
		return a.BankKeeper.SendCoinsFromAccountToModule(ctx, alice.Address, authtypes.FeeCollectorName, half)
	}))
	require.NoError(t, s.ExportImport())
}
