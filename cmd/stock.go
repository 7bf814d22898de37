package cmd

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	sdk "github.com/cosmos/cosmos-sdk/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/rawjson"
	"github.com/missive-zone/missive/pkg/textfile"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// stockMends are for single commands of the SDK and ibc-go, by their path.
var stockMends = map[string]func(*cobra.Command){
	"init":                             mendInit,
	"genesis migrate":                  mendMigrate,
	"keys add":                         mendAddKey,
	"keys parse":                       mendParse,
	"keys rename":                      mendRenameKey,
	"keys delete":                      mendDeleteKey,
	"query ibc client consensus-state": mendLatestState,
	"tx bank multi-send":               mendSplit,
	"tx ibc-transfer transfer":         mendTimeouts,
}

func isOn(cmd *cobra.Command, flag string) bool { return cmd.Flag(flag).Value.String() == "true" }

// mendInit keeps --recover from replacing a validator's key and forgetting what it
// has signed. The SDK does both before it finds that the home is in use.
func mendInit(cmd *cobra.Command) {
	cmd.Flag("overwrite").Usage = "replace genesis.json, and with --recover the validator's key and its record of what it has signed"
	before(cmd, func(cmd *cobra.Command, _ []string) error {
		if !isOn(cmd, "recover") {
			return nil
		}
		key := server.GetServerContextFromCmd(cmd).Config.PrivValidatorKeyFile()
		if _, err := os.Stat(key); err == nil && !isOn(cmd, "overwrite") {
			return fmt.Errorf("--recover would replace %s; if you mean that, give --overwrite", key)
		}
		return cli.TidyPhrase(cmd, false)
	})
}

// mendMigrate refuses a genesis of ours, which the SDK would take for one of its own past versions.
func mendMigrate(cmd *cobra.Command) {
	cmd.Short = "Migrate another chain's genesis from an old version of the SDK"
	before(cmd, func(_ *cobra.Command, args []string) error {
		genesis, err := genutiltypes.AppGenesisFromFile(args[1])
		if err != nil {
			return err
		}
		if modules, _ := rawjson.Fields(genesis.AppState); modules[rolestypes.ModuleName] != nil { // The command says what else is wrong.
			return fmt.Errorf("%s needs no migration: a genesis of any version of Missive opens as it is", args[1])
		}
		return nil
	})
}

func mendAddKey(cmd *cobra.Command) {
	add := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source, interactive := cmd.Flag("source").Value, isOn(cmd, "interactive")
		switch reads := isOn(cmd, "recover") || interactive; {
		case !reads && source.String() != "":
			return errors.New("--source needs --recover: without it a new key would be made")
		case reads && (isOn(cmd, flags.FlagUseLedger) || cmd.Flags().Changed("multisig") || cmd.Flags().Changed("pubkey")):
			return errors.New("--ledger, --multisig and --pubkey take no mnemonic")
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

// pipePhrase returns a pipe that holds the phrase in a file, tidied. A copy on disk could outlive the command.
func pipePhrase(path string) (*os.File, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("--source: %w", err)
	}
	phrase, err := cli.ParsePhrase(string(text))
	if err != nil {
		return nil, err
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	_, err = writer.WriteString(phrase)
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

// mendSplit refuses an amount of which --split would drop the remainder.
func mendSplit(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, args []string) error {
		coins, _ := sdk.ParseCoinsNormalized(args[len(args)-1]) // The command says why not.
		for _, coin := range coins {
			if shares := int64(len(args) - 2); isOn(cmd, "split") && !coin.Amount.ModRaw(shares).IsZero() {
				return fmt.Errorf("%s does not split evenly among %d recipients", coin, shares)
			}
		}
		return nil
	})
}

// mendTimeouts leaves an ICS-20 transfer its default of ten minutes alone. ibc-go adds one of 1,000
// blocks past the last header relayed, which at 200 ms a block has often gone by. One that is
// signed later gets the last time there is, as it must have some.
func mendTimeouts(cmd *cobra.Command) {
	height, timestamp := cmd.Flag("packet-timeout-height"), cmd.Flag("packet-timeout-timestamp")
	height.DefValue = "0-0"
	_ = height.Value.Set(height.DefValue) // It takes any text.
	before(cmd, func(cmd *cobra.Command, _ []string) error {
		switch absolute := isOn(cmd, "absolute-timeouts"); {
		case timestamp.Changed:
			return nil
		case absolute && !height.Changed:
			return errors.New("--absolute-timeouts needs --packet-timeout-height or --packet-timeout-timestamp")
		case absolute, height.Changed && cli.SignedLater(cmd):
			return timestamp.Value.Set("0") // As an absolute time, the default is ten minutes into 1970.
		case cli.SignedLater(cmd):
			return errors.Join(timestamp.Value.Set(strconv.Itoa(math.MaxInt64)), cmd.Flags().Set("absolute-timeouts", "true"))
		}
		return nil
	})
}

// mendLatestState asks for no proof of the latest state, which ibc-go would look for at height zero.
func mendLatestState(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, _ []string) error {
		if isOn(cmd, "latest-height") && !cmd.Flags().Changed(flags.FlagProve) {
			return cmd.Flags().Set(flags.FlagProve, "false")
		}
		return nil
	})
}
