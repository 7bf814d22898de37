package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/networks"
)

// env is what a benchmark runs in.
type env struct {
	Options
	dir      string // scratch space, on the disk that the networks use
	out      io.Writer
	cleanups []func() error
}

// size picks between the usual size of some work and its size in a quick run.
func (e *env) size(usual, quick int) int {
	if e.Quick {
		return quick
	}
	return usual
}

// network is a running local network and a session with it.
type network struct {
	*networks.Spawned
	*networks.Session
}

// start runs the topology in the TOML text until the benchmark ends.
func (e *env) start(ctx context.Context, topology string) (*network, error) {
	t, err := networks.ParseTopology(topology)
	if err != nil {
		return nil, err
	}
	t.Chains[0].Validators = e.Validators
	binary, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(e.dir, "network-")
	if err != nil {
		return nil, err
	}
	e.note("starting a network")
	spawned, err := networks.Spawn(ctx, binary, dir, t)
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, spawned.Close)
	session, err := spawned.Connect()
	if err != nil {
		return nil, err
	}
	e.cleanups = append(e.cleanups, session.Close)
	return &network{spawned, session}, nil
}

// peakMemoryMiB returns the most memory that the named process has held, or 0
// where the system does not tell.
func (n *network) peakMemoryMiB(name string) float64 {
	info, err := networks.ReadInfo(n.Dir)
	if err != nil {
		return 0
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", info.Processes[name]))
	if err != nil {
		return 0
	}
	var kib float64
	if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok {
		_, _ = fmt.Sscan(rest, &kib) // stays 0 on failure
	}
	return kib / 1024
}

// note says what the benchmark is doing.
func (e *env) note(format string, args ...any) { fmt.Fprintf(e.out, format+"\n", args...) }

// progress shows, once a second, how far count has come towards total. Call
// done when the work ends.
func (e *env) progress(label string, total int) (count *atomic.Int64, done func()) {
	count = new(atomic.Int64)
	show := func() { e.note("%s: %d of %d", label, count.Load(), total) }
	stop := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		for tick := time.Tick(time.Second); ; {
			select {
			case <-tick:
				show()
			case <-stop:
				show()
				return
			}
		}
	})
	return count, sync.OnceFunc(func() {
		close(stop)
		showing.Wait()
	})
}

func (e *env) close() error {
	var errs []error
	for i := len(e.cleanups) - 1; i >= 0; i-- {
		errs = append(errs, e.cleanups[i]())
	}
	if e.Dir == "" {
		errs = append(errs, os.RemoveAll(e.dir))
	}
	return errors.Join(errs...)
}
