package cli

import (
	"cmp"
	"io"
	"math/big"
	"os"
	"slices"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func sendCmd() *cobra.Command {
	return txCommand("send CHAIN [MESSAGE]", "Send a message to your peer on another chain", func(in *input) sdk.Msg {
		msg := &types.MsgSend{
			Sender: in.signer(), DstEid: in.eid(in.arg(0)), Receiver: in.account(in.flag("to")), Message: in.message(1), MaxFee: in.coins("max-fee"),
		}
		msg.Options = in.options(len(msg.Message))
		if !in.has("max-fee") && in.err == nil {
			quote, err := in.query().Quote(in.cmd.Context(), &types.QueryQuoteRequest{
				Sender: msg.Sender, DstEid: msg.DstEid, MessageSize: uint32(len(msg.Message)), Options: msg.Options,
			})
			in.check(err)
			msg.MaxFee = quote.GetFee()
		}
		in.report = func(encoded []byte) error {
			var sent types.MsgSendResponse
			err := sent.Unmarshal(encoded)
			in.note("Sent nonce %d with GUID %s, for a fee of %s.", sent.Nonce, sent.Guid, cmp.Or(sent.Fee.String(), "nothing"))
			return err
		}
		return msg
	}, messageFlags, optionFlags, stringFlag("to", "the receiver (default: your peer)"), stringFlag("max-fee", "the most to pay the workers (default: the quote)"))
}

func payAgainCmd() *cobra.Command {
	cmd := txCommand("pay-again GUID", "Pay again for a sent packet that bought too little, or whose worker has left", func(in *input) sdk.Msg {
		msg := &types.MsgPayAgain{Payer: in.signer(), Guid: in.arg(0), Executor: in.account(in.flag("executor")), MaxFee: in.coins("max-fee")}
		for _, dvn := range in.list("dvn") {
			msg.Dvns = append(msg.Dvns, in.account(dvn))
		}
		switch {
		case in.has("receive-gas") || in.has("options"):
			msg.Options = in.options(0)
		case len(msg.Dvns) == 0 || slices.ContainsFunc([]string{"executor", "value", "drop", "compose", "ordered"}, in.has):
			in.failf("give --receive-gas to pay an executor, or --dvn alone to pay a DVN")
		}
		if !in.has("max-fee") {
			msg.MaxFee = ask(in, in.query().QuoteAgain, &types.QueryQuoteAgainRequest{Guid: msg.Guid, Options: msg.Options, Executor: msg.Executor, Dvns: msg.Dvns}).Fee
		}
		return msg
	}, optionFlags, stringFlag("executor", "the executor to pay (default: the one that the sender has now)"), listFlag("dvn", "DVNs to pay"),
		stringFlag("max-fee", "the most to pay the workers (default: the quote)"))
	cmd.Flag("receive-gas").Usage = "all the gas for the receiving app; earlier payments are not added to it"
	cmd.Example = "missived tx endpoint pay-again 0x" + strings.Repeat("5e", 32) + " --receive-gas 200000 --from alice"
	return cmd
}

func messageFlags(f *pflag.FlagSet) {
	f.Bool("hex", false, "MESSAGE is hex")
	f.String("file", "", "take the message from a file, byte for byte")
}

// message reads the argument at a position, or --file.
func (in *input) message(position int) (message []byte) {
	switch given := len(in.args) > position; {
	case given == in.has("file"):
		in.failf("give either MESSAGE or --file")
	case in.has("file") && in.on("hex"):
		in.failf("--file is taken byte for byte; for a file of hex give --hex @FILE")
	case in.on("hex"):
		message = in.hex("MESSAGE", in.arg(position))
	case given:
		message = []byte(in.arg(position))
	default:
		file, err := os.Open(in.flag("file"))
		if err == nil {
			defer file.Close()
			message, err = io.ReadAll(io.LimitReader(file, types.MaxMessageSize+1))
		}
		in.check(err)
	}
	if len(message) > types.MaxMessageSize {
		in.check(types.ErrMessageTooLarge.Wrapf("the limit is %d bytes", types.MaxMessageSize))
	}
	return message
}

func optionFlags(f *pflag.FlagSet) {
	f.String("receive-gas", "", "gas for the receiving app (default: enough for a plain account)")
	f.String("value", "", "an amount of the destination's token for the receiving app")
	f.StringSlice("drop", nil, "ACCOUNT=AMOUNT of the destination's token, paid on delivery")
	f.StringSlice("compose", nil, "INDEX=GAS for a composed message that the receiver will leave")
	f.Bool("ordered", false, "deliver only after every earlier packet")
	f.String("options", "", "the options as hex, in place of the five flags that build them")
}

func (in *input) options(messageSize int) []byte {
	if in.has("options") {
		if slices.ContainsFunc([]string{"receive-gas", "value", "drop", "compose", "ordered"}, in.has) {
			in.failf("--options takes the place of --receive-gas, --value, --drop, --compose and --ordered")
		}
		return in.hex("--options", in.flag("options"))
	}
	gas := new(big.Int).SetUint64(types.InboxGas(messageSize))
	if in.has("receive-gas") {
		gas = in.amount("--receive-gas", in.flag("receive-gas"))
	}
	var b options.Builder
	b.Receive(gas, in.amount("--value", in.flag("value")))
	for _, drop := range in.list("drop") {
		account, amount := in.pair("--drop ACCOUNT=AMOUNT", drop)
		b.Drop(in.amount("the amount of --drop", amount), in.address(account))
	}
	for _, compose := range in.list("compose") {
		index, gas := in.pair("--compose INDEX=GAS", compose)
		b.Compose(uint16(in.number("the index of --compose", index, 16)), in.amount("the gas of --compose", gas), nil)
	}
	if in.on("ordered") {
		b.Ordered()
	}
	encoded, err := b.Bytes()
	in.check(err)
	return encoded
}

func (in *input) pair(form, text string) (left, right string) {
	if left, right, _ = strings.Cut(text, "="); left == "" || right == "" {
		in.failf("expected %s, got %.100q", form, text)
	}
	return left, right
}
