package cli

import (
	"fmt"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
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
