package cli

import (
	"cmp"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func charterCommand() *cobra.Command {
	var chains []string
	var authority string
	var minSigners int64
	cmd := &cobra.Command{
		Use:   "charter FILE... --chains CHAINS",
		Short: "Print a token's charter, with one authority for which these nodes sign",
		Long: `Print a charter for "tx oip regulate", with one authority that may take any action.
Each FILE is a node's key file, or the public entry that "keygen" or "node" printed.`,
		Example: `  missived oip keygen compliance compliance-key.json
  missived oip charter compliance-key.json --chains hub-1,east-1,west-1`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			nodes := make([]oip.Node, len(args))
			for i, path := range args {
				if nodes[i], err = readNode(cmd, path); err != nil {
					return err
				}
			}
			charter := oip.NewCharter(chains, cmp.Or(authority, nodes[0].NodeID), nodes...)
			charter.Authorities[0].MinSigners = minSigners
			// Reading it back names any flag's value that does not fit.
			data, err := oip.Canonical(charter)
			if err == nil {
				_, err = decodeCharter(data)
			}
			if err != nil {
				return err
			}
			return printJSON(cmd, charter)
		},
	}
	cmd.Flags().StringSliceVar(&chains, "chains", nil, "the chains that the token lives on")
	cmd.Flags().StringVar(&authority, "authority", "", "the authority's id (default: that of the first node)")
	cmd.Flags().Int64Var(&minSigners, "min-signers", 0, "how many of the nodes must sign an action (default 1)")
	cobra.CheckErr(cmd.MarkFlagRequired("chains"))
	return cmd
}

// readNode reads a node's entry, or makes it from its key file.
func readNode(cmd *cobra.Command, path string) (node oip.Node, err error) {
	data, err := readFile(cmd, path)
	if err != nil {
		return node, err
	}
	if key, err := oip.ParseKey(data); err == nil {
		return key.Node(), nil
	}
	err = oip.Decode(data, &node)
	return node, inFile(path, err)
}

func decodeCharter(data []byte) (*oip.Charter, error) {
	charter, err := types.Charter{Json: string(data)}.Decode()
	if err != nil {
		return nil, err
	}
	return charter, charter.VerifyKeys()
}

func regulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "regulate DENOM FILE",
		Short: "Put a token under the authorities of a charter, as its admin",
		Long: `Put a token under the authorities of a charter on this chain, or replace its charter.
"oip charter" writes the FILE. A charter cannot be taken away again. If others already
hold the token here, its first charter takes effect after seven days.`,
		Example: "  missived tx oip regulate $DENOM charter.json --from alice",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			data, err := readFile(cmd, args[1])
			if err != nil {
				return err
			}
			charter, err := decodeCharter(data)
			if err != nil {
				return inFile(args[1], err)
			}
			clientCtx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			msg, err := types.NewMsgRegulateToken(clientCtx.GetFromAddress().String(), args[0], *charter)
			if err != nil {
				return err
			}
			return tx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), msg)
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}
