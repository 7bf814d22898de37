package chaindb

import (
	"errors"
	"sort"

	"cosmossdk.io/store/iavl"
	"cosmossdk.io/store/rootmulti"
	"github.com/cockroachdb/pebble"
)

// Pruner removes the oldest heights of the state, each whole or not at all. The
// SDK's does not, stalls for good once snapshots are turned on, and keeps a
// record of every height. It runs between commits, on a multistore that has
// pruning off and IAVL's synchronous pruning on.
type Pruner struct {
	db   *DB
	root *rootmulti.Store
	// oldest is the lowest height that is left, or 0 until that is looked up.
	oldest int64
}

// NewPruner returns the pruner of a multistore that was made on db.
func (db *DB) NewPruner(root *rootmulti.Store) *Pruner { return &Pruner{db: db, root: root} }

// Step removes the oldest height unless that is above limit or the last, and reports whether it did.
func (p *Pruner) Step(limit int64) (pruned bool, err error) {
	if limit <= 0 || limit < p.oldest {
		return false, nil
	}
	latest := p.db.Height()
	if p.oldest == 0 {
		oldest := 1 + sort.Search(int(latest), func(i int) bool {
			has, failure := p.db.Has(commitInfoKey(int64(i + 1)))
			err = errors.Join(err, failure)
			return has
		})
		if err != nil {
			return false, err
		}
		p.oldest = int64(oldest)
	}
	if p.oldest > min(limit, latest-1) {
		return false, nil
	}
	// A stop may undo the step, but Pebble never keeps a later write without it.
	err = p.db.atomically(pebble.NoSync, func() error {
		for name, key := range p.root.StoreKeysByName() {
			tree, ok := p.root.GetCommitKVStore(key).(*iavl.Store)
			if !ok || !tree.VersionExists(p.oldest) {
				continue
			}
			// The other trees have forgotten the height by now, so their writes must be kept.
			if err := tree.DeleteVersionsTo(p.oldest); err != nil {
				p.db.log.Error("pruning the state", "store", name, "height", p.oldest, "err", err)
			}
		}
		return p.db.Delete(commitInfoKey(p.oldest))
	})
	if err != nil {
		return false, err
	}
	p.oldest++
	return true, nil
}
