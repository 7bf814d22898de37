package chainnode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtnode "github.com/cometbft/cometbft/node"
	cmttypes "github.com/cometbft/cometbft/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/missive-zone/missive/internal/ballast"
	"github.com/missive-zone/missive/pkg/rawjson"
)

// CometBFT keeps its genesis in memory, five times over, for as long as it runs. So
// it is given a note in place of a large state, which is stored apart.
const (
	// maxGenesisBytes is also the most that CometBFT's /genesis returns, and the size of a chunk.
	maxGenesisBytes = 16 << 20
	stateKey        = "app_state"
	stateNote       = `"stored apart for its size"`
)

// takeState returns a genesis with the note for its state, and that state.
func takeState(document []byte) (rest, state []byte, err error) {
	fields, err := rawjson.Fields(document)
	if err != nil {
		return nil, nil, err
	}
	state, fields[stateKey] = fields[stateKey], json.RawMessage(stateNote)
	return bytes.Join(rawjson.Object(fields), nil), state, nil
}

// readGenesis reads a genesis in the SDK's form or in CometBFT's, with no copy of its state.
func readGenesis(path string) (*genutiltypes.AppGenesis, error) {
	document, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	rest, state, err := takeState(document)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	genesis, err := genutiltypes.AppGenesisFromReader(bytes.NewReader(rest))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	genesis.AppState = state
	return genesis, nil
}

// genesisProvider gives CometBFT a home's genesis, at the first start.
func genesisProvider(config *cmtconfig.Config, state storedState) cmtnode.GenesisDocProvider {
	return func() (*cmttypes.GenesisDoc, error) {
		genesis, err := readGenesis(config.GenesisFile())
		if err != nil {
			return nil, err
		}
		if len(genesis.AppState) > maxGenesisBytes {
			defer collectEagerly()()
			if err := state.save(genesis.AppState); err != nil {
				return nil, err
			}
			genesis.AppState = json.RawMessage(stateNote)
		}
		if genesis.Consensus == nil {
			return nil, fmt.Errorf("%s has no consensus settings", config.GenesisFile())
		}
		return genesis.ToGenesisDoc()
	}
}

// shrinkStoredGenesis puts the note into a large genesis that version 1 stored whole.
func shrinkStoredGenesis(stored storedState) error {
	key := []byte("genesisDoc")
	document, err := stored.db.Get(key)
	if err != nil || len(document) <= maxGenesisBytes {
		return err
	}
	rest, state, err := takeState(document)
	if err != nil || len(state) <= maxGenesisBytes {
		return err
	}
	defer collectEagerly()()
	if err := stored.save(state); err != nil {
		return err
	}
	return stored.db.SetSync(key, rest)
}

// InitChain imports the genesis.
func (a *runningApp) InitChain(req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	if string(req.AppStateBytes) != stateNote || a.genesisState.db == nil {
		return a.initChain(req)
	}
	defer collectEagerly()()
	size, err := a.genesisState.size()
	if err != nil {
		return nil, err
	}
	whole := *req
	if whole.AppStateBytes, err = a.genesisState.appendTo(nil, 0, size); err != nil {
		return nil, err
	}
	return a.initChain(&whole)
}

func (a *runningApp) initChain(req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	a.transfers.Begin(req)
	return a.App.InitChain(req)
}

// collectEagerly keeps garbage to a tenth of the heap, while that holds a whole state.
func collectEagerly() (restore func()) {
	if ballast.Overridden() {
		return func() {}
	}
	runtime.GC()
	usual := debug.SetGCPercent(10)
	return func() {
		runtime.GC() // so that the next goal is twice what is left, and not twice the peak
		debug.SetGCPercent(usual)
	}
}
