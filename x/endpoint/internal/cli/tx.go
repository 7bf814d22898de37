package cli

import (
	"cmp"
	"context"
	"fmt"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/x/endpoint/types"
)

// TxCmd returns `tx endpoint`.
func TxCmd() *cobra.Command {
	cmd := newGroup(types.ModuleName, "Send messages to apps on other chains, and choose who verifies them", sendCmd(), payAgainCmd(), multisigCmd())
	for _, commands := range [][]*cobra.Command{packetCmds(), composeCmds(), appCmds(), workerCmds(), authorityCmds()} {
		cmd.AddCommand(commands...)
	}
	return cmd
}

type flagSetter func(*pflag.FlagSet)

func stringFlag(name, usage string) flagSetter {
	return func(f *pflag.FlagSet) { f.String(name, "", usage) }
}

func boolFlag(name, usage string) flagSetter {
	return func(f *pflag.FlagSet) { f.Bool(name, false, usage) }
}

func listFlag(name, usage string) flagSetter {
	return func(f *pflag.FlagSet) { f.StringSlice(name, nil, usage) }
}

func addFlags(cmd *cobra.Command, setters []flagSetter) *cobra.Command {
	for _, set := range setters {
		set(cmd.Flags())
	}
	return cmd
}

var appFlag = stringFlag("app", "the app for which you act as delegate (default: your own account)")

// txCommand returns a command that sends the one message that build returns.
func txCommand(use, short string, build func(*input) sdk.Msg, setters ...flagSetter) *cobra.Command {
	cmd := newCommand(use, short)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientTxContext(cmd)
		if err != nil {
			return err
		}
		if clientCtx.GetFromAddress().Empty() {
			return fmt.Errorf("--%s must name the key that signs", flags.FlagFrom)
		}
		in := &input{cmd: cmd, client: clientCtx, args: args}
		msg := build(in)
		if in.err != nil {
			return in.err
		}
		node := &recordingNode{CometRPC: clientCtx.Client}
		if clientCtx.Client != nil {
			clientCtx = clientCtx.WithClient(node)
		}
		if err := tx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg); err != nil {
			return err
		}
		if response, found := node.response(cmd.Context()); found && in.report != nil {
			return in.report(response)
		}
		return nil
	}
	flags.AddTxFlagsToCmd(cmd)
	return addFlags(cmd, setters)
}

// note writes to standard error, leaving standard output to the transaction's result.
func (in *input) note(format string, args ...any) {
	fmt.Fprintf(in.cmd.ErrOrStderr(), format+"\n", args...)
}

// recordingNode remembers the hash of the transaction sent through it, which the SDK only prints.
type recordingNode struct {
	client.CometRPC
	hash []byte
}

func (n *recordingNode) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	n.hash = tx.Hash()
	return n.CometRPC.BroadcastTxSync(ctx, tx)
}

// response returns the answer to the transaction's message, if the node has it.
func (n *recordingNode) response(ctx context.Context) ([]byte, bool) {
	if n.hash == nil {
		return nil, false
	}
	var data sdk.TxMsgData
	included, err := n.Tx(ctx, n.hash, false)
	if err != nil || data.Unmarshal(included.TxResult.Data) != nil || len(data.MsgResponses) == 0 {
		return nil, false
	}
	return data.MsgResponses[0].Value, true
}

// inboundPath reads CHAIN SENDER and --app.
func (in *input) inboundPath() types.Path {
	return types.Path{
		SrcEid: in.eid(in.arg(0)), Sender: in.account(in.arg(1)),
		DstEid: in.info().Eid, Receiver: cmp.Or(in.account(in.flag("app")), in.signer()),
	}
}

func packetCmds() []*cobra.Command {
	library := func(f *pflag.FlagSet) { f.String("library", types.LibraryULN, "the Ultra Light Node library") }
	return []*cobra.Command{
		txCommand("attest PACKET CONFIRMATIONS", "Say, as a DVN, that a packet was sent", func(in *input) sdk.Msg {
			p := in.packet(in.arg(0))
			return &types.MsgAttest{
				Dvn: in.signer(), Library: in.flag("library"), Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(),
				Confirmations: in.number64("CONFIRMATIONS", in.arg(1)), ActingFor: in.actingFor(),
			}
		}, library, forFlag),
		txCommand("commit PACKET", "Verify a packet whose DVNs have attested", func(in *input) sdk.Msg {
			p := in.packet(in.arg(0))
			return &types.MsgCommit{Signer: in.signer(), Commitment: types.Commitment{
				Library: in.flag("library"), Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(),
			}}
		}, library),
		txCommand("deliver PACKET", "Hand a verified packet to its app, with all the gas that it needs", func(in *input) sdk.Msg {
			return &types.MsgDeliver{Signer: in.signer(), Delivery: types.Delivery{Packet: in.packet(in.arg(0)).Bytes(), Value: in.coins("value")}}
		}, stringFlag("value", "coins to give the app")),
		txCommand("clear PACKET", "Close a verified packet of your app without receiving it", func(in *input) sdk.Msg {
			return &types.MsgClear{Signer: in.signer(), Packet: in.packet(in.arg(0)).Bytes()}
		}),
		txCommand("skip CHAIN SENDER NONCE", "Close the first nonce that is not verified", func(in *input) sdk.Msg {
			return &types.MsgSkip{Signer: in.signer(), Path: in.inboundPath(), Nonce: in.number64("NONCE", in.arg(2))}
		}, appFlag),
		txCommand("nilify CHAIN SENDER NONCE HASH|empty", "Make a packet undeliverable until it is verified again", func(in *input) sdk.Msg {
			return &types.MsgNilify{Signer: in.signer(), Path: in.inboundPath(), Nonce: in.number64("NONCE", in.arg(2)), PayloadHash: in.slotHash(in.arg(3))}
		}, appFlag),
		txCommand("burn CHAIN SENDER NONCE HASH|nil", "Close a packet that a later one has passed, without its message", func(in *input) sdk.Msg {
			return &types.MsgBurn{Signer: in.signer(), Path: in.inboundPath(), Nonce: in.number64("NONCE", in.arg(2)), PayloadHash: in.slotHash(in.arg(3))}
		}, appFlag),
	}
}

func composeCmds() []*cobra.Command {
	return []*cobra.Command{
		txCommand("send-compose TO GUID INDEX [MESSAGE]", "Leave a message for another app on this chain", func(in *input) sdk.Msg {
			return &types.MsgSendCompose{
				From: in.signer(), To: in.account(in.arg(0)), Guid: in.arg(1), Index: in.number32("INDEX", in.arg(2)), Message: in.message(3),
			}
		}, messageFlags),
		txCommand("deliver-compose SEQUENCE", "Hand a waiting composed message to its target", func(in *input) sdk.Msg {
			sequence := in.number64("SEQUENCE", in.arg(0))
			res, err := in.query().Composes(in.cmd.Context(), &types.QueryComposesRequest{AfterSequence: sequence - 1, Limit: 1})
			if in.check(err); err != nil || len(res.Composes) == 0 || res.Composes[0].Sequence != sequence {
				in.failf("no compose with sequence %d is waiting; see `missived query endpoint composes`", sequence)
				return nil
			}
			c := res.Composes[0]
			return &types.MsgDeliverCompose{Signer: in.signer(), Delivery: types.ComposeDelivery{
				From: c.From, To: c.To, Guid: c.Guid, Index: c.Index, Message: c.Message, Value: in.coins("value"),
			}}
		}, stringFlag("value", "coins to give the target")),
	}
}
