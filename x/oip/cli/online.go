package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

const pollInterval = 100 * time.Millisecond

func group(short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: types.ModuleName, Short: short, SuggestionsMinimumDistance: 2, RunE: client.ValidateCmd}
	cmd.AddCommand(children...)
	return cmd
}

// TxCommand returns `tx oip` with its commands that read a file.
func TxCommand() *cobra.Command {
	return group("Submit OIP messages, and set up registries and bindings", submitCommand(), updateRegistryCommand(), regulateCommand())
}

// QueryCommand returns `query oip` with its command that reads a file.
func QueryCommand() *cobra.Command {
	return group("Read assets, locks, regulatory history and rounds", dryRunCommand())
}

func submitCommand() *cobra.Command {
	var wait bool
	var patience time.Duration
	cmd := &cobra.Command{
		Use:   "submit FILE",
		Short: "Submit a signed OIP message",
		Long: `Submit a signed OIP message. FILE may be - for standard input. Any account may pay for it.
With --wait, follow it to its final ACK, and exit non-zero unless it took effect everywhere.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := readMessage(cmd, args[0])
			if err != nil {
				return err
			}
			if err := checkForChain(m); err != nil {
				return inFile(args[0], err)
			}
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			if args[0] == "-" && !clientCtx.SkipConfirm && !clientCtx.GenerateOnly && !clientCtx.Simulate {
				return errors.New("give -y: standard input holds the message, so it cannot confirm the transaction")
			}
			msg, err := types.NewMsgSubmit(clientCtx.GetFromAddress().String(), m)
			if err != nil {
				return err
			}
			if err := tx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg); err != nil {
				return err
			}
			if !wait || clientCtx.GenerateOnly || clientCtx.Simulate || m.Header.MessageType == oip.TypeAck {
				return nil
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), patience)
			defer cancel()
			content, err := m.SigningBytes()
			if err != nil {
				return err
			}
			ack, err := awaitAck(ctx, types.NewQueryClient(clientCtx), m.Header.MessageID, oip.DigestOf(content))
			if err != nil {
				return err
			}
			return report(cmd, ack)
		},
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "print the message's final ACK once there is one")
	cmd.Flags().DurationVar(&patience, "wait-timeout", 5*time.Minute, "how long --wait waits")
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

// awaitAck returns a message's ACK once that is more than RECEIVED.
func awaitAck(ctx context.Context, chain types.QueryClient, id string, digest []byte) (*oip.Ack, error) {
	status := "unknown to the chain"
	for {
		// An issuer's node may have taken the message's own id.
		if other, err := chain.Receipt(ctx, &types.QueryReceiptRequest{MessageId: types.StandInID(digest)}); err == nil && bytes.Equal(other.Receipt.Digest, digest) {
			id = other.Receipt.MessageID
		}
		ack, err := latestAck(ctx, chain, id)
		switch {
		case err == nil && ack.AckType != oip.AckReceived:
			return ack, nil
		case err == nil:
			status = ack.ResultCode
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("stopped waiting: message %s is %s; follow it with `missived query oip round` or `receipt`", id, status)
		case <-time.After(pollInterval):
		}
	}
}

// latestAck prefers the round, which is kept longer than the receipt.
func latestAck(ctx context.Context, chain types.QueryClient, id string) (*oip.Ack, error) {
	if found, err := chain.Round(ctx, &types.QueryRoundRequest{MessageId: id}); err == nil && found.Round != nil {
		return found.Round.Ack(), nil
	}
	found, err := chain.Receipt(ctx, &types.QueryReceiptRequest{MessageId: id})
	if err != nil {
		return nil, err
	}
	return types.DecodeAck(found.Receipt.Ack)
}

// report prints an ACK, and turns a bad outcome into an error.
func report(cmd *cobra.Command, ack *oip.Ack) error {
	if err := printJSON(cmd, ack); err != nil {
		return err
	}
	if old := ack.ResultData["version1Chains"]; old != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: %v run version 1, which does not check that the token is bound there, or that the state is the one that was signed for\n", old)
	}
	switch {
	case ack.AckType == oip.AckFailed || ack.AckType == oip.AckRejected:
		return fmt.Errorf("message %s: %s: %s", ack.AcknowledgedMessageID, ack.AckType, ack.ResultCode)
	case ack.ResultCode == string(types.RoundPartial):
		return fmt.Errorf("message %s took effect on only some of its chains; see `missived query oip round`", ack.AcknowledgedMessageID)
	}
	return nil
}

func updateRegistryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "update-registry FILE",
		Short: "Change the registries or parameters, as a holder of the oip role",
		Long:  "Change the registries or parameters, as a holder of the oip role. FILE has the form of a proposal's proposedChanges.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			data, err := readFile(cmd, args[0])
			if err != nil {
				return err
			}
			var changes oip.Changes
			if err := oip.Decode(data, &changes); err != nil {
				return inFile(args[0], err)
			}
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			msg, err := types.NewMsgUpdateRegistry(clientCtx.GetFromAddress().String(), changes)
			if err != nil {
				return err
			}
			return tx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg)
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

func dryRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dry-run FILE",
		Short: "Print the ACK that a signed message would get; this is how to ask a QUERY for free",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := readMessage(cmd, args[0])
			if err != nil {
				return err
			}
			data, err := oip.Canonical(m)
			if err != nil {
				return err
			}
			clientCtx, err := client.GetClientQueryContext(cmd)
			if err != nil {
				return err
			}
			response, err := types.NewQueryClient(clientCtx).DryRun(cmd.Context(), &types.QueryDryRunRequest{Message: string(data)})
			if err != nil || response.Ack == "" {
				return err
			}
			ack, err := types.DecodeAck(response.Ack)
			if err != nil {
				return err
			}
			return report(cmd, ack)
		},
	}
	flags.AddQueryFlagsToCmd(cmd)
	return cmd
}
