package chainnode

import (
	"runtime"
	"sync"

	cmtdb "github.com/cometbft/cometbft-db"
	cmtconfig "github.com/cometbft/cometbft/config"
)

// cometDBs opens each of CometBFT's databases once, and closes them together.
// CometBFT itself never closes its index, nor anything after a failed start.
type cometDBs struct {
	config *cmtconfig.Config
	opened map[string]cmtdb.DB
	// closing keeps close from meeting a borrower's read.
	closing sync.RWMutex
	closed  bool
}

func (d *cometDBs) open(name string) (cmtdb.DB, error) {
	if d.opened[name] == nil {
		db, err := d.create(name)
		if err != nil {
			return nil, err
		}
		if d.opened == nil {
			d.opened = map[string]cmtdb.DB{}
		}
		d.opened[name] = db
	}
	return borrowedDB{d.opened[name], d}, nil
}

func (d *cometDBs) create(name string) (cmtdb.DB, error) {
	if name != "tx_index" || d.config.DBBackend != string(cmtdb.GoLevelDBBackend) {
		return cmtconfig.DefaultDBProvider(&cmtconfig.DBContext{ID: name, Config: d.config})
	}
	return openIndex(name, d.config.DBDir())
}

func (d *cometDBs) close() {
	d.closing.Lock()
	defer d.closing.Unlock()
	for _, db := range d.opened {
		db.Close()
	}
	d.opened, d.closed = nil, true
}

// borrowedDB is a database that its user cannot close.
type borrowedDB struct {
	cmtdb.DB
	owner *cometDBs
}

func (borrowedDB) Close() error { return nil }

// Get ends the goroutine that calls it too late. CometBFT stops without waiting for those
// that serve its peers: an error makes them panic, and "not found" would be a false answer.
func (b borrowedDB) Get(key []byte) ([]byte, error) {
	b.owner.closing.RLock()
	defer b.owner.closing.RUnlock()
	if b.owner.closed {
		runtime.Goexit()
	}
	return b.DB.Get(key)
}
