package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/cmd/internal/payees"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/textfile"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func creditMultiSendCmd() *cobra.Command {
	var (
		terms transferTerms
		denom string
		nanos uint64
	)
	cmd := &cobra.Command{
		Use:   "multi-send CHAIN-ID FILE|JSON...",
		Short: "Make many transfers to one chain",
		Long: `Make up to 1,000 transfers to one chain. Each has its own result.

FILE is a list as a spreadsheet saves it, or - for standard input. A row has an
address and an amount such as 30umsv, or the denomination in a third column. Under
a header (recipient, amount, denom, memo) the columns may be in any order, among
others. --memo is for the transfers that have none of their own.

JSON is one transfer: {"recipient":"ADDRESS","amount":{"denom":"umsv","amount":"30"},"memo":"TEXT"}`,
		Example: "missived tx credit multi-send east-1 payees.csv --from alice --wait",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			msg := &credittypes.MsgMultiSend{
				Sender: clientCtx.FromAddress.String(), Destination: strings.TrimSpace(args[0]), TimeoutHeight: terms.height, TimeoutTimestamp: nanos,
			}
			if err := queuetypes.ValidateChainID(msg.Destination); err != nil {
				return err
			}
			for _, arg := range args[1:] {
				outputs, err := readOutputs(cmd, clientCtx, arg, denom)
				if err != nil {
					return err
				}
				msg.Outputs = append(msg.Outputs, outputs...)
			}
			for i := range msg.Outputs {
				output := &msg.Outputs[i]
				output.Memo = cmp.Or(output.Memo, terms.memo)
				if err := credittypes.ValidateMemo(output.Memo); err != nil {
					return err
				}
			}
			if len(msg.Outputs) > queuetypes.MaxBatch {
				return fmt.Errorf("there are %d transfers, and one transaction takes %d: split the list", len(msg.Outputs), queuetypes.MaxBatch)
			}
			if !cmd.Flags().Changed("deadline-nanos") {
				if msg.TimeoutTimestamp, err = terms.timestamp(cmd); err != nil {
					return err
				}
			}
			return terms.send(cmd, clientCtx, msg, func(hash []byte) error { return followTransfers(cmd, clientCtx, msg, hash) })
		},
	}
	terms.addFlags(cmd)
	cmd.Flags().StringVar(&denom, "denom", "", "the denomination of the amounts in FILE that name none")
	cmd.Flags().Uint64Var(&nanos, "deadline-nanos", 0, "the deadline as Unix time in nanoseconds")
	cmd.MarkFlagsMutuallyExclusive("deadline", "deadline-nanos")
	return cmd
}

func readOutputs(cmd *cobra.Command, clientCtx client.Context, arg, denom string) (outputs []credittypes.Output, err error) {
	var text []byte
	switch {
	case strings.HasPrefix(strings.TrimSpace(arg), "{"):
		var output credittypes.Output
		if err := clientCtx.Codec.UnmarshalJSON([]byte(arg), &output); err != nil {
			return nil, fmt.Errorf("the transfer %.200s: %w", arg, err)
		}
		return append(outputs, output), credittypes.ValidateAmount(output.Amount)
	case slices.ContainsFunc([]string{".xlsx", ".xls", ".ods", ".numbers"}, func(end string) bool { return strings.HasSuffix(strings.ToLower(arg), end) }):
		return nil, fmt.Errorf("%s is a workbook: save its sheet as CSV", arg)
	case arg == "-":
		text, err = textfile.ReadAll(cmd.InOrStdin(), textfile.MaxSize)
	default:
		text, err = textfile.Read(arg)
	}
	if err != nil {
		return nil, err
	}
	list, err := payees.Parse(string(text), denom)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", arg, err)
	}
	var total sdk.Coins
	for _, payee := range list.Payees {
		if err := cmp.Or(credittypes.ValidateAmount(payee.Amount), credittypes.ValidateMemo(payee.Memo)); err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", arg, payee.Line, err)
		}
		outputs, total = append(outputs, credittypes.Output{Recipient: payee.Address, Amount: payee.Amount, Memo: payee.Memo}), total.Add(payee.Amount)
	}
	cmd.PrintErrf("%s: %d transfers, of %s in all\n", arg, len(outputs), total)
	if len(list.Unused) > 0 {
		cmd.PrintErrf("%s: passed over %s\n", arg, strings.Join(list.Unused, ", "))
	}
	return outputs, nil
}

// transfersReport is what multi-send --wait prints with --output json.
type transfersReport struct {
	txReport
	Transfers []payeeOutcome `json:"transfers"`
}

type payeeOutcome struct {
	credittypes.Output
	outcome
}

func followTransfers(cmd *cobra.Command, clientCtx client.Context, msg *credittypes.MsgMultiSend, hash []byte) error {
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	var response credittypes.MsgMultiSendResponse
	source, sent, err := findSent(ctx, clientCtx, hash, &response)
	if err != nil {
		return err
	}
	defer source.Close()
	format, steps := cli.Format(clientCtx.OutputFormat), cmd.OutOrStdout()
	if format.IsJSON() {
		steps = cmd.ErrOrStderr()
	}
	ref := transfer.Ref{From: chainName(ctx, source), To: response.ChainID, Sequence: response.FirstSequence}
	fmt.Fprintf(steps, "escrowed  %d transfers on %s at height %d, from packet %s (transaction %s, %d gas)\n",
		len(msg.Outputs), ref.From, sent.Height, ref, sent.Hash, sent.GasUsed)

	report, refunded := transfersReport{txReport: reportOf(sent)}, 0
	for _, output := range msg.Outputs {
		final, err := transfer.Wait(ctx, source, ref.ID(), nil)
		if errors.Is(err, context.Canceled) {
			return fmt.Errorf("stopped waiting, and the transfers go on; follow them with `%s`", networks.CommandLine("trace", sent.Hash.String(), "--home", clientCtx.HomeDir))
		}
		if err != nil {
			return err
		}
		ended := payeeOutcome{output, outcomeOf(ref, final, output.Memo)}
		line := fmt.Sprintf("%-9s %s for %s", ended.Status, output.Amount, output.Recipient)
		if !final.Result.OK() {
			line, refunded = line+": "+ended.Reason, refunded+1
		}
		fmt.Fprintln(steps, line)
		report.Transfers = append(report.Transfers, ended)
		ref.Sequence++
	}
	if refunded > 0 {
		err = fmt.Errorf("%d of the %d transfers were refunded, and the others arrived", refunded, len(msg.Outputs))
	}
	if format.IsJSON() {
		return errors.Join(err, format.Print(cmd, report, ""))
	}
	return err
}
