package networks

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/cosmos/go-bip39"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/services/service"
)

const (
	stateFile = "network.json"
	// earlierStateFile is where version 1 of missived keeps its state. In a folder
	// whose chains it cannot run, the file holds only a version that it refuses.
	earlierStateFile = "state.json"
)

// contentFolders are the launcher's own, beside state/.
var contentFolders = []string{"chains", "keys", "logs", "services"}

// state is what a network remembers from one start to the next.
type state struct {
	Version int `json:"version"`
	// Created is false until the keys and every genesis are written.
	Created bool `json:"created"`
	// Upgrading is true until the homes of a folder that version 1 made are ready for the upgrade.
	Upgrading bool `json:"upgrading,omitempty"`
	// Dir is where the folder was when its services' files were written.
	Dir       string            `json:"dir"`
	BasePort  int               `json:"base_port"`
	Ports     map[string]int    `json:"ports"` // offsets from BasePort, by listener
	Mnemonics map[string]string `json:"mnemonics"`
	Steps     []string          `json:"steps"` // finished setup steps
}

func statePath(dir, name string) string { return filepath.Join(dir, "state", name) }

func (n *localnet) updateState(edit func(*state)) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(&n.state)
	return writeJSON(statePath(n.dir, stateFile), n.state)
}

// readState reads the folder's state, whichever version of missived made it.
func (n *localnet) readState() error {
	err := readJSON(statePath(n.dir, earlierStateFile), &n.state)
	if err == nil {
		n.state.Upgrading = true
		return nil
	}
	if own := readJSON(statePath(n.dir, stateFile), &n.state); !errors.Is(own, fs.ErrNotExist) {
		return own
	}
	return err
}

// claimFolder saves the state, and from then on version 1 of missived refuses the folder.
func (n *localnet) claimFolder() error {
	if err := n.updateState(func(*state) {}); err != nil {
		return err
	}
	return writeJSON(statePath(n.dir, earlierStateFile), map[string]int{"version": 2})
}

// openFolder locks the folder and resumes the network in it, or creates one.
// It writes nothing until the options and the ports have passed their checks.
func (n *localnet) openFolder(opts Options) error {
	if _, err := os.Stat(statePath(n.dir, "lock")); err == nil {
		if err := n.lockFolder(); err != nil {
			return err
		}
	}
	err := n.readState()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		for _, name := range contentFolders {
			if _, err := os.Stat(filepath.Join(n.dir, name)); err == nil {
				return fmt.Errorf("%s has a %s folder but holds no local network; choose an empty folder", n.dir, name)
			}
		}
	case err != nil:
		return err
	case n.state.Created:
		return n.resume(opts)
	}
	return n.create(opts)
}

func (n *localnet) lockFolder() (err error) {
	if n.lock != nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Join(n.dir, "state"), 0o755); err != nil {
		return err
	}
	if n.lock, err = lockFile(statePath(n.dir, "lock")); errors.Is(err, errLocked) {
		return fmt.Errorf("a network is already running in %s; stop it, or choose another folder", n.dir)
	}
	return err
}

func (n *localnet) resume(opts Options) (err error) {
	if n.topology, err = LoadTopology(statePath(n.dir, "topology.toml")); err != nil {
		return err
	}
	if opts.BasePort != 0 && opts.BasePort != n.state.BasePort {
		return fmt.Errorf("the network in %s has base port %d, which its chains record; leave out --base-port, or choose an empty folder", n.dir, n.state.BasePort)
	}
	if opts.Topology != nil {
		// Nothing in the folder depends on the links, so they may change.
		n.topology.Links = opts.Topology.Links
		given, errGiven := service.Encode(opts.Topology)
		stored, errStored := service.Encode(n.topology)
		if err := errors.Join(errGiven, errStored); err != nil {
			return err
		}
		if !bytes.Equal(given, stored) {
			return fmt.Errorf("the network in %s has another topology, and only its links can change; leave out --topology, or choose an empty folder", n.dir)
		}
		if err := n.topology.Validate(); err != nil {
			return err
		}
	}
	maps.Copy(n.state.Ports, fixedPorts(n.topology))
	if err := cmp.Or(checkPorts(n.state.BasePort, n.state.Ports), n.checkGatewayOptions(), n.lockFolder(), n.readKeys()); err != nil {
		return err
	}
	if err := n.describeChains(); err != nil {
		return err
	}
	if err := n.upgradeFolder(); err != nil || opts.Topology == nil {
		return err
	}
	return service.Save(statePath(n.dir, "topology.toml"), n.topology)
}

func (n *localnet) create(opts Options) (err error) {
	if n.topology = opts.Topology; n.topology == nil {
		if n.topology, err = builtin("default"); err != nil {
			return err
		}
	}
	if err := n.topology.Validate(); err != nil {
		return err
	}
	n.state = state{
		Version:   formatVersion,
		Dir:       n.dir,
		BasePort:  cmp.Or(opts.BasePort, DefaultBasePort),
		Ports:     fixedPorts(n.topology),
		Mnemonics: map[string]string{},
	}
	if err := cmp.Or(checkPorts(n.state.BasePort, n.state.Ports), n.checkGatewayOptions()); err != nil {
		return err
	}
	if err := n.lockFolder(); err != nil {
		return err
	}
	if err := n.claimFolder(); err != nil {
		return err
	}
	// Anything here is from a creation that was interrupted before any block.
	for _, name := range contentFolders {
		if err := os.RemoveAll(filepath.Join(n.dir, name)); err != nil {
			return err
		}
	}
	for _, step := range []func() error{n.writeKeys, n.readKeys, n.describeChains, n.createChains} {
		if err := step(); err != nil {
			return err
		}
	}
	if err := service.Save(statePath(n.dir, "topology.toml"), n.topology); err != nil {
		return err
	}
	return n.updateState(func(s *state) { s.Created = true })
}

func (n *localnet) createChains() error {
	var homes errgroup.Group
	for _, spec := range n.topology.Chains {
		// Parts edit one genesis at a time, so they need no locks of their own.
		document, err := n.buildGenesis(spec)
		if err != nil {
			return errors.Join(fmt.Errorf("genesis of %s: %w", spec.ID, err), homes.Wait())
		}
		for i := range spec.Validators {
			homes.Go(func() error { return n.writeHome(spec, i, document) })
		}
	}
	return homes.Wait()
}

// allAccounts lists every key of the network: users, services and validators.
func (n *localnet) allAccounts() []string {
	names := slices.Concat(n.topology.users(), n.topology.serviceAccounts())
	for _, c := range n.topology.Chains {
		for i := range c.Validators {
			names = append(names, validatorName(c.ID, i))
		}
	}
	return names
}

func (n *localnet) writeKeys() error {
	for _, name := range n.allAccounts() {
		key, err := service.NewKey()
		if err != nil {
			return err
		}
		if slices.Contains(n.topology.users(), name) {
			// The random bytes become the mnemonic's entropy instead.
			if n.state.Mnemonics[name], err = bip39.NewMnemonic(key); err != nil {
				return err
			}
			if key, err = service.ParseKey(n.state.Mnemonics[name]); err != nil {
				return err
			}
		}
		if err := service.WriteKey(n.keyFile(name), key); err != nil {
			return err
		}
	}
	return nil
}

func (n *localnet) readKeys() error {
	for _, name := range n.allAccounts() {
		key, err := service.ReadKey(n.keyFile(name))
		if err != nil {
			return err
		}
		n.keys[name] = &secp256k1.PrivKey{Key: key}
	}
	return nil
}
