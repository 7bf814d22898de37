package cmd

import (
	"encoding/base64"
	"fmt"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
)

// cometRows is the most that CometBFT gives in one page.
const cometRows = 100

// keepToPages mends the paging of handwritten lists.
func keepToPages(cmd *cobra.Command) {
	switch key := cmd.Flag(flags.FlagPageKey); {
	case key != nil && cmd.Flag(flags.FlagOffset) != nil:
		// These print next_key in base64, and would send that text as the key.
		before(cmd, func(*cobra.Command, []string) error {
			raw, err := base64.StdEncoding.DecodeString(key.Value.String())
			if err != nil {
				return nil //nolint:nilerr // It is the key itself.
			}
			return key.Value.Set(string(raw))
		})
	case key == nil && cmd.Flag(flags.FlagPage) != nil && cmd.Flag(flags.FlagLimit) != nil:
		// These would number their pages by a limit that they do not get.
		before(cmd, func(cmd *cobra.Command, _ []string) error {
			limit, _ := cmd.Flags().GetInt(flags.FlagLimit)
			if limit <= cometRows {
				return nil
			}
			if page, _ := cmd.Flags().GetInt(flags.FlagPage); page > 1 {
				return fmt.Errorf("--limit is at most %d for this list", cometRows)
			}
			cmd.PrintErrf("A page of this list has at most %d rows. For more, give --limit %[1]d --page 2.\n", cometRows)
			return cmd.Flags().Set(flags.FlagLimit, strconv.Itoa(cometRows))
		})
	}
}
