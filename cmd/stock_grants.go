package cmd

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"
)

// grantTerms lists the flags that each kind of authorization reads. The SDK passes over the others.
var grantTerms = map[string][]string{
	"send":       {"spend-limit", "allow-list"},
	"generic":    {"msg-type"},
	"delegate":   stakeTerms,
	"unbond":     stakeTerms,
	"redelegate": stakeTerms,
}

var stakeTerms = []string{"spend-limit", "allowed-validators", "deny-validators"}

// mendAuthzGrant refuses a limit that the grant would not have.
func mendAuthzGrant(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, args []string) error {
		terms, known := grantTerms[args[1]]
		for _, name := range slices.Concat(grantTerms["send"], grantTerms["generic"], stakeTerms) {
			if known && cmd.Flags().Changed(name) && !slices.Contains(terms, name) {
				return fmt.Errorf("a %s grant would not keep to --%s; it takes only --%s and --expiration", args[1], name, strings.Join(terms, ", --"))
			}
		}
		return refuseEmpty(cmd, "spend-limit", "allow-list")
	})
}

// mendFeeGrant refuses a limit that the SDK would take for none.
func mendFeeGrant(cmd *cobra.Command) {
	before(cmd, func(cmd *cobra.Command, _ []string) error {
		if period, _ := cmd.Flags().GetInt64("period"); period < 0 || period > math.MaxInt64/int64(time.Second) {
			return errors.New("--period is a number of seconds, from 1 to 292 years' worth")
		}
		return refuseEmpty(cmd, "spend-limit", "expiration", "allowed-messages")
	})
}

func refuseEmpty(cmd *cobra.Command, limits ...string) error {
	for _, name := range limits {
		flag := cmd.Flag(name)
		if coins, err := sdk.ParseCoinsNormalized(strings.Trim(flag.Value.String(), "[]")); flag.Changed && err == nil && coins.IsZero() {
			return fmt.Errorf("an empty or zero --%s would set no limit at all; if you mean that, leave it out", name)
		}
	}
	return nil
}
