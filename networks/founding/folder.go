package founding

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const cardFile = "founder.json"

// Folder is a founder's installed part of a network.
type Folder struct {
	// Dir is an absolute path.
	Dir    string
	Launch *Launch

	app  App
	self Founder
}

// Process is one program that a founder runs.
type Process struct {
	// Name is a chain's id or a service's command.
	Name string
	// Args follow missived on its command line.
	Args []string
	// Dir is a chain's home, or a service's own folder. The process writes nowhere else.
	Dir string
	// Config is a service's file, and empty for a chain.
	Config string
}

func homeDir(dir, chainID string) string { return filepath.Join(dir, "chains", chainID) }

func keyFile(dir, name string) string { return filepath.Join(dir, "keys", name+".key") }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// hasData reports whether a node has ever started in a home.
func hasData(home string) bool { return exists(filepath.Join(home, "data", "state.db")) }

// hasStarted reports whether one has in any of a founder's homes.
func hasStarted(dir string) bool {
	homes, _ := os.ReadDir(filepath.Join(dir, "chains")) // Without the folder, none has.
	for _, home := range homes {
		if hasData(homeDir(dir, home.Name())) {
			return true
		}
	}
	return false
}

// startAgain is the advice for a folder that has started.
const startAgain = "if no chain has made a block, stop it and run `missived comet reset-state` on each home. Otherwise use a new folder"

// IsFolder reports whether dir is a founder's.
func IsFolder(dir string) bool { return exists(filepath.Join(dir, cardFile)) }

func ownCard(dir string) (Card, error) {
	if !IsFolder(dir) {
		return Card{}, fmt.Errorf("%s holds no founder's keys; name the folder that `missived network keys` was given", dir)
	}
	return ReadCard(filepath.Join(dir, cardFile))
}

// Open returns the folder that Install has filled.
func Open(app App, dir string) (*Folder, error) {
	card, err := ownCard(dir)
	if err != nil {
		return nil, err
	}
	if !exists(filepath.Join(dir, LaunchFile)) {
		return nil, fmt.Errorf("no launch is installed in %s yet; run `missived network install`", dir)
	}
	launch, err := readLaunch(app, filepath.Join(dir, LaunchFile))
	if err != nil {
		return nil, err
	}
	return newFolder(app, dir, launch, card.Name)
}

func newFolder(app App, dir string, launch *Launch, name string) (f *Folder, err error) {
	f = &Folder{Launch: launch, app: app}
	if f.self, err = launch.plan.founder(name); err != nil {
		return nil, err
	}
	f.Dir, err = filepath.Abs(dir)
	return f, err
}

// Processes lists the founder's chain nodes, and then its services.
func (f *Folder) Processes() (all []Process) {
	for _, c := range f.Launch.plan.chainsOf(f.self) {
		home := homeDir(f.Dir, c.ID)
		all = append(all, Process{Name: c.ID, Dir: home, Args: []string{"start", "--home", home, "--log_no_color"}})
	}
	for _, name := range f.self.Services {
		dir := filepath.Join(f.Dir, "services", name)
		config := filepath.Join(dir, "config.toml")
		all = append(all, Process{Name: name, Dir: dir, Config: config, Args: []string{name, "--config", config}})
	}
	return all
}

// Listener is a port that others must be able to reach.
type Listener struct{ Name, Address string }

// PublicListeners lists what a firewall must let in.
func (f *Folder) PublicListeners() (all []Listener) {
	for _, c := range f.Launch.plan.chainsOf(f.self) {
		all = append(all, Listener{c.ID, f.self.public(f.Launch.plan.port(c.ID, portP2P))})
	}
	for _, name := range []string{serviceNode, serviceGateway, serviceFaucet} {
		if f.self.runs(name) {
			all = append(all, Listener{name, f.self.url(name)})
		}
	}
	return all
}
