package cli

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
)

// withNode gives a client context the node that --node or else client.toml names. The SDK's own
// client takes one address, drops its query, and repeats a malformed one with its password.
func withNode(clientCtx client.Context, cmd *cobra.Command) (client.Context, error) {
	flag := cmd.Flag(flags.FlagNode)
	source, chainID := "client.toml: node", clientCtx.ChainID
	addresses := strings.Join(clientCtx.Viper.GetStringSlice(flags.FlagNode), " ")
	if flag != nil && flag.Changed && flag.Value.String() != "" {
		// The home's chain need not be that node's.
		source, chainID, addresses = "--node", "", flag.Value.String()
		flag.Changed = false // Left marked, it would have the SDK replace the client.
	}
	if given, _ := cmd.Flags().GetString(flags.FlagChainID); cmd.Flags().Changed(flags.FlagChainID) {
		chainID = given
	}

	node, err := chain.NewRPC(cmd.Context(), chainID, addresses)
	if strings.HasPrefix(addresses, "unix://") {
		node, err = client.NewClientFromNode(addresses)
	}
	switch {
	case err == nil:
		return clientCtx.WithNodeURI(addresses).WithClient(node), nil
	case flag == nil || addresses == "":
		return clientCtx.WithNodeURI("").WithClient(nil), nil // The command needs no node, or takes the default one.
	}
	return clientCtx, fmt.Errorf("%s: %w", source, err)
}

var printedHash = regexp.MustCompile(`txhash"?: *"?([[:xdigit:]]+)`)

// WaitTxCmd is the SDK's wait-tx through the command's own client. The SDK's
// opens another, which is left for a node with no index.
func WaitTxCmd() *cobra.Command {
	cmd := rpc.WaitTxCmd()
	subscribe := cmd.RunE
	cmd.Long = "Wait until a node's index holds the transaction with the given hash, and print its result."
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		if len(args) == 0 {
			printed, err := io.ReadAll(cmd.InOrStdin())
			if err != nil {
				return err
			}
			match := printedHash.FindSubmatch(printed)
			if match == nil {
				return errors.New("the input has no txhash")
			}
			args = []string{string(match[1])}
		}
		hash, err := hex.DecodeString(args[0])
		if err != nil {
			return fmt.Errorf("%.100q is not a transaction's hash", args[0])
		}
		timeout, _ := cmd.Flags().GetDuration(rpc.TimeoutFlag) // The SDK declares it.
		ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
		defer cancel()
		for ; ; time.Sleep(confirmInterval) {
			switch res, err := clientCtx.Client.Tx(ctx, hash, false); {
			case err == nil:
				return clientCtx.PrintProto(sdk.NewResponseResultTx(res, nil, ""))
			case ctx.Err() != nil:
				return fmt.Errorf("timed out waiting for transaction %X to be included in a block", hash)
			case strings.Contains(err.Error(), "indexing is disabled"):
				first := strings.TrimSuffix(chain.SplitAddresses(clientCtx.NodeURI)[0], "/")
				if err := client.SetCmdClientContext(cmd, clientCtx.WithNodeURI(first)); err != nil {
					return err
				}
				return subscribe(cmd, args)
			case !strings.Contains(err.Error(), ") not found"):
				return err
			}
		}
	}
	return cmd
}
