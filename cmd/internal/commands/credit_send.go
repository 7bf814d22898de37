package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// slowTransfer is when --wait tells how to find out what a transfer is waiting for.
const slowTransfer = 15 * time.Second

func creditSendCmd() *cobra.Command {
	var terms transferTerms
	cmd := &cobra.Command{
		Use:   "send CHAIN-ID RECIPIENT COIN",
		Short: "Send tokens to an account on another chain",
		Long: `Send tokens to an account on another chain, directly or through hubs.
RECIPIENT is an address, or the name of a key in the keyring.

The tokens stay in escrow until the result comes back. They are then burned,
or refunded if a chain refused the transfer or its deadline passed.`,
		Example: "missived tx credit send east-1 bob 30umsv --from alice --wait",
		Args:    cobra.ExactArgs(3),
		RunE: func(cmd *cobra.Command, args []string) error {
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			msg, err := parseCreditSend(args)
			if err != nil {
				return err
			}
			if err := credittypes.ValidateMemo(terms.memo); err != nil {
				return err
			}
			msg.Sender, msg.TimeoutHeight, msg.Memo = clientCtx.FromAddress.String(), terms.height, terms.memo
			if msg.TimeoutTimestamp, err = terms.timestamp(cmd); err != nil {
				return err
			}
			return terms.send(cmd, clientCtx, msg, func(hash []byte) error { return followTransfer(cmd, clientCtx, msg, hash) })
		},
	}
	terms.addFlags(cmd)
	return cmd
}

// transferTerms are the flags that send and multi-send share.
type transferTerms struct {
	wait     bool
	memo     string
	deadline string
	height   uint64
}

func (t *transferTerms) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&t.wait, "wait", false, "follow it to its final result, and fail if anything is refunded")
	cmd.Flags().StringVar(&t.memo, "memo", "", "text for the recipient, such as an exchange asks for; --note stays on this chain")
	cmd.Flags().StringVar(&t.deadline, "deadline", "1h",
		"refund it unless it arrives within this time, or by this RFC 3339 time; 0 for no deadline, as with --generate-only")
	cmd.Flags().Uint64Var(&t.height, "deadline-height", 0, "refund it unless it arrives below this height of the destination")
	flags.AddTxFlagsToCmd(cmd)
}

// timestamp returns the deadline in Unix nanoseconds, or 0 for none.
func (t *transferTerms) timestamp(cmd *cobra.Command) (uint64, error) {
	if cli.SignedLater(cmd) && !cmd.Flags().Changed("deadline") {
		return 0, nil
	}
	at, err := time.Parse(time.RFC3339, t.deadline)
	if err != nil {
		within, err := time.ParseDuration(t.deadline)
		if err != nil {
			return 0, fmt.Errorf("--deadline %.100q is neither a duration such as 10m nor a time such as 2030-01-31T12:00:00Z", t.deadline)
		}
		if within == 0 {
			return 0, nil
		}
		at = time.Now().Add(within)
	}
	if left := time.Until(at); left <= 0 || left > 100*365*24*time.Hour {
		return 0, fmt.Errorf("--deadline %s must be in the future, within 100 years", t.deadline)
	}
	return uint64(at.UnixNano()), nil
}

// send generates or sends msg, and with --wait calls follow in place of printing the result.
func (t *transferTerms) send(cmd *cobra.Command, clientCtx client.Context, msg sdk.Msg, follow func(hash []byte) error) error {
	if !t.wait {
		return clienttx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg)
	}
	if clientCtx.GenerateOnly || clientCtx.Offline || clientCtx.IsAux {
		return errors.New("--wait needs a transaction that is sent: drop it, or drop --generate-only, --offline, --dry-run and --aux")
	}
	node := &notingNode{CometRPC: clientCtx.Client, out: cmd.OutOrStdout()}
	sending := clientCtx.WithClient(node).WithOutput(node).WithBroadcastMode(flags.BroadcastSync)
	if err := clienttx.GenerateOrBroadcastTxCLI(sending, cmd.Flags(), msg); err != nil {
		return err
	}
	if node.hash == nil {
		return errors.New("the transaction was not confirmed, and so not sent")
	}
	return follow(node.hash)
}

func parseCreditSend(args []string) (*credittypes.MsgSend, error) {
	msg := &credittypes.MsgSend{Destination: strings.TrimSpace(args[0]), Recipient: strings.TrimSpace(args[1])}
	if err := queuetypes.ValidateChainID(msg.Destination); err != nil {
		return nil, err
	}
	if _, err := credittypes.ParseAddress("recipient", msg.Recipient); err != nil {
		return nil, err
	}
	// The SDK's parser of whole coins would round 1.5 down without a word.
	coin, err := sdk.ParseDecCoin(args[2])
	if err != nil || !coin.Amount.IsInteger() {
		return nil, fmt.Errorf("%.100q is not a whole amount and a denomination, such as 30uwink", args[2])
	}
	msg.Amount, _ = coin.TruncateDecimal()
	return msg, credittypes.ValidateAmount(msg.Amount)
}

// notingNode notes the hash of the transaction that the SDK sends. As the SDK's
// output it lets the confirmation prompt through, but not the report that follows.
type notingNode struct {
	client.CometRPC
	out  io.Writer
	hash []byte
}

func (n *notingNode) BroadcastTxSync(ctx context.Context, tx cmttypes.Tx) (*coretypes.ResultBroadcastTx, error) {
	res, err := n.CometRPC.BroadcastTxSync(ctx, tx)
	if err == nil && res.Code == 0 {
		n.hash = tx.Hash()
	}
	return res, err
}

func (n *notingNode) Write(p []byte) (int, error) {
	if n.hash != nil {
		return len(p), nil
	}
	return n.out.Write(p)
}

// transferReport is what --wait prints with --output json.
type transferReport struct {
	txReport
	outcome
}

// txReport is the transaction that began a transfer.
type txReport struct {
	TxHash    string       `json:"txhash"`
	Code      int          `json:"code"`
	Height    int64        `json:"height,string"`
	GasWanted int64        `json:"gas_wanted,string"`
	GasUsed   int64        `json:"gas_used,string"`
	Events    []abci.Event `json:"events"`
}

func reportOf(sent *chain.Result) txReport {
	return txReport{TxHash: sent.Hash.String(), Height: sent.Height, GasWanted: sent.GasWanted, GasUsed: sent.GasUsed, Events: sent.Events}
}

// outcome is how one transfer ended.
type outcome struct {
	// ID and Packet are the same.
	ID     string `json:"id"`
	Packet string `json:"packet"`
	// Status is "settled" or "refunded".
	Status string `json:"status"`
	Reason string `json:"reason,omitempty"`
	// Disputed is set for a refund after which the transfer may still have arrived.
	Disputed bool  `json:"disputed,omitempty"`
	Height   int64 `json:"settled_height"`
}

func outcomeOf(ref transfer.Ref, final transfer.Progress, memo string) outcome {
	if final.Result.OK() {
		return outcome{ID: ref.String(), Packet: ref.String(), Status: "settled", Height: final.Height}
	}
	refund := outcome{ID: ref.String(), Packet: ref.String(), Status: "refunded", Reason: credittypes.Reason(final.Result, memo), Height: final.Height}
	if refund.Disputed = credittypes.InDoubt(final.Result); refund.Disputed {
		refund.Reason += ", so it may also have arrived"
	}
	return refund
}

// findSent returns a client of the chain, and the transaction with its message's response.
func findSent(ctx context.Context, clientCtx client.Context, hash []byte, response proto.Message) (*chain.Client, *chain.Result, error) {
	source, err := chain.New(chain.Config{ChainID: clientCtx.ChainID, RPC: clientCtx.NodeURI})
	if err != nil {
		return nil, nil, err
	}
	sent, err := source.WaitTx(ctx, hash)
	if err == nil {
		err = sent.Response(0, response)
	}
	if err != nil {
		source.Close()
		return nil, nil, fmt.Errorf("transaction %X was sent, but cannot be followed: %w", hash, err)
	}
	return source, sent, nil
}

func followTransfer(cmd *cobra.Command, clientCtx client.Context, msg *credittypes.MsgSend, hash []byte) error {
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	var response credittypes.MsgSendResponse
	source, sent, err := findSent(ctx, clientCtx, hash, &response)
	if err != nil {
		return err
	}
	defer source.Close()
	ref := transfer.Ref{From: chainName(ctx, source), To: response.ChainID, Sequence: response.Sequence}

	// With JSON the steps go to standard error, and the output is one object.
	format, steps := cli.Format(clientCtx.OutputFormat), cmd.OutOrStdout()
	if format.IsJSON() {
		steps = cmd.ErrOrStderr()
	}
	step := func(name, text string, args ...any) {
		fmt.Fprintf(steps, "%-9s "+text+"\n", append([]any{name}, args...)...)
	}
	step("escrowed", "%s on %s at height %d, as packet %s (transaction %s, %d gas)", msg.Amount, ref.From, sent.Height, ref, sent.Hash, sent.GasUsed)
	trace := networks.CommandLine("trace", ref.String(), "--home", clientCtx.HomeDir)
	hint := time.AfterFunc(slowTransfer, func() { fmt.Fprintf(cmd.ErrOrStderr(), "Still waiting. To see where: %s\n", trace) })
	defer hint.Stop()

	final, err := transfer.Wait(ctx, source, ref.ID(), func(p transfer.Progress) {
		if p.State == queuetypes.PacketForwarded {
			step("forwarded", "by %s towards %s", ref.To, msg.Destination)
		}
	})
	if errors.Is(err, context.Canceled) {
		return fmt.Errorf("stopped waiting, and the transfer goes on; follow it with `%s`", trace)
	}
	if err != nil {
		return err
	}
	report := transferReport{reportOf(sent), outcomeOf(ref, final, msg.Memo)}
	var refund error
	if final.Result.OK() {
		step("received", "by %s on %s", msg.Recipient, msg.Destination)
		step("settled", "on %s at height %d: the escrow is burned", ref.From, final.Height)
	} else {
		step("refunded", "%s on %s at height %d: %s", msg.Amount, ref.From, final.Height, report.Reason)
		refund = fmt.Errorf("the transfer was refunded: %s", report.Reason)
	}
	if format.IsJSON() {
		return errors.Join(refund, format.Print(cmd, report, ""))
	}
	return refund
}
