package cmd

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// An argument's kind is read from its name in the usage line, so that these hold for any module's commands.
var (
	placeholder = regexp.MustCompile(`\[[^\]]*\]|<[^>]*>|--\S+( \[[^\]]*\]| <[^>]*>| [A-Z]+)?|\S+`)
	coinName    = regexp.MustCompile(`(?i)\b(amount|coins?|deposit)\b`)
	numberName  = regexp.MustCompile(`(?i)^\W*(id|proposal-id|sequence|number|days|seconds|(\w+-)?height|delivery|receipt|withdrawal-delay|report-interval|end_time)\W*$`)
	accountName = regexp.MustCompile(`(?i)^\W*(to_address.*|address|.*-addr|recipient|grantee|granter|owner|account)\W*$`)
	stakerName  = regexp.MustCompile(`(?i)^\W*((src-|dst-)?validator(-addr)?|val_addr)\W*$`)
	coinFlag    = regexp.MustCompile(`(^|-)(amount|fees?|deposit|limit|value|cap)$`)
	// leadingZeros would make a number octal.
	leadingZeros = regexp.MustCompile(`^0+(\d+([a-zA-Z][\w/:.-]{2,})?)$`)
)

// placeholders returns the names of a command's arguments.
func placeholders(cmd *cobra.Command) (names []string) {
	for _, name := range placeholder.FindAllString(cmd.Use, -1)[1:] {
		if !strings.HasPrefix(name, "-") && name != "[flags]" {
			names = append(names, name)
		}
	}
	return names
}

// refuseStrayWords bounds the arguments of a command that would pass over them, such as the rest of a text without quotes.
func refuseStrayWords(cmd *cobra.Command) {
	if cmd.Args == nil && !cmd.HasSubCommands() && !cmd.DisableFlagParsing && !strings.Contains(cmd.Use, "...") {
		cmd.Args = cobra.MaximumNArgs(len(placeholders(cmd)))
	}
}

// readExactly keeps a command from dropping or changing what was typed, and lets a key's name stand for an address.
func readExactly(cmd *cobra.Command) {
	names := placeholders(cmd)
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if kind := strings.TrimPrefix(flag.Value.Type(), "u"); kind == "int" || kind == "int32" || kind == "int64" || flag.Name == "min-self-delegation" {
			flag.Value = decimal{flag.Value}
		}
	})
	before(cmd, func(cmd *cobra.Command, args []string) (err error) {
		for i := range args {
			if args[i], err = readArgument(cmd, nameOf(names, i, len(args)), args[i]); err != nil {
				return err
			}
		}
		cmd.Flags().Visit(func(flag *pflag.Flag) {
			if err == nil {
				err = checkFlag(flag)
			}
		})
		return err
	})
}

// nameOf returns the name of one of count arguments. Those beyond the names belong to the one that repeats.
func nameOf(names []string, i, count int) string {
	for at, name := range names {
		if strings.Contains(name, "...") && i > at {
			i = max(at, i-max(count-len(names), 0))
			break
		}
	}
	if i >= len(names) {
		return ""
	}
	return names[i]
}

func readArgument(cmd *cobra.Command, name, text string) (string, error) {
	switch {
	case coinName.MatchString(name):
		return leadingZeros.ReplaceAllString(text, "$1"), cli.CheckWhole(text)
	case numberName.MatchString(name):
		return leadingZeros.ReplaceAllString(text, "$1"), nil
	case stakerName.MatchString(name), accountName.MatchString(name):
		if _, err := sdk.AccAddressFromBech32(text); err == nil || strings.HasPrefix(text, sdk.GetConfig().GetBech32ValidatorAddrPrefix()) {
			return text, nil
		}
		switch account := cli.AccountOf(client.GetClientContextFromCmd(cmd), text); {
		case account == nil:
		case stakerName.MatchString(name):
			return sdk.ValAddress(account).String(), nil
		default:
			return account.String(), nil
		}
	}
	return text, nil
}

func checkFlag(flag *pflag.Flag) error {
	value := flag.Value.String()
	if flag.Name == flags.FlagOutput && strings.Contains(flag.Usage, flags.OutputFormatJSON) {
		if err := new(cli.Format).Set(value); err != nil {
			return fmt.Errorf("--output %.40q: %w", value, err)
		}
	}
	if err := cli.CheckWhole(value); err != nil && coinFlag.MatchString(flag.Name) {
		return fmt.Errorf("--%s: %w", flag.Name, err)
	}
	return nil
}

// decimal is a flag that reads 010 as ten.
type decimal struct{ pflag.Value }

func (d decimal) Set(text string) error {
	return d.Value.Set(leadingZeros.ReplaceAllString(text, "$1"))
}
