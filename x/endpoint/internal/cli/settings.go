package cli

import (
	"cmp"
	"slices"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

var graceFlag = stringFlag("grace", "for how many blocks the old receive library may still verify")

func appCmds() []*cobra.Command {
	return []*cobra.Command{
		txCommand("set-peer CHAIN PEER|none", "Name the one app on another chain that you exchange messages with", func(in *input) sdk.Msg {
			return &types.MsgSetPeer{
				Signer: in.signer(), App: in.account(in.flag("app")), Eid: in.eid(in.arg(0)), Peer: in.accountOrNone(in.arg(1)),
				EnforcedOptions: in.hex("--enforced-options", in.flag("enforced-options")),
			}
		}, appFlag, stringFlag("enforced-options", "type 3 options, as hex, to put before those of every message")),
		txCommand("set-delegate DELEGATE|none", "Let another account configure your app and clear its packets", func(in *input) sdk.Msg {
			return &types.MsgSetDelegate{App: in.signer(), Delegate: in.accountOrNone(in.arg(0))}
		}),
		txCommand("set-library CHAIN SIDE LIBRARY|default", "Choose your send or receive library for a chain", func(in *input) sdk.Msg {
			msg := &types.MsgSetLibrary{
				Signer: in.signer(), App: in.account(in.flag("app")), Eid: in.eid(in.arg(0)), Side: in.side(in.arg(1)),
				GraceBlocks: in.number64("--grace", in.flag("grace")),
			}
			if in.arg(2) != "default" {
				msg.Library = in.arg(2)
			}
			return msg
		}, appFlag, graceFlag),
		txCommand("set-grace CHAIN LIBRARY EXPIRY", "Let a second library verify for you until a height; 0 ends that", func(in *input) sdk.Msg {
			return &types.MsgSetGrace{
				Signer: in.signer(), App: in.account(in.flag("app")), Eid: in.eid(in.arg(0)), Library: in.arg(1), Expiry: in.number64("EXPIRY", in.arg(2)),
			}
		}, appFlag),
		txCommand("set-config CHAIN SIDE LIBRARY", "Choose your DVNs or your executor; what you leave out of either is inherited", func(in *input) sdk.Msg {
			return &types.MsgSetConfig{
				Signer: in.signer(), App: in.account(in.flag("app")), Eid: in.eid(in.arg(0)), Side: in.side(in.arg(1)), Library: in.arg(2),
				Uln: in.ulnConfig(false), Executor: in.executorConfig(false),
			}
		}, appFlag, configFlags, boolFlag("inherit-dvns", "go back to the default DVNs"), boolFlag("inherit-executor", "go back to the default executor")),
		txCommand("discard-inbox THROUGH-ID", "Delete the messages that you have read, up to 1,000 at a time", func(in *input) sdk.Msg {
			return &types.MsgDiscardInbox{App: in.signer(), ThroughId: in.number64("THROUGH-ID", in.arg(0))}
		}),
	}
}

func configFlags(f *pflag.FlagSet) {
	f.StringSlice("required", nil, "the DVNs that must all attest, or none")
	f.StringSlice("optional", nil, "the DVNs of which --threshold must attest, or none")
	f.String("threshold", "", "how many of the optional DVNs must attest")
	f.String("confirmations", "", "how many blocks must follow the one in which a packet was sent")
	f.String("executor", "", "the executor, on the sending side")
	f.String("max-message-size", "", "the largest message in bytes, on the sending side")
}

func (in *input) ulnConfig(isDefault bool) *types.UlnConfig {
	if !slices.ContainsFunc([]string{"required", "optional", "threshold", "confirmations"}, in.has) && (isDefault || !in.on("inherit-dvns")) {
		return nil
	}
	dvns := func(flag string) (addresses []packet.Address) {
		if !in.isNone(flag) {
			for _, dvn := range in.list(flag) {
				addresses = append(addresses, in.address(dvn))
			}
		}
		return addresses
	}
	config := types.NewUlnConfig(in.number64("--confirmations", in.flag("confirmations")),
		dvns("required"), dvns("optional"), in.number32("--threshold", in.flag("threshold")))
	if isDefault {
		return &config
	}
	if in.isNone("required") {
		config.RequiredCount = types.NoDVNs
	}
	if in.isNone("optional") {
		config.OptionalCount = types.NoDVNs
	}
	if in.has("confirmations") {
		config.Confirmations = cmp.Or(config.Confirmations, types.NoConfirmations)
	}
	return &config
}

// isNone reports whether a list was given, and given as empty.
func (in *input) isNone(flag string) bool {
	return in.has(flag) && (len(in.list(flag)) == 0 || slices.Equal(in.list(flag), []string{"none"}))
}

func (in *input) executorConfig(isDefault bool) *types.ExecutorConfig {
	if !in.has("executor") && !in.has("max-message-size") && (isDefault || !in.on("inherit-executor")) {
		return nil
	}
	return &types.ExecutorConfig{
		Executor: in.account(in.flag("executor")), MaxMessageSize: in.number32("--max-message-size", in.flag("max-message-size")),
	}
}

func workerCmds() []*cobra.Command {
	return []*cobra.Command{
		txCommand("set-price CHAIN COIN|none", "Offer your work as a DVN or executor, for packets from here to a chain", func(in *input) sdk.Msg {
			return &types.MsgSetPrice{Worker: in.signer(), DstEid: in.eid(in.arg(0)), Price: in.price(in.arg(1)), ActingFor: in.actingFor()}
		}, priceFlags, forFlag),
		txCommand("withdraw [RECIPIENT]", "Take out what you have earned as a worker or as the treasury", func(in *input) sdk.Msg {
			return &types.MsgWithdraw{Worker: in.signer(), Recipient: in.account(in.arg(0)), ActingFor: in.actingFor()}
		}, forFlag),
		txCommand("set-key ACCOUNT", "Name the next key of a DVN, which takes over when it first acts for it", func(in *input) sdk.Msg {
			return &types.MsgSetKey{Worker: in.signer(), Key: in.account(in.arg(0)), ActingFor: in.actingFor()}
		}, forFlag),
	}
}

func forFlag(f *pflag.FlagSet) {
	f.String("for", "", "the worker whose key you are, after set-key")
}

func (in *input) actingFor() string { return in.account(in.flag("for")) }

func priceFlags(f *pflag.FlagSet) {
	f.String("per-byte", "", "added for each byte of the message, such as 0.01")
	f.String("per-gas", "", "executors: added for each unit of gas")
	f.String("per-value", "", "executors: added for each unit of the destination's token")
	f.String("max-gas", "", "executors: the most gas that one packet may ask for")
	f.String("max-value", "", "executors: the most of the destination's token that one packet may ask for")
}

func (in *input) price(base string) *types.Price {
	if base == "none" {
		return nil
	}
	coin, err := sdk.ParseCoinNormalized(base)
	if err != nil {
		in.failf("the price must be a coin such as 100umsv, or none: %w", err)
	}
	rate := func(flag string) math.LegacyDec {
		rate, err := math.LegacyNewDecFromStr(cmp.Or(in.flag(flag), "0"))
		if err != nil {
			in.failf("--%s must be a decimal number, got %.40q", flag, in.flag(flag))
		}
		return rate
	}
	if in.has("max-value") && !in.has("per-value") {
		in.failf("--max-value needs --per-value, or senders could take that much from you for nothing")
	}
	return &types.Price{
		Denom: coin.Denom, Base: coin.Amount, PerByte: rate("per-byte"), PerGas: rate("per-gas"), PerValue: rate("per-value"),
		MaxGas: in.number64("--max-gas", in.flag("max-gas")), MaxValue: math.NewIntFromBigInt(in.amount("--max-value", in.flag("max-value"))),
	}
}

func authorityCmds() []*cobra.Command {
	return []*cobra.Command{
		txCommand("register-library NAME uln|proof|blocked [SIDE]", "Authority: append a library to the registry", func(in *input) sdk.Msg {
			kind, known := map[string]types.LibraryKind{"uln": types.KindULN, "proof": types.KindProof, "blocked": types.KindBlocked}[in.arg(1)]
			if !known {
				in.failf("the kind must be uln, proof or blocked, got %.20q", in.arg(1))
			}
			library := types.Library{Name: in.arg(0), Kind: kind, Side: types.SideBoth}
			if in.arg(2) != "" {
				library.Side = in.side(in.arg(2))
			}
			return &types.MsgRegisterLibrary{Authority: in.signer(), Library: library}
		}),
		txCommand("add-remote CHAIN-ID EID", "Authority: tie a chain id to its endpoint id, for good", func(in *input) sdk.Msg {
			return &types.MsgAddRemote{Authority: in.signer(), ChainId: in.arg(0), Eid: in.number32("EID", in.arg(1))}
		}),
		txCommand("set-default-library CHAIN SIDE LIBRARY", "Authority: choose the library of apps that have chosen none", func(in *input) sdk.Msg {
			return &types.MsgSetDefaultLibrary{
				Authority: in.signer(), Eid: in.eid(in.arg(0)), Side: in.side(in.arg(1)), Library: in.arg(2), GraceBlocks: in.number64("--grace", in.flag("grace")),
			}
		}, graceFlag),
		txCommand("set-default-grace CHAIN LIBRARY EXPIRY", "Authority: let a second library verify until a height; 0 ends that", func(in *input) sdk.Msg {
			return &types.MsgSetDefaultGrace{Authority: in.signer(), Eid: in.eid(in.arg(0)), Library: in.arg(1), Expiry: in.number64("EXPIRY", in.arg(2))}
		}),
		txCommand("set-default-config CHAIN SIDE LIBRARY", "Authority: choose the DVNs or the executor that apps inherit", func(in *input) sdk.Msg {
			return &types.MsgSetDefaultConfig{
				Authority: in.signer(), Eid: in.eid(in.arg(0)), Side: in.side(in.arg(1)), Library: in.arg(2),
				Uln: in.ulnConfig(true), Executor: in.executorConfig(true),
			}
		}, configFlags),
		txCommand("set-treasury ACCOUNT|none BASIS-POINTS", "Authority: set the fee that is added to the workers'", func(in *input) sdk.Msg {
			return &types.MsgUpdateParams{Authority: in.signer(), Params: types.Params{
				Treasury: in.accountOrNone(in.arg(0)), TreasuryBps: in.number32("BASIS-POINTS", in.arg(1)), RetentionSeconds: in.retention(),
			}}
		}),
		txCommand("set-retention SECONDS", "Authority: set how long closed packets are kept; 0 is the default", func(in *input) sdk.Msg {
			params := in.info().Params
			params.RetentionSeconds = in.number64("SECONDS", in.arg(0))
			return &types.MsgUpdateParams{Authority: in.signer(), Params: params}
		}),
	}
}

// retention returns the chain's, for a message that replaces all parameters. One
// that is only printed must need no node.
func (in *input) retention() uint64 {
	if !in.client.Offline {
		info, err := in.query().Info(in.cmd.Context(), &types.QueryInfoRequest{})
		if err == nil {
			return info.Params.RetentionSeconds
		}
		if !in.client.GenerateOnly {
			in.check(err)
			return 0
		}
	}
	in.note("With no node to ask, this message also sets retention_seconds to its default.")
	return 0
}
