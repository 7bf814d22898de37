package commands

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const payerArgHelp = "PAYER is a 0x address, a key file, or the name of a key in the home's keyring."

func payerCmd(base client.Context) *cobra.Command {
	status := &cobra.Command{
		Use:   "status PAYER",
		Short: "Show what a payer has and spends, on messages and on gas, and how long that lasts",
		Long:  "Show what a payer has and spends, on messages and on gas, and how long that lasts. With -o json, amounts are in millionths of a coin.\n\n" + payerArgHelp,
		Args:  cobra.ExactArgs(1),
		RunE:  printPayerStatus,
	}
	flags.AddQueryFlagsToCmd(status)
	address := &cobra.Command{
		Use:   "address PAYER",
		Short: "Print the 0x address to which a payer's deposits go",
		Long:  "Print the 0x address to which a payer's deposits go.\n\n" + payerArgHelp,
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			address, _, err := resolvePayer(client.GetClientContextFromCmd(cmd), args[0])
			if err == nil {
				cmd.Println(address.Hex())
			}
			return err
		},
	}
	group := cli.Group("payer", "See what a payer has and owes; `tx payer` deposits and withdraws")
	group.AddCommand(status, address)
	return cli.WithClient(base, group)
}

func printPayerStatus(cmd *cobra.Command, args []string) error {
	clientCtx, err := client.GetClientQueryContext(cmd)
	if err != nil {
		return err
	}
	address, account, err := resolvePayer(clientCtx, args[0])
	if err != nil {
		return err
	}
	statement, err := payer.Read(cmd.Context(), clientCtx, address)
	if err == nil {
		err = statement.AddSpending(cmd.Context(), clientCtx, clientCtx.Client, account)
	}
	if err != nil {
		return err
	}
	if clientCtx.OutputFormat == flags.OutputFormatJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(statement)
	}
	return statement.Print(cmd.OutOrStdout())
}

// resolvePayer also returns the account of a payer that is named by its key.
func resolvePayer(clientCtx client.Context, arg string) (address common.Address, account string, err error) {
	if strings.HasPrefix(arg, "0x") {
		address, err = payertypes.ParsePayer(arg)
		return address, "", err
	}
	key, err := payerKey(clientCtx, arg)
	if err != nil {
		return address, "", err
	}
	address, err = payertypes.PayerOf(key)
	return address, sdk.AccAddress(key.Address()).String(), err
}

func payerKey(clientCtx client.Context, arg string) (cryptotypes.PubKey, error) {
	if file, err := os.Stat(arg); err == nil && !file.IsDir() {
		key, err := service.ReadKey(arg)
		if err != nil {
			return nil, err
		}
		return (&secp256k1.PrivKey{Key: key}).PubKey(), nil
	}
	record, err := clientCtx.Keyring.Key(arg)
	if err != nil {
		return nil, fmt.Errorf("payer %q is not a 0x address, a key file or a key in the keyring", arg)
	}
	return record.GetPubKey()
}
