package chainnode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/cosmos/cosmos-sdk/client/flags"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/services/service"
)

// restartable makes the SDK's export command write a genesis that other chains
// can safely go on trusting.
//
// The first block takes the genesis time, and the SDK keeps the old one: that
// block could then accept a packet already refunded for being late. And the
// height after the last executed block may have a signed header, as it always
// does after --halt-height: a second header there is evidence of a fork.
func restartable(cmd *cobra.Command) *cobra.Command {
	given := cmd.Flags().String("genesis-time", "", "when the chain starts again, such as 2030-01-02T15:04:05Z; not in the past (default now)")
	export := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		start := time.Now()
		if *given != "" {
			if start, err = time.Parse(time.RFC3339, *given); err != nil {
				return fmt.Errorf("--genesis-time %q is not a time such as 2030-01-02T15:04:05Z", *given)
			}
			if start.Before(time.Now()) {
				return fmt.Errorf("--genesis-time %s is in the past; the first block could accept a packet that was already refunded", *given)
			}
		}
		file, out := cmd.Flag(flags.FlagOutputDocument).Value.String(), cmd.OutOrStdout()
		if err := cmd.Flags().Set(flags.FlagOutputDocument, ""); err != nil {
			return err
		}
		var exported bytes.Buffer
		cmd.SetOut(&exported)
		if err := export(cmd, args); err != nil {
			return err
		}
		var genesis genutiltypes.AppGenesis
		if err := json.Unmarshal(exported.Bytes(), &genesis); err != nil {
			return err
		}
		genesis.GenesisTime = start.UTC()
		genesis.InitialHeight++
		document, err := json.Marshal(&genesis)
		if err != nil {
			return err
		}
		if file != "" {
			return service.WriteFile(file, document, 0o644)
		}
		_, err = fmt.Fprintf(out, "%s\n", document)
		return err
	}
	return cmd
}
