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
	"github.com/cosmos/cosmos-sdk/codec"

	"github.com/missive-zone/missive/app"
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
	fresh, start, err := c.reimport(c.ID, nil)
	if err != nil {
		return err
	}
	before, after := c.Ctx().MultiStore(), fresh.NewContextLegacy(false, cmtproto.Header{}).MultiStore()
	for _, name := range c.App.OwnModules() {
		if err := sameStore(before.GetKVStore(c.App.StoreKey(name)), after.GetKVStore(fresh.StoreKey(name))); err != nil {
			return fmt.Errorf("the %s store of %s: %w", name, c.ID, err)
		}
	}
	return start()
}

// ContinueAs carries on from an export under another chain id, with the same
// validators. edit, unless nil, changes the state first. A refused genesis changes nothing.
func (c *Chain) ContinueAs(id string, edit func(codec.Codec, map[string]json.RawMessage)) error {
	_, start, err := c.reimport(id, edit)
	if err != nil {
		return err
	}
	return start()
}

// reimport returns an app that has imported the chain's export, and the function that makes it the chain's.
func (c *Chain) reimport(id string, edit func(codec.Codec, map[string]json.RawMessage)) (fresh *app.App, start func() error, err error) {
	exported, err := c.App.Export()
	if err != nil {
		return nil, nil, err
	}
	var state map[string]json.RawMessage
	if err := json.Unmarshal(exported.AppState, &state); err != nil {
		return nil, nil, err
	}
	if edit != nil {
		edit(c.App.Codec, state)
	}
	if err := c.App.Basics.ValidateGenesis(c.App.Codec, c.App.TxConfig, state); err != nil {
		return nil, nil, fmt.Errorf("the export of %s is invalid: %w", c.ID, err)
	}
	request := &abci.RequestInitChain{ChainId: id, Time: c.Time(), InitialHeight: exported.Height, ConsensusParams: &exported.ConsensusParams}
	if request.AppStateBytes, err = json.Marshal(state); err != nil {
		return nil, nil, err
	}

	renamed, db := *c, dbm.NewMemDB()
	renamed.ID = id
	if fresh, err = renamed.openApp(db); err != nil {
		return nil, nil, err
	}
	defer func() {
		if cause := recover(); cause != nil { // A module can refuse a genesis in no other way.
			err = fmt.Errorf("importing the export of %s: %v", c.ID, cause)
		}
	}()
	response, err := fresh.InitChain(request)
	return fresh, func() error {
		c.ID = id
		return c.begin(fresh, db, request, response)
	}, err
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
