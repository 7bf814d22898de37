package cli

import (
	"fmt"
	"regexp"
	"strings"
)

// fraction matches a coin with decimals, and gives those.
var fraction = regexp.MustCompile(`^\d*\.(\d+)\s*[a-zA-Z][\w/:.-]{2,}$`)

// notDecimal matches 1e6umsv and 0x10umsv, which the SDK reads as 1 of "e6umsv" and none of "x10umsv".
var notDecimal = regexp.MustCompile(`^(\d+[eE]\+?\d+u[a-z]+|0[xX]\d\w*)$`)

// CheckWhole refuses a list of coins of which the SDK would drop a fraction. It
// also refuses 2.000umsv, which is two to some and two thousand to others.
func CheckWhole(coins string) error {
	for coin := range strings.SplitSeq(coins, ",") {
		match := fraction.FindStringSubmatch(strings.TrimSpace(coin))
		if notDecimal.MatchString(strings.TrimSpace(coin)) || match != nil && (match[1] == "000" || strings.Trim(match[1], "0") != "") {
			return fmt.Errorf("%.100q is not a whole amount: count in the smallest unit, in plain digits, such as 2750000umsv", coin)
		}
	}
	return nil
}
