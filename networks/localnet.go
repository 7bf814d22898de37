package networks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/internal/link"
)

// startTimeout bounds a start, generously enough for a crowded machine.
const startTimeout = 4 * time.Minute

// Options says where and what to run.
type Options struct {
	// Dir is the network's folder. A network that is already there resumes.
	Dir string
	// Topology is that of the network in Dir when nil, or else the default one.
	// Only its links may differ from those of a network that resumes.
	Topology *Topology
	// BasePort is the first of 1,000 loopback ports. When 0, it is that of the
	// network in Dir, or else DefaultBasePort.
	BasePort int
	// TLS has the gateway's port serve TLS too, with a certificate that is kept in Dir.
	TLS bool
	// SDKPorts has the gateway also answer where the XMTP SDKs look with env "local".
	SDKPorts bool
}

// localnet is a network being run.
type localnet struct {
	app    App
	opts   Options
	dir    string
	binary string
	out    io.Writer
	lock   *os.File
	abort  context.CancelCauseFunc

	// These do not change once the folder is open.
	topology *Topology
	keys     map[string]*secp256k1.PrivKey
	chains   map[string]ChainInfo
	session  *Session
	wiring   *link.Mesh // nil without links

	mu          sync.Mutex
	state       state
	info        Info
	ready       bool
	processes   map[string]*process // gains no entry once the network is ready
	milestones  map[string]chan struct{}
	suggestions []string
	watchers    sync.WaitGroup
}

// Run runs a network until ctx ends, then stops all its processes and returns
// nil. The processes are the running executable, which must be missived.
// Progress, and any process that dies, is reported to out.
func Run(ctx context.Context, app App, opts Options, out io.Writer) (err error) {
	began := time.Now()
	n := &localnet{
		app:        app,
		opts:       opts,
		out:        out,
		keys:       map[string]*secp256k1.PrivKey{},
		chains:     map[string]ChainInfo{},
		processes:  map[string]*process{},
		milestones: map[string]chan struct{}{},
	}
	if n.binary, err = os.Executable(); err != nil {
		return err
	}
	if n.dir, err = filepath.Abs(opts.Dir); err != nil {
		return err
	}
	if info, err := os.Stat(n.dir); err == nil && !info.IsDir() {
		return fmt.Errorf("%s is a file, not a folder", n.dir)
	}
	defer func() { n.lock.Close() }()
	if err := n.openFolder(opts); err != nil {
		return err
	}
	if err := n.withdrawInfo(); err != nil {
		return err
	}
	unwire, err := n.wire()
	if err != nil {
		return err
	}
	// The processes need their links until they have stopped.
	defer unwire()
	n.printf("Starting the network in %s\n", n.dir)
	defer func() {
		err = errors.Join(err, n.withdrawInfo())
		n.stopAll()
		if err == nil {
			n.printf("Stopped. Start it on the same folder to resume.\n")
		}
	}()

	if err := n.start(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	serve, err := n.listenForControl(ctx)
	if err != nil {
		return err
	}
	if err := n.announce(time.Since(began)); err != nil {
		return err
	}
	return serve()
}

// start brings up the chains and then, side by side, every part.
func (n *localnet) start(ctx context.Context) (err error) {
	ctx, n.abort = context.WithCancelCause(ctx)
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	defer func() {
		// When a process has died, every other failure follows from that.
		if errors.Is(ctx.Err(), context.Canceled) {
			err = context.Cause(ctx)
		}
	}()

	n.info = Info{
		Version: formatVersion, Dir: n.dir, BasePort: n.state.BasePort, Chains: n.chains,
		Accounts: map[string]AccountInfo{}, Nodes: []NodeInfo{}, Admin: map[string]string{},
	}
	for _, name := range n.topology.users() {
		n.info.Accounts[name] = AccountInfo{Address: n.address(name), Mnemonic: n.state.Mnemonics[name]}
	}

	group, groupCtx := errgroup.WithContext(ctx)
	for _, c := range n.topology.Chains {
		for i := range c.Validators {
			group.Go(func() error { return n.launch(groupCtx, n.validatorProcess(c.ID, i)) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}

	if n.session, err = n.info.Connect(); err != nil {
		return err
	}
	defer n.session.Close()
	group, groupCtx = errgroup.WithContext(ctx)
	for _, p := range parts() {
		group.Go(func() error { return p.start(groupCtx, n) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return n.updateState(func(s *state) { s.Dir = n.dir })
}

func (n *localnet) announce(took time.Duration) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ready = true
	slices.SortFunc(n.info.Nodes, func(a, b NodeInfo) int { return cmp.Compare(a.ID, b.ID) })
	if err := n.writeInfo(); err != nil {
		return err
	}
	n.printSummary(took)
	return nil
}

// writeInfo brings localnet.json up to date. The caller holds n.mu.
func (n *localnet) writeInfo() error {
	if !n.ready {
		return nil
	}
	n.info.Processes = n.running()
	return writeJSON(infoFile(n.dir), n.info)
}

// running returns the id of each process that runs. The caller holds n.mu.
func (n *localnet) running() map[string]int {
	ids := map[string]int{}
	for name, p := range n.processes {
		if p.child != nil {
			ids[name] = p.child.PID()
		}
	}
	return ids
}

// withdrawInfo removes the files that say that the network is up.
func (n *localnet) withdrawInfo() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ready = false
	for _, file := range []string{infoFile(n.dir), statePath(n.dir, "control.json")} {
		if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (n *localnet) printf(format string, args ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	fmt.Fprintf(n.out, format, args...)
}
