package cmd

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/internal/phrase"
	"github.com/missive-zone/missive/pkg/textfile"
)

func mendAddKey(cmd *cobra.Command) {
	add := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkKeyFlags(cmd); err != nil {
			return err
		}
		source, interactive := cmd.Flag("source").Value, isOn(cmd, "interactive")
		switch reads := isOn(cmd, "recover") || interactive; {
		case !reads && source.String() != "":
			return errors.New("--source needs --recover: without it a new key would be made")
		case reads && len(keySources(cmd)) > 0:
			return errors.New("--ledger, --multisig and --pubkey take no mnemonic")
		case isOn(cmd, flags.FlagDryRun) && cmd.Flags().Changed("multisig"):
			if err := rehearseMultisig(cmd); err != nil {
				return err
			}
		case source.String() != "":
			tidy, err := pipePhrase(source.String())
			if err != nil {
				return err
			}
			defer tidy.Close()
			if err := source.Set(fmt.Sprint("/dev/fd/", tidy.Fd())); err != nil {
				return err
			}
		case reads:
			if err := cli.TidyPhrase(cmd, interactive); err != nil {
				return err
			}
		}
		return keepingKey(cmd, args[0], func() error { return add(cmd, args) })
	}
}

// keySources returns the flags that say where a key comes from, if not from a phrase.
func keySources(cmd *cobra.Command) []string {
	return slices.DeleteFunc([]string{flags.FlagUseLedger, "multisig", "pubkey", "pubkey-base64"}, func(name string) bool {
		return cmd.Flag(name).Value.String() == cmd.Flag(name).DefValue
	})
}

// checkKeyFlags refuses flags of which the SDK would pass over one, and so make another key than was meant.
func checkKeyFlags(cmd *cobra.Command) error {
	set, sources := cmd.Flags(), keySources(cmd)
	if len(sources) > 1 {
		return fmt.Errorf("--%s and --%s each name a key; give one", sources[0], sources[1])
	}
	if (set.Changed("multisig") || set.Changed("multisig-threshold")) && !slices.Contains(sources, "multisig") {
		return errors.New("a multisig needs its members in --multisig")
	}
	if path, err := hd.NewParamsFromPath(cmd.Flag("hd-path").Value.String()); err == nil {
		for name, inPath := range map[string]uint32{"coin-type": path.CoinType, "account": path.Account, "index": path.AddressIndex} {
			if given, _ := set.GetUint32(name); set.Changed(name) && given != inPath {
				return fmt.Errorf("--%s is %d, and --hd-path has %d in its place", name, given, inPath)
			}
		}
	}
	return nil
}

// rehearseMultisig stands in for --dry-run, with which the SDK would show the address of a random key.
func rehearseMultisig(cmd *cobra.Command) error {
	clientCtx := client.GetClientContextFromCmd(cmd)
	scratch := keyring.NewInMemory(clientCtx.Codec)
	members, _ := cmd.Flags().GetStringSlice("multisig") // The SDK declares it.
	for _, name := range members {
		record, err := clientCtx.Keyring.Key(name)
		if err != nil {
			return err
		}
		key, err := record.GetPubKey()
		if err == nil {
			_, err = scratch.SaveOfflineKey(name, key)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(cmd.Flags().Set(flags.FlagDryRun, "false"), client.SetCmdClientContext(cmd, clientCtx.WithKeyring(scratch).WithSimulation(false)))
}

// pipePhrase returns a pipe that holds the phrase in a file, tidied. A copy on disk could outlive the command.
func pipePhrase(path string) (*os.File, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("--source: %w", err)
	}
	tidy, err := phrase.Parse(string(text))
	if err != nil {
		return nil, err
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	_, err = writer.WriteString(tidy)
	return reader, errors.Join(err, writer.Close())
}

// keepingKey puts a key back if its replacement fails. The SDK deletes the old one first.
func keepingKey(cmd *cobra.Command, name string, replace func() error) error {
	clientCtx := client.GetClientContextFromCmd(cmd)
	cmd.Flag(flags.FlagKeyringBackend).Changed = false // A second keyring would ask for the passphrase again.
	if key := cli.KeyOf(clientCtx, name); key == nil || key.GetLocal() == nil {
		return replace()
	}
	const passphrase = "in memory"
	armor, err := clientCtx.Keyring.ExportPrivKeyArmor(name, passphrase)
	if err != nil {
		return err
	}
	if err = replace(); err != nil && cli.KeyOf(clientCtx, name) == nil {
		return errors.Join(err, clientCtx.Keyring.ImportPrivKey(name, armor, passphrase))
	}
	return err
}

// mendDeleteKey fails unless every key was there and is gone.
func mendDeleteKey(cmd *cobra.Command) {
	remove := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		keys := client.GetClientContextFromCmd(cmd).Keyring
		cmd.Flag(flags.FlagKeyringBackend).Changed = false
		for _, name := range names {
			if _, err := keys.Key(name); err != nil {
				return err
			}
		}
		if err := remove(cmd, names); err != nil {
			return err
		}
		for _, name := range names {
			if _, err := keys.Key(name); err == nil {
				return fmt.Errorf("the key %s was kept, as its deletion was not confirmed", name)
			}
		}
		return nil
	}
}

// mendRenameKey fails if the key still has its name.
func mendRenameKey(cmd *cobra.Command) {
	rename := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		cmd.Flag(flags.FlagKeyringBackend).Changed = false
		err := rename(cmd, names)
		if err == nil && cli.KeyOf(client.GetClientContextFromCmd(cmd), names[0]) != nil {
			return fmt.Errorf("the key %s keeps its name, as the change was not confirmed", names[0])
		}
		return err
	}
}

// mendParse seals the address prefixes, for which the command would wait for ever.
func mendParse(cmd *cobra.Command) {
	before(cmd, func(*cobra.Command, []string) error {
		sdk.GetConfig().Seal()
		return nil
	})
}
