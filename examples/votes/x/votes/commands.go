package votes

import (
	"fmt"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// ballotGas is ample for Receive.
const ballotGas = 100_000

func voteCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use: "vote CHAIN yes|no", Short: "Send a ballot to the chain that counts", Args: cobra.ExactArgs(2),
		Example: "votesd tx vote hub-1 yes --from alice",
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := parseChoice(args[1]); err != nil {
				return err
			}
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			endpoint := endpointtypes.NewQueryClient(clientCtx)
			info, err := endpoint.Info(cmd.Context(), &endpointtypes.QueryInfoRequest{})
			if err != nil {
				return err
			}
			msg := &endpointtypes.MsgSend{
				Sender: clientCtx.FromAddress.String(), Receiver: ballotBox.Address().String(), Message: []byte(args[1]), Options: options.ForGas(ballotGas),
			}
			if msg.DstEid, err = info.FindEID(args[0]); err != nil {
				return err
			}
			quote, err := endpoint.Quote(cmd.Context(), &endpointtypes.QueryQuoteRequest{
				Sender: msg.Sender, DstEid: msg.DstEid, MessageSize: uint32(len(msg.Message)), Options: msg.Options,
			})
			if err != nil {
				return err
			}
			msg.MaxFee = quote.Fee
			return tx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg)
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

func countCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use: "count CHAIN", Short: "Show the votes that a chain has counted, as far as this one knows", Args: cobra.ExactArgs(1),
		Example: "votesd query count hub-1",
		RunE: func(cmd *cobra.Command, args []string) error {
			clientCtx, err := client.GetClientQueryContext(cmd)
			if err != nil {
				return err
			}
			sum, _, err := clientCtx.QueryStore(append([]byte{countsPrefix}, args[0]...), name)
			if err != nil {
				return err
			}
			if len(sum) == 0 {
				return fmt.Errorf("this chain has no count of %q yet", args[0])
			}
			return clientCtx.PrintRaw(sum)
		},
	}
	flags.AddQueryFlagsToCmd(cmd)
	return cmd
}
