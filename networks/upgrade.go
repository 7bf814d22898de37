package networks

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"cosmossdk.io/store/rootmulti"
	dbm "github.com/cosmos/cosmos-db"
)

// applicationDB is the database whose height says where a validator stands.
const applicationDB = "application"

// upgradeFolder readies the chains of a folder of version 1 to upgrade in their
// next block. No validator starts until every one is ready, so whatever a kill
// has left half done is simply done again.
func (n *localnet) upgradeFolder() error {
	if n.state.Version == folderVersion && !n.state.Upgrading {
		return nil
	}
	if n.app.UpgradeAt == nil {
		return fmt.Errorf("the network in %s is of version 1, and this program cannot upgrade it; start it once with missived", n.dir)
	}
	heights := map[string][]int64{}
	for _, spec := range n.topology.Chains {
		for _, v := range n.chain(spec.ID).Validators {
			height, err := storedHeight(v.Home)
			if err != nil {
				return fmt.Errorf("reading the height of the validator in %s, which must not be running: %w", v.Home, err)
			}
			heights[spec.ID] = append(heights[spec.ID], height)
		}
	}
	// From here on, a missived of version 1 refuses the folder.
	if err := n.updateState(func(s *state) { s.Version, s.Upgrading = folderVersion, true }); err != nil {
		return err
	}
	for _, spec := range n.topology.Chains {
		if err := n.upgradeChain(n.chain(spec.ID), heights[spec.ID]); err != nil {
			return fmt.Errorf("upgrading %s: %w", spec.ID, err)
		}
	}
	return n.updateState(func(s *state) { s.Upgrading = false })
}

// upgradeChain brings every validator level with the one that got furthest. The
// others cannot catch up by themselves: this binary would give their missing
// blocks other results.
func (n *localnet) upgradeChain(c ChainInfo, heights []int64) error {
	top := slices.Max(heights)
	if top == 0 {
		return nil // Its genesis will count as upgraded.
	}
	n.printf("Upgrading %s at height %d\n", c.ID, top+1)
	leader := c.Validators[slices.Index(heights, top)].Home
	for i, v := range c.Validators {
		if heights[i] < top {
			if err := copyChainData(filepath.Join(leader, "data"), filepath.Join(v.Home, "data")); err != nil {
				return err
			}
		}
		if err := n.app.UpgradeAt(v.Home, top+1); err != nil {
			return err
		}
	}
	return nil
}

// storedHeight returns the last height that the application in home committed.
func storedHeight(home string) (height int64, err error) {
	data := filepath.Join(home, "data")
	if _, err := os.Stat(filepath.Join(data, applicationDB+dbm.DBFileSuffix)); errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	db, err := dbm.NewDB(applicationDB, dbm.PebbleDBBackend, data)
	if err != nil {
		return 0, err
	}
	return rootmulti.GetLatestVersion(db), db.Close()
}

// copyChainData gives one validator another's databases. It keeps its own record
// of what it has signed, and its consensus log. The application's database goes
// first and comes back last, so a validator with half a copy stands at height 0.
func copyChainData(from, to string) error {
	application := applicationDB + dbm.DBFileSuffix
	scratch := filepath.Join(to, "upgrade.tmp")
	if err := errors.Join(os.RemoveAll(scratch), os.Mkdir(scratch, 0o700)); err != nil {
		return err
	}
	discard := func(name string) error {
		err := os.Rename(filepath.Join(to, name), filepath.Join(scratch, "old-"+name))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}
	if err := errors.Join(discard(application), syncPath(to)); err != nil {
		return err
	}
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	var names []string
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(name, dbm.DBFileSuffix) && name != application {
			names = append(names, name)
		}
	}
	for _, name := range append(names, application) {
		fresh := filepath.Join(scratch, name)
		if err := copyFolder(filepath.Join(from, name), fresh); err != nil {
			return err
		}
		if name != application {
			if err := discard(name); err != nil {
				return err
			}
		}
		if err := errors.Join(os.Rename(fresh, filepath.Join(to, name)), syncPath(to)); err != nil {
			return err
		}
	}
	return os.RemoveAll(scratch)
}

// copyFolder returns once the copy is on disk.
func copyFolder(from, to string) error {
	if err := os.CopyFS(to, os.DirFS(from)); err != nil {
		return err
	}
	return filepath.WalkDir(to, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return syncPath(path)
	})
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
