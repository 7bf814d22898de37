package chainnode

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"runtime"
	"time"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/version"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chaindb"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/service"
)

// exportCmd is the SDK's export, for a genesis that other chains can safely go on trusting.
//
// The first block takes the genesis time, and the SDK keeps the old one: that
// block could then accept a packet already refunded for being late. And the
// height after the last executed block may have a signed header, as it always
// does after --halt-height: a second header there is evidence of a fork.
func (b builder) exportCmd() *cobra.Command {
	cmd := server.ExportCmd(nil, cli.DefaultHome())
	given := cmd.Flags().String("genesis-time", "", "when the chain starts again, such as 2030-01-02T15:04:05Z; not in the past (default now)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		start := time.Now()
		if *given != "" {
			if start, err = time.Parse(time.RFC3339, *given); err != nil {
				return fmt.Errorf("--genesis-time %q is not a time such as 2030-01-02T15:04:05Z", *given)
			}
			if start.Before(time.Now()) {
				return fmt.Errorf("--genesis-time %s is in the past; the first block could accept a packet that was already refunded", *given)
			}
		}
		zero, zeroErr := cmd.Flags().GetBool(server.FlagForZeroHeight)
		height, heightErr := cmd.Flags().GetInt64(server.FlagHeight)
		modules, modulesErr := cmd.Flags().GetStringSlice(server.FlagModulesToExport)
		if err := errors.Join(zeroErr, heightErr, modulesErr); err != nil {
			return err
		}
		if zero {
			return errors.New("--for-zero-height would break other chains' light clients and " +
				"packet deadlines, which refer to this chain's heights; export without it")
		}
		home := server.GetServerContextFromCmd(cmd)
		genesis, err := readGenesis(home.Config.GenesisFile())
		if err != nil {
			return err
		}
		genesis.AppState = nil
		defer collectEagerly()()
		err = b.withApp(home, height, func(chain *app.App, db *chaindb.DB) error {
			if db.Height() == 0 {
				return errors.New("this node has no state to export")
			}
			exported, err := chain.Export(modules...)
			if err != nil {
				return fmt.Errorf("error exporting state: %w", err)
			}
			genesis.AppState, genesis.InitialHeight = exported.AppState, exported.Height+1
			genesis.Consensus = genutiltypes.NewConsensusGenesis(exported.ConsensusParams, exported.Validators)
			return nil
		})
		if err != nil {
			return err
		}
		genesis.AppName, genesis.AppVersion, genesis.GenesisTime = version.AppName, version.Version, start.UTC()
		document, err := encodeGenesis(*genesis)
		if err != nil {
			return err
		}
		if file := cmd.Flag(flags.FlagOutputDocument).Value.String(); file != "" {
			runtime.GC() // The modules' own texts make room for the file's.
			return service.WriteFile(file, bytes.Join(document, nil), 0o644)
		}
		pieces := net.Buffers(append(document, []byte{'\n'}))
		_, err = pieces.WriteTo(cmd.OutOrStdout())
		return err
	}
	return cmd
}

// encodeGenesis returns a genesis in pieces, of which the last but one is its state.
// That stays last so that a reader finds the chain's id without going through it.
func encodeGenesis(genesis genutiltypes.AppGenesis) ([][]byte, error) {
	state := genesis.AppState
	genesis.AppState = nil
	head, err := json.Marshal(&genesis)
	if err != nil {
		return nil, err
	}
	return [][]byte{head[:len(head)-1], []byte(`,"` + stateKey + `":`), state, {'}'}}, nil
}
