package txflow

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"

	"github.com/missive-zone/missive/app"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	flagAllowLoss = "allow-loss"

	// A fee in millionths is taken for a slip, such as an amount in --gas-prices,
	// from a thousand whole tokens at a thousand a unit of gas.
	wildFee, wildPrice = 1_000_000_000, 1000
	// longestVesting catches a time in milliseconds.
	longestVesting = 100 * 365 * 24 * time.Hour
	// escrowChannels is how many of ICS-20's escrows, which nothing marks as such, are recognised.
	escrowChannels = 256
)

func (f *flow) refuseLoss(loss string) error {
	if loss == "" || f.on(flagAllowLoss) {
		return nil
	}
	return fmt.Errorf("%s; if you mean that, give --%s", loss, flagAllowLoss)
}

func (f *flow) checkFee(tx sdk.FeeTx) error {
	for _, fee := range tx.GetFee() {
		least := math.MaxInt(math.NewInt(wildFee), math.NewIntFromUint64(tx.GetGas()).MulRaw(wildPrice))
		if tx.GetGas() > 0 && strings.HasPrefix(fee.Denom, "u") && fee.Amount.GTE(least) && Builds(f.cmd) {
			return f.refuseLoss(fmt.Sprintf("the fee is %s for %d gas, and none of it would come back", fee, tx.GetGas()))
		}
	}
	return nil
}

// checkLoss refuses messages that the chain would run, at a loss that the command's name does not announce.
func (f *flow) checkLoss(msgs []sdk.Msg) error {
	for _, msg := range msgs {
		inner, err := messagesIn(msg)
		if err == nil {
			err = f.checkLoss(inner)
		}
		if err != nil {
			return err
		}
		if err := f.refuseLoss(lossOf(msg)); err != nil && Builds(f.cmd) {
			return err
		}
	}
	return nil
}

func messagesIn(msg sdk.Msg) ([]sdk.Msg, error) {
	switch msg := msg.(type) {
	case *authz.MsgExec:
		return msg.GetMessages()
	case *govv1.MsgSubmitProposal:
		return msg.GetMsgs()
	}
	return nil, nil
}

// recipientsOf returns whom a message of any module pays, by the usual names of that field.
func recipientsOf(msg sdk.Msg) (recipients []string) {
	for _, name := range []string{"Recipient", "ToAddress", "WithdrawAddress"} {
		if field := reflect.ValueOf(msg).Elem().FieldByName(name); field.Kind() == reflect.String {
			recipients = append(recipients, field.String())
		}
	}
	return recipients
}

// lossInVesting objects to an end that has passed, as a duration in its place has, or that nobody will see.
func lossInVesting(end float64) string {
	switch now := time.Now(); {
	case end < float64(now.Unix()):
		return fmt.Sprintf("the vesting ends at %.0f, in seconds since 1970, so nothing would be locked", end)
	case end > float64(now.Add(longestVesting).Unix()):
		return fmt.Sprintf("the vesting ends at %.0f, in seconds since 1970, which locks the tokens for over 100 years", end)
	}
	return ""
}

func lossOf(msg sdk.Msg) string {
	recipients := recipientsOf(msg)
	switch msg := msg.(type) {
	case *govv1.MsgCancelProposal:
		return "cancelling a proposal forfeits a part of all its deposits, by default half"
	case *credittypes.MsgResolveCredit:
		if msg.NewChainID == "" && msg.Recipient == "" {
			return fmt.Sprintf("with neither --recipient nor --new-chain-id, %s is written off for good", msg.Amount)
		}
	case *vestingtypes.MsgCreateVestingAccount:
		return cmp.Or(lossInVesting(float64(msg.EndTime)), lostAt(recipients))
	case *vestingtypes.MsgCreatePeriodicVestingAccount:
		end := float64(msg.StartTime)
		for _, period := range msg.VestingPeriods {
			end += float64(period.Length)
		}
		return cmp.Or(lossInVesting(end), lostAt(recipients))
	case *banktypes.MsgMultiSend:
		for _, output := range msg.Outputs {
			recipients = append(recipients, output.Address)
		}
	case *credittypes.MsgMultiSend:
		for _, output := range msg.Outputs {
			recipients = append(recipients, output.Recipient)
		}
	case *payertypes.MsgDeposit:
		if strings.Trim(msg.Payer, "0xX") == "" {
			return fmt.Sprintf("no key has the payer's address %s, so nobody could use or withdraw the deposit", msg.Payer)
		}
	case *payertypes.MsgSetPayout:
		recipients = append(recipients, msg.Address)
	case *transfertypes.MsgTransfer:
		recipients = append(recipients, msg.Receiver)
	}
	return lostAt(recipients)
}

// lostAt says why tokens would never come back from one of the recipients, if that is known.
func lostAt(recipients []string) string {
	if len(recipients) == 0 {
		return ""
	}
	escrows := map[string]bool{}
	for i := range escrowChannels {
		escrows[string(transfertypes.GetEscrowAddress(transfertypes.PortID, fmt.Sprint("channel-", i)))] = true
	}
	for _, recipient := range recipients {
		switch account, err := sdk.AccAddressFromBech32(recipient); {
		case err != nil:
		case len(account) != 20 && len(account) != 32, slices.Max(account) == 0:
			return fmt.Sprintf("no key has the address %s, so nobody could spend what is sent there", recipient)
		case escrows[string(account)]:
			return fmt.Sprintf("%s is the escrow of an ICS-20 channel, which never gives back what is sent to it directly", recipient)
		case account.Equals(app.Governance()):
			return fmt.Sprintf("%s is governance's account: this is no deposit, and only a proposal could send it back", recipient)
		}
	}
	return ""
}
