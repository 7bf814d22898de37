package commands

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/relayer"
)

func queueTimeoutCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "timeout CHAIN-ID SEQUENCE",
		Short: "Refund a packet whose deadline has passed, without a relayer",
		Long: `Prove that the next chain has not received a packet whose deadline has passed.

CHAIN-ID is the packet's next hop and SEQUENCE its number there, as "missived trace"
shows them. Anyone may do this, and the refund goes to the packet's sender.`,
		Example: "missived tx queue timeout hub-1 7 --peer-node http://127.0.0.1:26657 --from alice",
		Args:    cobra.ExactArgs(2),
	}
	peerNode := cmd.Flags().String("peer-node", "", "the RPC URL of any node of CHAIN-ID")
	flags.AddTxFlagsToCmd(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientTxContext(cmd)
		if err != nil {
			return err
		}
		sequence, err := strconv.ParseUint(args[1], 10, 64)
		switch {
		case err != nil:
			return fmt.Errorf("%.100q is not a packet's number", args[1])
		case *peerNode == "":
			return fmt.Errorf("name a node of %.60s with --peer-node: the proof comes from there", args[0])
		case clientCtx.FromAddress.Empty():
			return errors.New("name the key that pays with --from")
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		sender, err := chain.Dial(ctx, chain.Config{ChainID: clientCtx.ChainID, RPC: clientCtx.NodeURI})
		if err != nil {
			return err
		}
		defer sender.Close()
		receiver, err := chain.Dial(ctx, chain.Config{RPC: *peerNode})
		if err != nil {
			return err
		}
		defer receiver.Close()
		if name := chainName(ctx, receiver); name != args[0] && receiver.ChainID() != args[0] {
			return fmt.Errorf("--peer-node serves %s, not %.60s", name, args[0])
		}

		msgs, err := relayer.TimeoutMsgs(ctx, sender, receiver, clientCtx.FromAddress.String(), sequence)
		short := errors.Is(err, chain.ErrTargetNotReached)
		if err == nil || short {
			err = clienttx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msgs...)
		}
		if err == nil && short {
			return fmt.Errorf("%w: that transaction only updated it, so run the command again", chain.ErrTargetNotReached)
		}
		return err
	}
	return cmd
}
