package app_test

import (
	"compress/gzip"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"cosmossdk.io/log"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/jsondiff"
)

// The fixtures are exports of the default network's chains after every demo,
// with a transfer in flight. They pin the format: never write them again.
func TestReleasedExportsStillOpen(t *testing.T) {
	fixtures, err := filepath.Glob("testdata/*.json.gz")
	require.NoError(t, err)
	require.NotEmpty(t, fixtures)
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			genesis := readGenesis(t, fixture)
			chain, err := app.New(log.NewNopLogger(), dbm.NewMemDB(),
				app.Options{BaseApp: []func(*baseapp.BaseApp){baseapp.SetChainID(genesis.ChainID)}})
			require.NoError(t, err)
			require.NoError(t, chain.LoadLatestVersion())

			var want map[string]json.RawMessage
			require.NoError(t, json.Unmarshal(genesis.AppState, &want))
			require.NoError(t, chain.Basics.ValidateGenesis(chain.Codec, chain.TxConfig, want))
			params := genesis.Consensus.Params.ToProto()
			_, err = chain.InitChain(&abci.RequestInitChain{
				ChainId: genesis.ChainID, Time: genesis.GenesisTime, InitialHeight: genesis.InitialHeight,
				ConsensusParams: &params, AppStateBytes: genesis.AppState,
			})
			require.NoError(t, err)

			ctx := chain.NewContextLegacy(false, cmtproto.Header{ChainID: genesis.ChainID, Height: genesis.InitialHeight})
			got, err := chain.Modules.ExportGenesisForModules(ctx, chain.Codec, chain.OwnModules())
			require.NoError(t, err)
			for _, name := range chain.OwnModules() {
				if want[name] == nil { // The module is newer than the export.
					want[name] = []byte("{}")
				}
				changes, err := jsondiff.Changes(want[name], got[name])
				require.NoError(t, err)
				for _, change := range changes {
					if slices.Contains(varying, name+change.Path) {
						require.Nil(t, change.Before, change.Path)
						continue
					}
					require.Equal(t, filledIn(genesis.ChainID)[name+change.Path], change, name)
				}
			}
			queues, err := chain.QueueKeeper.ExportGenesis(ctx)
			require.NoError(t, err)
			require.EqualValues(t, genesis.InitialHeight, queues.ExportedAt.RevisionHeight)
			for _, g := range queues.Connections {
				require.Equal(t, g.Connection.OutNext, g.Connection.VersionSince)
			}
			regulated, err := chain.OIPKeeper.ExportGenesis(ctx)
			require.NoError(t, err)
			require.Equal(t, regulated.History[len(regulated.History)-1].Time.UnixMilli(), regulated.Regulations[0].LastChange("").UnixMilli())
			_, err = chain.FinalizeBlock(&abci.RequestFinalizeBlock{Height: genesis.InitialHeight, Time: genesis.GenesisTime})
			require.NoError(t, err)
		})
	}
}

// varying are added fields whose values vary, and are checked apart.
var varying = []string{"queue.exported_at", "queue.connections[].connection.version_since", "oip.regulations[].changed_at"}

// filledIn is all that an import adds to a released export, beyond fields that are zero.
func filledIn(chainID string) map[string]jsondiff.Change {
	ledger := func(denom, owed, minted string) any {
		return map[string]any{"denom": denom, "owed": owed, "minted": minted, "breach": ""}
	}
	ledgers := map[string][]any{
		"east-1": {ledger("uplay", "0", "0"), ledger("uwink", "7", "-70")},
		"hub-1":  {ledger("uwink", "0", "20")},
	}
	return map[string]jsondiff.Change{
		"credit.ledgers":                         {Path: ".ledgers", After: ledgers[chainID]},
		"queue.exported_name":                    {Path: ".exported_name", After: chainID},
		"queue.connections[].connection.version": {Path: ".connections[].connection.version", After: json.Number("2")},
	}
}

func readGenesis(t *testing.T, path string) (genesis genutiltypes.AppGenesis) {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	text, err := gzip.NewReader(file)
	require.NoError(t, err)
	require.NoError(t, json.NewDecoder(text).Decode(&genesis))
	return genesis
}
