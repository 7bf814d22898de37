package cmd

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/types/multisig"
	"github.com/cosmos/cosmos-sdk/server"
	sdk "github.com/cosmos/cosmos-sdk/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/rawjson"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// stockMends are for single commands of the SDK and ibc-go, by their path.
var stockMends = map[string]func(*cobra.Command){
	"init":                             mendInit,
	"genesis migrate":                  mendMigrate,
	"genesis add-genesis-account":      mendAddAccount,
	"genesis bulk-add-genesis-account": mendAddAccounts,
	"keys add":                         mendAddKey,
	"keys parse":                       mendParse,
	"keys rename":                      mendRenameKey,
	"keys delete":                      mendDeleteKey,
	"query ibc client consensus-state": mendLatestState,
	"tx authz grant":                   mendAuthzGrant,
	"tx feegrant grant":                mendFeeGrant,
	"tx multi-sign":                    mendMultiSign,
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

// mendMultiSign refuses to join fewer signatures than a chain would take. None can be added later.
func mendMultiSign(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, args []string) error {
		clientCtx, members := client.GetClientContextFromCmd(cmd), map[string]bool{}
		for _, path := range args[2:] {
			text, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			signatures, err := clientCtx.TxConfig.UnmarshalSignatureJSON(text)
			if err != nil {
				return fmt.Errorf("%s is not what `tx sign --multisig` prints: %w", path, err)
			}
			for _, signature := range signatures {
				members[fmt.Sprint(signature.PubKey)] = true
			}
		}
		if record := cli.KeyOf(clientCtx, args[1]); record != nil {
			key, _ := record.GetPubKey() // A key that has none is no multisig.
			group, ok := key.(multisig.PubKey)
			if !ok {
				return fmt.Errorf("%s is no multisig", args[1])
			}
			if uint(len(members)) < group.GetThreshold() {
				return fmt.Errorf("%s needs the signatures of %d members, and these are of %d", args[1], group.GetThreshold(), len(members))
			}
		}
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
