package cmd

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// nodeSpellings all name the RPC URL of a chain's node.
var nodeSpellings = []string{flags.FlagNode, "rpc", "chain-rpc"}

// addFlagAliases lets the commands under cmd take every spelling of a flag that
// they have in one. Help shows only the one that a command declares.
func addFlagAliases(cmd *cobra.Command) {
	aliasNode(cmd)
	aliasOutput(cmd)
	for _, child := range cmd.Commands() {
		addFlagAliases(child)
	}
}

func aliasNode(cmd *cobra.Command) {
	declared := slices.DeleteFunc(slices.Clone(nodeSpellings), func(name string) bool { return cmd.Flag(name) == nil })
	if len(declared) != 1 {
		return
	}
	normalize := cmd.Flags().GetNormalizeFunc()
	cmd.Flags().SetNormalizeFunc(func(set *pflag.FlagSet, name string) pflag.NormalizedName {
		if slices.Contains(nodeSpellings, name) {
			name = declared[0]
		}
		return normalize(set, name)
	})
}

// aliasOutput adds --json, and -o where the SDK left it out.
func aliasOutput(cmd *cobra.Command) {
	output := cmd.Flag(flags.FlagOutput)
	if output == nil || !strings.Contains(output.Usage, flags.OutputFormatJSON) { // One names a file.
		return
	}
	choose := func(format string) error {
		output.Changed = true
		return output.Value.Set(format)
	}
	set := cmd.Flags()
	if cmd.Flag("json") == nil {
		set.BoolFunc("json", "", func(value string) error {
			on, err := strconv.ParseBool(value)
			if !on {
				return err
			}
			return choose(flags.OutputFormatJSON)
		})
		set.Lookup("json").Hidden = true
	}
	if output.Shorthand == "" && set.ShorthandLookup("o") == nil {
		set.FuncP("o", "o", "", choose)
		set.Lookup("o").Hidden = true
	}
}
