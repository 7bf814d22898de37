package commands

import (
	"encoding/hex"
	"encoding/json"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	dcrsecp256k1 "github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/service"
)

func keyfileCmd(base client.Context) *cobra.Command {
	cmd := cli.Group("keyfile", "Make and inspect the key files that services sign with")
	cmd.AddCommand(&cobra.Command{
		Use:   "new FILE",
		Short: "Write a new key to FILE, and print its address and public key",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := service.NewKey()
			if err != nil {
				return err
			}
			if err := service.WriteKey(args[0], key); err != nil {
				return err
			}
			return printKeyFile(cmd, args)
		},
	}, &cobra.Command{
		Use:   "show FILE",
		Short: "Print the address and public key of the key in FILE",
		Args:  cobra.ExactArgs(1),
		RunE:  printKeyFile,
	}, keyfileImportCmd(base))
	return cmd
}

func keyfileImportCmd(base client.Context) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "import FILE NAME",
		Short:   "Put the key in FILE into the keyring, so that commands can sign with --from NAME",
		Example: "missived keyfile new dvn.key\nmissived keyfile import dvn.key dvn",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := service.ReadKey(args[0])
			if err != nil {
				return err
			}
			if err := client.GetClientContextFromCmd(cmd).Keyring.ImportPrivKeyHex(args[1], hex.EncodeToString(key), string(hd.Secp256k1Type)); err != nil {
				return err
			}
			return printKeyFile(cmd, args)
		},
	}
	flags.AddKeyringFlags(cmd.Flags())
	return cli.WithClient(base, cmd)
}

func printKeyFile(cmd *cobra.Command, args []string) error {
	key, err := service.ReadKey(args[0])
	if err != nil {
		return err
	}
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetIndent("", "  ")
	return out.Encode(map[string]string{
		"address":    chain.Address(&secp256k1.PrivKey{Key: key}),
		"public_key": hex.EncodeToString(dcrsecp256k1.PrivKeyFromBytes(key).PubKey().SerializeUncompressed()),
	})
}
