package txflow

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	vestingtypes "github.com/cosmos/cosmos-sdk/x/auth/vesting/types"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"

	"github.com/missive-zone/missive/app"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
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
		if exec, ok := msg.(*authz.MsgExec); ok {
			inner, err := exec.GetMessages()
			if err == nil {
				err = f.checkLoss(inner)
			}
			if err != nil {
				return err
			}
		}
		if err := f.refuseLoss(lossOf(msg)); err != nil && Builds(f.cmd) {
			return err
		}
	}
	return nil
}

func lossOf(msg sdk.Msg) string {
	var recipients []string
	switch msg := msg.(type) {
	case *govv1.MsgCancelProposal:
		return "cancelling a proposal forfeits a part of all its deposits, by default half"
	case *credittypes.MsgResolveCredit:
		if msg.NewChainID == "" && msg.Recipient == "" {
			return fmt.Sprintf("with neither --recipient nor --new-chain-id, %s is written off for good", msg.Amount)
		}
		recipients = append(recipients, msg.Recipient)
	case *vestingtypes.MsgCreateVestingAccount:
		if msg.EndTime > time.Now().Add(longestVesting).Unix() {
			return fmt.Sprintf("the end time %d, in seconds, locks the tokens for over 100 years", msg.EndTime)
		}
		recipients = append(recipients, msg.ToAddress)
	case *vestingtypes.MsgCreatePeriodicVestingAccount:
		if msg.StartTime > time.Now().Add(longestVesting).Unix() {
			return fmt.Sprintf("the start time %d, in seconds, locks the tokens for over 100 years", msg.StartTime)
		}
		recipients = append(recipients, msg.ToAddress)
	case *banktypes.MsgSend:
		recipients = append(recipients, msg.ToAddress)
	case *banktypes.MsgMultiSend:
		for _, output := range msg.Outputs {
			recipients = append(recipients, output.Address)
		}
	case *credittypes.MsgSend:
		recipients = append(recipients, msg.Recipient)
	case *credittypes.MsgMultiSend:
		for _, output := range msg.Outputs {
			recipients = append(recipients, output.Recipient)
		}
	case *tokentypes.MsgSend:
		recipients = append(recipients, msg.Recipient)
	case *tokentypes.MsgMint:
		recipients = append(recipients, msg.Recipient)
	case *endpointtypes.MsgWithdraw:
		recipients = append(recipients, msg.Recipient)
	case *payertypes.MsgDeposit:
		if strings.Trim(msg.Payer, "0xX") == "" {
			return fmt.Sprintf("no key has the payer's address %s, so nobody could use or withdraw the deposit", msg.Payer)
		}
	case *transfertypes.MsgTransfer:
		recipients = append(recipients, msg.Receiver)
	case *distrtypes.MsgSetWithdrawAddress:
		recipients = append(recipients, msg.WithdrawAddress)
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
