package commands

import (
	"errors"
	"fmt"
	"math/big"
	"strings"

	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

func tokenTxCmd() *cobra.Command {
	cmd := cli.Group(types.ModuleName, "Issue tokens, take them to other chains, and send them there")
	cmd.AddCommand(tokenCreateCmd(), tokenDescribeCmd(), tokenSpreadCmd(), tokenSetPeerCmd(), AddPacketWait(tokenSendCmd()),
		tokenCommand("mint COIN [RECIPIENT]", "Add to the supply, on the token's home chain", "mint 1000000gold bob --from alice", func(in *tokenInput) sdk.Msg {
			msg := &types.MsgMint{Admin: in.signer, Amount: in.coin(in.args[0])}
			if len(in.args) > 1 {
				msg.Recipient = in.account(in.args[1])
			}
			return msg
		}),
		tokenCommand("burn COIN", "Destroy tokens of your own", "burn 5gold --from alice", func(in *tokenInput) sdk.Msg {
			return &types.MsgBurn{Holder: in.signer, Amount: in.coin(in.args[0])}
		}),
		tokenCommand("set-admin TOKEN ACCOUNT", "Hand the token over, on this chain", "set-admin gold bob --from alice", func(in *tokenInput) sdk.Msg {
			return &types.MsgSetAdmin{Admin: in.signer, Denom: in.denom(in.args[0]), NewAdmin: in.account(in.args[1])}
		}),
		tokenCommand("renounce TOKEN", "Leave the token without an admin on this chain, for good", "renounce gold --from alice", func(in *tokenInput) sdk.Msg {
			return &types.MsgRenounce{Admin: in.signer, Denom: in.denom(in.args[0])}
		}),
		tokenCommand("claim ID", "Pay a waiting transfer to its recipient", "claim 0x"+strings.Repeat("5e", 32)+" --from bob", func(in *tokenInput) sdk.Msg {
			_, err := endpointtypes.ParseHash(in.args[0])
			in.check(err)
			return &types.MsgClaim{Signer: in.signer, Id: in.args[0]}
		}),
		tokenCommand("set-fee COINS|free|default", "Authority: set what creating a token costs", "set-fee 5000000umsv --from admin", func(in *tokenInput) sdk.Msg {
			msg := &types.MsgUpdateParams{Authority: in.signer, Params: types.Params{Free: in.args[0] == "free"}}
			if !msg.Params.Free && in.args[0] != "default" {
				msg.Params.CreationFee = in.coins(in.args[0])
				msg.Params.Free = msg.Params.CreationFee.IsZero()
			}
			return msg
		}),
	)
	return cmd
}

const tokenHelp = `TOKEN is a token's name, token/HOME-EID/ISSUER/SYMBOL, or the symbol alone for one that you have
issued. A COIN is a whole number of the smallest unit and a TOKEN. CHAIN is a chain id, or an
endpoint id, which needs no node. An account is an address or the name of a key.`

// tokenCommand returns a command that sends the one message that build returns. In use, [X] is optional.
func tokenCommand(use, short, example string, build func(*tokenInput) sdk.Msg) *cobra.Command {
	most := len(strings.Fields(use)) - 1
	cmd := &cobra.Command{
		Use: use, Short: short, Long: short + ".\n\n" + tokenHelp, Example: "missived tx token " + example,
		Args: cobra.RangeArgs(most-strings.Count(use, "["), most),
		RunE: func(cmd *cobra.Command, args []string) error {
			in, err := newTokenInput(cmd, args)
			if err != nil {
				return err
			}
			msg := build(in)
			if in.err != nil {
				return in.err
			}
			return clienttx.GenerateOrBroadcastTxCLI(in.client, cmd.Flags(), msg)
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

// tokenInput reads a command's arguments. It keeps the first error and carries on with zero values.
type tokenInput struct {
	cmd    *cobra.Command
	client client.Context
	args   []string
	signer string
	err    error
}

func newTokenInput(cmd *cobra.Command, args []string) (*tokenInput, error) {
	clientCtx, err := client.GetClientTxContext(cmd)
	if err == nil && clientCtx.FromAddress.Empty() {
		err = errors.New("name the key that signs with --from")
	}
	return &tokenInput{cmd: cmd, client: clientCtx, args: args, signer: clientCtx.FromAddress.String()}, err
}

func (in *tokenInput) check(err error) {
	if in.err == nil {
		in.err = err
	}
}

func (in *tokenInput) flag(name string) string { return in.cmd.Flag(name).Value.String() }

func (in *tokenInput) has(name string) bool { return in.cmd.Flags().Changed(name) }

// online reports whether the node may be asked, and otherwise says what to give instead.
func (in *tokenInput) online(instead string) bool {
	if in.client.Offline {
		in.check(fmt.Errorf("with --offline, give %s", instead))
	}
	return in.err == nil
}

func (in *tokenInput) address(text string) packet.Address {
	text = strings.TrimSpace(text)
	if in.client.Keyring != nil {
		if record, err := in.client.Keyring.Key(text); err == nil {
			address, err := record.GetAddress()
			in.check(err)
			text = address.String()
		}
	}
	address, err := types.ParseAccount("account", text)
	if err != nil {
		in.check(fmt.Errorf("%.90q is neither an address nor the name of a key", text))
	}
	return address
}

func (in *tokenInput) account(text string) string {
	return endpointtypes.FormatAddress(in.address(text))
}

func (in *tokenInput) eid(name string) uint32 {
	info := &endpointtypes.QueryInfoResponse{}
	if _, err := info.FindEID(name); err != nil && in.online("the endpoint id of "+name) {
		if info, err = endpointtypes.NewQueryClient(in.client).Info(in.cmd.Context(), &endpointtypes.QueryInfoRequest{}); err != nil {
			in.check(err)
			return 0
		}
	}
	eid, err := info.FindEID(name)
	in.check(err)
	return eid
}

// denom takes a bare symbol only for the signer's own token, since anyone can issue under any symbol.
func (in *tokenInput) denom(text string) string {
	if text = strings.TrimSpace(text); types.ValidateSymbol(text) != nil {
		_, err := types.ParseDenom(text)
		in.check(err)
		return text
	}
	var found []string
	for req := (&types.QueryTokensRequest{Issuer: in.signer, Symbol: text}); in.online("the token's whole name"); {
		res, err := types.NewQueryClient(in.client).Tokens(in.cmd.Context(), req)
		in.check(err)
		for _, token := range res.GetTokens() {
			found = append(found, token.Denom)
		}
		if req.Pagination = nextPage(res.GetPagination()); req.Pagination == nil {
			break
		}
	}
	if len(found) != 1 {
		in.check(fmt.Errorf("you have issued %d tokens with the symbol %s on this chain; give the whole name, which `missived query token tokens` lists", len(found), text))
		return ""
	}
	return found[0]
}

// number reads a whole amount, and nothing as zero.
func (in *tokenInput) number(what, text string) math.Int {
	n, isNumber := new(big.Int).SetString("0"+text, 10)
	if !isNumber || n.BitLen() > types.MaxAmountBits {
		in.check(fmt.Errorf("%s must be a whole number below 2^%d, got %.50q", what, types.MaxAmountBits, text))
		return math.ZeroInt()
	}
	return math.NewIntFromBigInt(n)
}

func (in *tokenInput) coin(text string) sdk.Coin {
	text = strings.TrimSpace(text)
	name := strings.TrimLeft(text, "0123456789")
	if name == text || name == "" || strings.ContainsAny(name[:1], ".,") {
		in.check(fmt.Errorf("%.150q is not a whole number of the smallest unit and a token, such as 30gold", text))
		return sdk.Coin{Amount: math.ZeroInt()}
	}
	return sdk.Coin{Amount: in.number("the amount", strings.TrimSuffix(text, name)), Denom: in.denom(name)}
}

func (in *tokenInput) coins(text string) sdk.Coins {
	coins, err := sdk.ParseCoinsNormalized(text)
	if err != nil || text == "" || strings.Contains(text, ".") {
		in.check(fmt.Errorf("%.100q is not a list of whole coins, such as 5000umsv", text))
	}
	return coins
}

func (in *tokenInput) description() types.Description {
	return types.Description{Name: in.flag("name"), Text: in.flag("description"), Uri: in.flag("uri")}
}

func addDescriptionFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String("name", "", "the token's name in words")
	cmd.Flags().String("description", "", "what the token is")
	cmd.Flags().String("uri", "", "where to read more")
	return cmd
}

func tokenCreateCmd() *cobra.Command {
	var terms types.Terms
	cmd := tokenCommand("create SYMBOL", "Issue a token under your name, for the fee that `query token params` shows",
		"create gold --cap 21000000000000 --name Gold --from alice", func(in *tokenInput) sdk.Msg {
			terms.Symbol, terms.Cap = in.args[0], in.number("--cap", in.flag("cap"))
			if in.has("home-chain") {
				terms.HomeEid = in.eid(in.flag("home-chain"))
			}
			if in.has("shared-decimals") && terms.SharedDecimals == 0 && terms.Decimals > 0 {
				in.check(errors.New("--shared-decimals must be 1 or more"))
			}
			in.check(terms.WithDefaults(1).Validate())
			in.check(in.description().Validate())
			return &types.MsgCreate{Issuer: in.signer, Terms: terms, Description: in.description()}
		})
	cmd.Flags().Uint32Var(&terms.Decimals, "decimals", 6, "a whole token is 10 to this power of the smallest unit")
	cmd.Flags().Uint32Var(&terms.SharedDecimals, "shared-decimals", 0, "how many of those cross chains (default: 6, or --decimals if less)")
	cmd.Flags().String("cap", "", "the most that may ever exist at once, in the smallest unit (default: no cap)")
	cmd.Flags().StringVar(&terms.Underlying, "lock", "", "mint nothing, and take this coin to other chains by locking it here")
	cmd.Flags().String("home-chain", "", "the token's home, if it is another chain; `spread` sets this for you")
	return addDescriptionFlags(cmd)
}

func tokenDescribeCmd() *cobra.Command {
	return addDescriptionFlags(tokenCommand("describe TOKEN", "Replace the token's name in words, description and URI on this chain",
		`describe gold --name Gold --description "One gram in a vault" --from alice`, func(in *tokenInput) sdk.Msg {
			return &types.MsgDescribe{Admin: in.signer, Denom: in.denom(in.args[0]), Description: in.description()}
		}))
}

func tokenSendCmd() *cobra.Command {
	cmd := tokenCommand("send CHAIN RECIPIENT COIN", "Send tokens to an account on another chain",
		`send east-1 bob 30gold --memo "invoice 7" --from alice --wait`, func(in *tokenInput) sdk.Msg {
			coin := in.coin(in.args[2])
			msg := &types.MsgSend{
				Sender: in.signer, Denom: coin.Denom, DstEid: in.eid(in.args[0]), Recipient: in.account(in.args[1]), Amount: coin.Amount,
				MinAmount: in.number("--min-amount", in.flag("min-amount")), Memo: in.flag("memo"), NameSender: in.flag("name-sender") == "true",
			}
			var err error
			if msg.Compose, err = packet.ParseHex(in.flag("compose")); err != nil {
				in.check(fmt.Errorf("--compose: %w", err))
			}
			msg.Options = in.transferOptions(msg)
			if in.has("max-fee") {
				msg.MaxFee = in.coins(in.flag("max-fee"))
			} else if in.online("--max-fee") {
				in.quote(msg)
			}
			return msg
		})
	cmd.Flags().String("memo", "", "text for the recipient, shown in the events of both chains")
	cmd.Flags().Bool("name-sender", false, "tell the destination who sent it, as a memo also does")
	cmd.Flags().String("min-amount", "", "fail if less than this would arrive, once the dust is left behind")
	cmd.Flags().String("compose", "", "in place of a memo: a message in hex that the recipient gets as an endpoint app")
	cmd.Flags().String("compose-gas", "", "gas for that message (default: enough for a plain account)")
	cmd.Flags().String("extra-gas", "", "gas for the delivery, beyond what every transfer buys")
	cmd.Flags().String("drop", "", "also give the recipient this much of the destination's own token")
	cmd.Flags().String("max-fee", "", "the most to pay the workers (default: the quote)")
	return cmd
}

func (in *tokenInput) transferOptions(msg *types.MsgSend) []byte {
	var b options.Builder
	if in.has("extra-gas") {
		b.Receive(in.number("--extra-gas", in.flag("extra-gas")).BigInt(), nil)
	}
	if in.has("drop") {
		b.Drop(in.number("--drop", in.flag("drop")).BigInt(), in.address(msg.Recipient))
	}
	switch {
	case len(msg.Compose) == 0 && in.has("compose-gas"):
		in.check(errors.New("--compose-gas needs --compose"))
	case in.has("compose-gas"):
		b.Compose(0, in.number("--compose-gas", in.flag("compose-gas")).BigInt(), nil)
	case len(msg.Compose) > 0:
		const added = 256 // The recipient is also told the nonce, source, amount and sender.
		b.Compose(0, new(big.Int).SetUint64(endpointtypes.InboxGas(len(msg.Compose)+added)), nil)
	case !in.has("extra-gas") && !in.has("drop"):
		return nil
	}
	encoded, err := b.Bytes()
	in.check(err)
	return encoded
}

func (in *tokenInput) quote(msg *types.MsgSend) {
	quote, err := types.NewQueryClient(in.client).Quote(in.cmd.Context(), &types.QueryQuoteRequest{
		Denom: msg.Denom, DstEid: msg.DstEid, Amount: msg.Amount.String(), Memo: msg.Memo, Compose: msg.Compose, NameSender: msg.NameSender, Options: msg.Options,
	})
	if in.check(err); err != nil {
		return
	}
	if msg.MaxFee = quote.Fee; quote.Dust.IsPositive() {
		in.cmd.PrintErrf("%s crosses chains; %s is below the shared decimals and stays with you.\n", quote.Amount, quote.Dust)
	}
}
