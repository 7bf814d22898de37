package testchain

import (
	"bytes"
	"encoding/json"
	"fmt"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
)

// Restart replaces the app by a new one on the same database, as a node's restart does.
func (c *Chain) Restart() error {
	chain, err := c.openApp(c.db)
	if err == nil {
		c.App = chain
	}
	return err
}

// Replay runs every block since genesis, or since the last ExportImport, on a
// second app that never sees CheckTx and restarts half way. It fails at the
// first block whose app hash or results differ.
func (c *Chain) Replay() error {
	db := dbm.NewMemDB()
	twin, err := c.openApp(db)
	if err != nil {
		return err
	}
	if _, err := twin.InitChain(c.initChain); err != nil {
		return err
	}
	for i, b := range c.history {
		response, err := c.execute(twin, b.request, b.change)
		if err != nil {
			return err
		}
		if !bytes.Equal(response.AppHash, b.appHash) {
			return fmt.Errorf("block %d of %s replays to app hash %X, not %X", b.request.Height, c.ID, response.AppHash, b.appHash)
		}
		if !bytes.Equal(cmttypes.NewResults(response.TxResults).Hash(), b.results) {
			return fmt.Errorf("block %d of %s replays to other codes, data or gas", b.request.Height, c.ID)
		}
		if i == len(c.history)/2 {
			if twin, err = c.openApp(db); err != nil {
				return err
			}
		}
	}
	return nil
}

// ExportImport exports genesis, validates it and carries on from it in a new
// app with an empty database. It fails unless each of Missive's own stores
// comes back byte for byte. Earlier heights can no longer be proven.
func (c *Chain) ExportImport() error {
	exported, err := c.App.Export()
	if err != nil {
		return err
	}
	var state map[string]json.RawMessage
	if err := json.Unmarshal(exported.AppState, &state); err != nil {
		return err
	}
	if err := c.App.Basics.ValidateGenesis(c.App.Codec, c.App.TxConfig, state); err != nil {
		return fmt.Errorf("the export of %s is invalid: %w", c.ID, err)
	}

	db := dbm.NewMemDB()
	fresh, err := c.openApp(db)
	if err != nil {
		return err
	}
	request := &abci.RequestInitChain{
		ChainId: c.ID, Time: c.Time(), InitialHeight: exported.Height,
		ConsensusParams: &exported.ConsensusParams, AppStateBytes: exported.AppState,
	}
	response, err := fresh.InitChain(request)
	if err != nil {
		return err
	}
	before, after := c.Ctx().MultiStore(), fresh.NewContextLegacy(false, cmtproto.Header{}).MultiStore()
	for _, name := range c.App.OwnModules() {
		if err := sameStore(before.GetKVStore(c.App.StoreKey(name)), after.GetKVStore(fresh.StoreKey(name))); err != nil {
			return fmt.Errorf("the %s store of %s: %w", name, c.ID, err)
		}
	}
	return c.begin(fresh, db, request, response)
}

func sameStore(before, after storetypes.KVStore) error {
	if key := firstDifference(before, after); key != nil {
		return fmt.Errorf("key %q was %x and is imported as %x", key, before.Get(key), after.Get(key))
	}
	if key := firstDifference(after, before); key != nil {
		return fmt.Errorf("the import adds key %q", key)
	}
	return nil
}

// firstDifference returns the first key of a that b lacks or maps to another value.
func firstDifference(a, b storetypes.KVStore) []byte {
	iterator := a.Iterator(nil, nil)
	defer iterator.Close()
	for ; iterator.Valid(); iterator.Next() {
		if !b.Has(iterator.Key()) || !bytes.Equal(iterator.Value(), b.Get(iterator.Key())) {
			return bytes.Clone(iterator.Key())
		}
	}
	return nil
}
