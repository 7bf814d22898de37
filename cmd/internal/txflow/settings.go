package txflow

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

const (
	// maxPriceBits keeps a price times any gas within the SDK's numbers.
	maxPriceBits  = 128
	maxAdjustment = 1000
)

// takeModes settles what the command is to do with its transaction.
func (f *flow) takeModes() error {
	set, sends := f.cmd.Flags(), f.cmd.Name() == "broadcast"
	if sends && f.on(flags.FlagGenerateOnly) {
		return errors.New("broadcast sends a transaction, and has nothing to generate; to try it out, give --dry-run")
	}
	if f.dryRun = f.on(flags.FlagDryRun) && (sends || Builds(f.cmd)); f.dryRun && f.on(flags.FlagOffline) {
		return errors.New("--dry-run asks a node, so it cannot be --offline")
	}
	// The flag set's own Set would mark it as given.
	err := set.Lookup(flags.FlagDryRun).Value.Set("false")
	switch {
	case !Builds(f.cmd):
	case f.dryRun:
		err = errors.Join(err, set.Set(flags.FlagGenerateOnly, "true"), set.Set(flags.FlagGas, flags.GasFlagAuto))
	case f.on(flags.FlagGenerateOnly) && f.on(flags.FlagOffline):
		// The SDK asks for both, though only a signature holds them.
		for _, name := range []string{flags.FlagAccountNumber, flags.FlagSequence} {
			set.Lookup(name).Changed = true
		}
	}
	return errors.Join(err, f.checkProposalFlags())
}

// checkSettings refuses what the SDK would ignore, misread or panic at, be it in a flag or in client.toml.
func (f *flow) checkSettings() error {
	settings := f.plain.Viper
	if err := settings.BindPFlags(f.cmd.Flags()); err != nil {
		return err
	}
	gas := settings.GetString(flags.FlagGas)
	if limit, err := strconv.ParseUint(gas, 10, 64); gas != "" && gas != flags.GasFlagAuto && (err != nil || limit > txtypes.MaxGasWanted) {
		return fmt.Errorf("--gas %.40q is neither auto nor a whole number up to %d", gas, txtypes.MaxGasWanted)
	}
	f.guessGas = gas == "" && Builds(f.cmd) && f.on(flags.FlagGenerateOnly)
	if factor := settings.GetFloat64(flags.FlagGasAdjustment); !(factor > 0 && factor <= maxAdjustment) {
		return fmt.Errorf("--gas-adjustment must be above 0 and at most %d", maxAdjustment)
	}
	fees := settings.GetString(flags.FlagFees)
	if _, err := sdk.ParseCoinsNormalized(fees); err != nil {
		return fmt.Errorf("--fees %.100q is not a list of coins such as 500umsv: %w", fees, err)
	}
	if err := cli.CheckWhole(fees); err != nil {
		return fmt.Errorf("--fees: %w", err)
	}
	text := settings.GetString(flags.FlagGasPrices)
	prices, err := sdk.ParseDecCoins(text)
	if err != nil || slices.ContainsFunc(prices, func(price sdk.DecCoin) bool { return price.Amount.TruncateInt().BigInt().BitLen() > maxPriceBits }) {
		return fmt.Errorf("--gas-prices %.100q is not a list of prices such as 0.025umsv, each below 2^%d", text, maxPriceBits)
	}
	for name, known := range map[string][]string{
		flags.FlagSignMode:      {flags.SignModeDirect, flags.SignModeLegacyAminoJSON, flags.SignModeDirectAux},
		flags.FlagBroadcastMode: {flags.BroadcastSync, flags.BroadcastAsync},
	} {
		if value := f.text(name); value != "" && !slices.Contains(known, value) {
			return fmt.Errorf("--%s %.40q is not one of %q", name, value, known)
		}
	}
	if f.text(flags.FlagTip) != "" {
		return errors.New("--tip would have no effect: a chain takes only fees")
	}
	f.warnOfIdleFlags()
	return f.resolveAccounts()
}

// warnOfIdleFlags names each flag that would change a transaction, given to a command that takes one as it is.
func (f *flow) warnOfIdleFlags() {
	// sign-batch --append makes a new transaction, and simulate takes only the messages.
	if f.on("append") || f.cmd.Name() == "simulate" || f.cmd.Parent().Name() != "tx" {
		return
	}
	for _, name := range []string{flags.FlagFees, flags.FlagGasPrices, flags.FlagGas, flags.FlagNote, flags.FlagFeeGranter, flags.FlagTimeoutHeight} {
		if f.cmd.Flags().Changed(name) {
			f.note("Warning: --%s has no effect here. Give it to the command that generates the transaction.", name)
		}
	}
}

// resolveAccounts lets a key's name stand for who pays the fee, and has a Ledger's key sign in the one mode that it can.
func (f *flow) resolveAccounts() (err error) {
	set := f.cmd.Flags()
	for _, name := range []string{flags.FlagFeeGranter, flags.FlagFeePayer} {
		if account := cli.AccountOf(f.plain, f.text(name)); account != nil {
			err = errors.Join(err, set.Set(name, account.String()))
		}
	}
	f.from = f.text(flags.FlagFrom)
	signer := f.from
	if signer == "" && len(f.args) > 0 && Builds(f.cmd) {
		signer = f.args[0]
	}
	if _, notAddress := sdk.AccAddressFromBech32(signer); notAddress == nil && f.on(flags.FlagGenerateOnly) {
		return err // The keyring stays closed.
	}
	// The SDK would switch too, but say so on standard output, in front of the JSON.
	if key := cli.KeyOf(f.plain, signer); key != nil && key.GetType() == keyring.TypeLedger {
		if mode := f.text(flags.FlagSignMode); mode != "" && mode != flags.SignModeLegacyAminoJSON {
			return fmt.Errorf("a Ledger signs only with --sign-mode %s", flags.SignModeLegacyAminoJSON)
		}
		err = errors.Join(err, set.Set(flags.FlagSignMode, flags.SignModeLegacyAminoJSON))
	}
	return err
}
