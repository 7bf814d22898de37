package networks

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"cosmossdk.io/store/rootmulti"
	cmtcfg "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/consensus"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/pelletier/go-toml/v2"

	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// applicationDB is the database whose height says where a validator stands.
const applicationDB = "application"

// upgradeFolder readies the chains of a folder of version 1 to upgrade in their
// next block. No validator starts until every one is ready, so whatever a kill
// has left half done is simply done again.
func (n *localnet) upgradeFolder() error {
	if !n.state.Upgrading {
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
	if err := n.claimFolder(); err != nil {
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
			if err := copyChainData(leader, v.Home, top); err != nil {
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

// cometFiles returns where the validator in home keeps CometBFT's databases and its consensus log.
func cometFiles(home string) (databases, log string, err error) {
	config := cmtcfg.DefaultConfig().SetRoot(home)
	var file struct {
		DBDir     string `toml:"db_dir"`
		Consensus struct {
			WALFile string `toml:"wal_file"`
		} `toml:"consensus"`
	}
	path := filepath.Join(home, "config", "config.toml")
	text, err := textfile.Read(path)
	if err != nil {
		return "", "", err
	}
	if err := toml.Unmarshal(text, &file); err != nil {
		return "", "", fmt.Errorf("%s: %w", path, err)
	}
	config.DBPath = cmp.Or(file.DBDir, config.DBPath)
	config.Consensus.WalPath = cmp.Or(file.Consensus.WALFile, config.Consensus.WalPath)
	return config.DBDir(), config.Consensus.WalFile(), nil
}

// copyChainData gives the validator in one home the databases of another, which
// stands at a height. It keeps its own record of what it has signed. The application's
// database goes first and comes back last, so a validator with half a copy stands at height 0.
func copyChainData(fromHome, toHome string, height int64) error {
	from, _, errFrom := cometFiles(fromHome)
	to, log, errTo := cometFiles(toHome)
	if err := errors.Join(errFrom, errTo); err != nil {
		return err
	}
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	application := applicationDB + dbm.DBFileSuffix
	ownState := filepath.Join(toHome, "data", application)
	if err := replaceFolder(ownState, ""); err != nil {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(name, dbm.DBFileSuffix) && name != application {
			if err := replaceFolder(filepath.Join(to, name), filepath.Join(from, name)); err != nil {
				return err
			}
		}
	}
	if err := beginConsensusLog(log, height); err != nil {
		return err
	}
	return replaceFolder(ownState, filepath.Join(fromHome, "data", application))
}

// beginConsensusLog starts a log that ends a height. Without that mark CometBFT does
// not replay the next one: a validator killed in it would neither repeat its votes
// nor be allowed to sign others, and the chain could stand still for good.
func beginConsensusLog(path string, height int64) error {
	var log bytes.Buffer
	mark := &consensus.TimedWALMessage{Time: time.Now(), Msg: consensus.EndHeightMessage{Height: height}}
	if err := errors.Join(consensus.NewWALEncoder(&log).Encode(mark), os.MkdirAll(filepath.Dir(path), 0o700)); err != nil {
		return err
	}
	return service.WriteFile(path, log.Bytes(), 0o600)
}

// replaceFolder puts a copy of source at path, or nothing if source is "".
// A kill leaves there the old folder, the new one or none, and never a part.
func replaceFolder(path, source string) error {
	scratch := filepath.Join(filepath.Dir(path), "upgrade.tmp")
	if err := errors.Join(os.RemoveAll(scratch), os.MkdirAll(scratch, 0o700)); err != nil {
		return err
	}
	if err := os.Rename(path, filepath.Join(scratch, "old")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if source != "" {
		fresh := filepath.Join(scratch, "new")
		if err := copyFolder(source, fresh); err != nil {
			return err
		}
		if err := os.Rename(fresh, path); err != nil {
			return err
		}
	}
	if err := syncPath(filepath.Dir(path)); err != nil {
		return err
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
