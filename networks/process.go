package networks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/missive-zone/missive/services/service"
)

const (
	probeInterval = 50 * time.Millisecond
	// restartPatience is how long a restart waits for readiness, which may
	// depend on other processes that are down.
	restartPatience = 20 * time.Second
)

var (
	probeClient = &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	errNotReady = errors.New("not ready")
)

// process is one supervised program of the network.
type process struct {
	name    string
	args    []string
	isChain bool
	ready   func(context.Context) error

	turn  sync.Mutex // held across a restart or a stop
	child *Child     // guarded by localnet.mu; nil while it is being stopped on purpose
}

func logFile(dir, name string) string {
	return filepath.Join(dir, "logs", strings.ReplaceAll(name, "/", "-")+".log")
}

// launch starts a process and waits until it is ready.
func (n *localnet) launch(ctx context.Context, p *process) error {
	// The process is about to use ports that only memory holds so far.
	if err := n.updateState(func(*state) { n.processes[p.name] = p }); err != nil {
		return err
	}
	child, err := n.spawn(p)
	if err != nil {
		return err
	}
	if err := n.waitReady(ctx, p, child); err != nil {
		return err
	}
	n.reach(p.name)
	return nil
}

func (n *localnet) spawn(p *process) (*Child, error) {
	child, err := StartChild(logFile(n.dir, p.name), n.binary, p.args...)
	if err != nil {
		return nil, fmt.Errorf("start %s: %w", p.name, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	p.child = child
	n.watchers.Go(func() { n.watch(p, child) })
	return child, n.writeInfo()
}

// watch reports a child that ends without having been told to.
func (n *localnet) watch(p *process, child *Child) {
	cause := cmp.Or(child.Err(), errors.New("it stopped by itself"))
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.child != child {
		return
	}
	p.child = nil
	if !n.ready {
		n.abort(n.died(p, cause))
		return
	}
	if err := n.writeInfo(); err != nil {
		fmt.Fprintln(n.out, err)
	}
	fmt.Fprintf(n.out, "%v\n  Start it again: missived localnet restart %s --dir %s\n", n.died(p, cause), p.name, shellWord(n.dir))
}

func (n *localnet) died(p *process, cause error) error {
	return fmt.Errorf("%s exited (%w); its log is %s", p.name, cause, logFile(n.dir, p.name))
}

func (n *localnet) waitReady(ctx context.Context, p *process, child *Child) error {
	var reason error
	for {
		err := p.ready(ctx)
		if err == nil {
			return nil
		}
		if reason == nil || ctx.Err() == nil {
			reason = err
		}
		select {
		case <-child.Done():
			return n.died(p, cmp.Or(child.Err(), errors.New("it stopped by itself")))
		case <-ctx.Done():
			return fmt.Errorf("%s is %w (%w); its log is %s", p.name, errNotReady, reason, logFile(n.dir, p.name))
		case <-time.After(probeInterval):
		}
	}
}

func (n *localnet) stop(p *process) {
	n.mu.Lock()
	child := p.child
	p.child = nil
	n.mu.Unlock()
	if child != nil {
		child.Stop(stopGrace)
	}
}

// restart stops the named process if it runs, and starts it on its old data.
func (n *localnet) restart(ctx context.Context, name string) error {
	p, ok := n.processes[name]
	if !ok {
		return fmt.Errorf("the network has no process %q; %s", name, service.Suggest(name, slices.Sorted(maps.Keys(n.processes))))
	}
	p.turn.Lock()
	n.stop(p)
	child, err := (*Child)(nil), ctx.Err()
	if err == nil {
		child, err = n.spawn(p)
	}
	p.turn.Unlock()
	if err != nil {
		return err
	}
	n.printf("%s restarted as process %d\n", name, child.PID())
	ctx, cancel := context.WithTimeout(ctx, restartPatience)
	defer cancel()
	return n.waitReady(ctx, p, child)
}

// stopAll stops the services and then the chains that they depend on.
func (n *localnet) stopAll() {
	for _, chains := range []bool{false, true} {
		var stopping sync.WaitGroup
		for _, p := range n.processes {
			if p.isChain == chains {
				stopping.Go(func() {
					p.turn.Lock()
					defer p.turn.Unlock()
					n.stop(p)
				})
			}
		}
		stopping.Wait()
	}
	n.watchers.Wait()
}

// probe succeeds when url answers 200.
func probe(ctx context.Context, url string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	res, err := probeClient.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	if res.StatusCode == http.StatusOK {
		return nil
	}
	return errors.New(bodyText(res))
}

func bodyText(res *http.Response) string {
	body, _ := io.ReadAll(io.LimitReader(res.Body, 2048)) // the status stands in for a lost body
	return cmp.Or(strings.Join(strings.Fields(string(body)), " "), res.Status)
}
