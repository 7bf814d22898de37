package cmd

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// A Unix time in seconds lies between these. Below is a duration, and above a time in milliseconds.
const earliestTime, latestTime = 1e9, 1e11

func mendAddAccount(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, args []string) (err error) {
		account := genutil.GenesisAccount{Address: args[0], ModuleName: cmd.Flag("module-name").Value.String()}
		if account.VestingAmt, err = sdk.ParseCoinsNormalized(cmd.Flag("vesting-amount").Value.String()); err != nil {
			return fmt.Errorf("--vesting-amount: %w", err)
		}
		if address := cli.AccountOf(client.GetClientContextFromCmd(cmd), args[0]); address != nil {
			account.Address = address.String()
		}
		account.VestingStart, _ = cmd.Flags().GetInt64("vesting-start-time") // The SDK declares both.
		account.VestingEnd, _ = cmd.Flags().GetInt64("vesting-end-time")
		return checkAccounts(cmd, account)
	})
}

func mendAddAccounts(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, args []string) error {
		text, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		var accounts []genutil.GenesisAccount
		if err := json.Unmarshal(text, &accounts); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return checkAccounts(cmd, accounts...)
	})
}

// checkAccounts refuses accounts that the SDK would put into a genesis twice, or with their tokens unlocked.
func checkAccounts(cmd *cobra.Command, accounts ...genutil.GenesisAccount) error {
	state, _, err := genutiltypes.GenesisStateFromGenFile(server.GetServerContextFromCmd(cmd).Config.GenesisFile())
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	for _, account := range accounts {
		address, vests := strings.ToLower(account.Address), !account.VestingAmt.IsZero()
		switch start := cmp.Or(account.VestingStart, account.VestingEnd); {
		case seen[address]:
			err = errors.New("it is listed twice; add up its coins")
		case !vests && start != 0:
			err = errors.New("it has a vesting time and no vesting amount, so nothing would be locked")
		case !vests:
		case min(start, account.VestingEnd) < earliestTime || max(start, account.VestingEnd) > latestTime:
			err = errors.New("vesting needs an end, and its times are in seconds since 1970, as `date +%s` prints them")
		case account.ModuleName != "":
			err = errors.New("a module's account cannot vest")
		case bytes.Contains(state[authtypes.ModuleName], fmt.Appendf(nil, "%q", address)):
			err = errors.New("the genesis has it already, and coins that are appended cannot vest")
		}
		if seen[address] = true; err != nil {
			return fmt.Errorf("%.100s: %w", account.Address, err)
		}
	}
	return nil
}
