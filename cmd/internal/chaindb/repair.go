package chaindb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"cosmossdk.io/log"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	"cosmossdk.io/store/wrapper"
	"github.com/cockroachdb/pebble"
	dbm "github.com/cosmos/cosmos-db"
	gogotypes "github.com/cosmos/gogoproto/types"
	"github.com/cosmos/iavl"
)

// The layout of the SDK's multistore, and within each store that of IAVL.
const (
	storesPrefix = "s/k:"
	nodePrefix   = "s" // followed by the height that wrote the node
	indexPrefix  = "f" // the latest value of each key
	indexHeight  = "mstorage_version"
	// staleIndex makes IAVL build the index again: it names no height that exists.
	staleIndex = "1.1.0-0"
)

var (
	latestKey = []byte("s/latest")
	// wholeKey has the value of latestKey if Commit wrote that height, and so nothing beyond it.
	wholeKey = []byte("missive/whole")
)

func commitInfoKey(height int64) []byte { return fmt.Appendf(nil, "s/%d", height) }

// Height returns the last height that was committed, or 0.
func (db *DB) Height() int64 { return rootmulti.GetLatestVersion(db) }

// Hash returns the app hash after a height. It fails unless that height's state is there.
func (db *DB) Hash(height int64) ([]byte, error) {
	info, err := db.load(height, func(string) bool { return false })
	if err != nil {
		return nil, err
	}
	return info.Hash(), nil
}

// load loads each store at a height and checks its root. IAVL brings up to date the indexes of those chosen.
func (db *DB) load(height int64, indexed func(store string) bool) (*storetypes.CommitInfo, error) {
	encoded, err := db.Get(commitInfoKey(height))
	if err != nil {
		return nil, err
	}
	if encoded == nil || height > db.Height() {
		return nil, fmt.Errorf("this node has no state of height %d", height)
	}
	info := new(storetypes.CommitInfo)
	if err := info.Unmarshal(encoded); err != nil {
		return nil, err
	}
	for _, store := range info.StoreInfos {
		if len(store.CommitId.Hash) == 0 {
			continue // It lives in memory.
		}
		nodes := wrapper.NewDBWrapper(dbm.NewPrefixDB(db, []byte(storesPrefix+store.Name+"/")))
		tree := iavl.NewMutableTree(nodes, 0, !indexed(store.Name), log.NewNopLogger())
		if _, err := tree.LoadVersion(height); err != nil {
			return nil, fmt.Errorf("this node has no state of height %d: store %s: %w", height, store.Name, err)
		}
		if !bytes.Equal(tree.Hash(), store.CommitId.Hash) {
			return nil, fmt.Errorf("store %s is damaged at height %d", store.Name, height)
		}
	}
	return info, nil
}

// Clear removes everything.
func (db *DB) Clear() error {
	writes := new(pebble.Batch)
	if err := writes.DeleteRange([]byte{0}, []byte{0xff}, nil); err != nil {
		return err
	}
	return db.apply(writes, pebble.Sync)
}

// Rewind drops every height above the given one. It changes nothing unless that one is there.
func (db *DB) Rewind(height int64) error {
	if _, err := db.Hash(height); err != nil {
		return err
	}
	latest, err := gogotypes.StdInt64Marshal(height)
	if err != nil {
		return err
	}
	// The rest is a repair, which the next Open would finish.
	err = db.update(pebble.Sync, func(b *batch) error { return errors.Join(b.Set(latestKey, latest), b.Delete(wholeKey)) })
	if err != nil {
		return err
	}
	return db.repair()
}

// repair removes what lies beyond the last committed height: part of a snapshot,
// or of a block that version 1 was saving. IAVL changes its index first and in
// place, which leaves no sign, so after version 1 the index is always built again.
func (db *DB) repair() error {
	latest, err := db.Get(latestKey)
	if err != nil {
		return err
	}
	if latest == nil {
		if stores, err := db.stores(); err != nil || len(stores) == 0 {
			return err
		}
		return db.Clear()
	}
	if whole, err := db.Get(wholeKey); err != nil || bytes.Equal(whole, latest) {
		return err
	}

	height := db.Height()
	db.log.Info("checking the state and indexing it again", "height", height)
	stores, err := db.stores()
	if err != nil {
		return err
	}
	writes, indexed := new(pebble.Batch), map[string]bool{}
	for _, name := range stores {
		key := func(suffix string) []byte { return []byte(storesPrefix + name + "/" + suffix) }
		// Without the key, a first index may have been begun, which IAVL itself starts again.
		if indexed[name], err = db.Has(key(indexHeight)); indexed[name] {
			err = writes.Set(key(indexHeight), []byte(staleIndex), nil)
		}
		err = errors.Join(err,
			writes.DeleteRange(binary.BigEndian.AppendUint64(key(nodePrefix), uint64(height+1)), storetypes.PrefixEndBytes(key(nodePrefix)), nil),
			writes.DeleteRange(key(indexPrefix), storetypes.PrefixEndBytes(key(indexPrefix)), nil))
		if err != nil {
			return err
		}
	}
	if err := db.apply(writes, pebble.Sync); err != nil {
		return err
	}
	if _, err := db.load(height, func(store string) bool { return indexed[store] }); err != nil {
		return fmt.Errorf("%w; restore a backup, or sync afresh after `missived comet reset-state`", err)
	}
	return nil
}

// stores names every store that has a key, whether or not a committed height has the store.
func (db *DB) stores() (names []string, _ error) {
	for start := []byte(storesPrefix); ; {
		it, err := db.Iterator(start, storetypes.PrefixEndBytes([]byte(storesPrefix)))
		if err != nil {
			return nil, err
		}
		if !it.Valid() {
			return names, it.Close()
		}
		name, _, _ := strings.Cut(string(it.Key()[len(storesPrefix):]), "/")
		names, start = append(names, name), storetypes.PrefixEndBytes([]byte(storesPrefix+name+"/"))
		if err := it.Close(); err != nil {
			return nil, err
		}
	}
}
