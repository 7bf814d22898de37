package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pelletier/go-toml/v2"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/service"
)

// env is what a benchmark runs in.
type env struct {
	Options
	binary   string // the missived whose processes are measured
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
	dir, err := os.MkdirTemp(e.dir, "network-")
	if err != nil {
		return nil, err
	}
	file := filepath.Join(dir, "topology.toml")
	if err := saveSetKeys(file, t); err != nil {
		return nil, err
	}
	e.note("starting a network")
	spawned, err := networks.SpawnFile(ctx, e.binary, dir, file)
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

// saveSetKeys writes a topology without its unset keys, which an earlier release may not know.
func saveSetKeys(file string, t *networks.Topology) error {
	text, err := service.Encode(t)
	if err != nil {
		return err
	}
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		return err
	}
	isSet(document)
	if text, err = toml.Marshal(document); err != nil {
		return err
	}
	return os.WriteFile(file, text, 0o600)
}

// isSet reports whether a TOML value is other than zero or empty, and drops the keys within it that are not.
func isSet(value any) bool {
	switch value := value.(type) {
	case map[string]any:
		maps.DeleteFunc(value, func(_ string, inner any) bool { return !isSet(inner) })
		return len(value) > 0
	case []any:
		for _, inner := range value {
			isSet(inner)
		}
		return len(value) > 0
	}
	return !reflect.ValueOf(value).IsZero()
}

// connect returns a connection to a node or a gateway, which lasts until the benchmark ends.
func (e *env) connect(url string) (*grpc.ClientConn, error) {
	conn, err := broadcast.Dial(url, nil)
	if err == nil {
		e.cleanups = append(e.cleanups, conn.Close)
	}
	return conn, err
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

// undo stops all that the benchmark has started.
func (e *env) undo() error {
	var errs []error
	for _, cleanup := range slices.Backward(e.cleanups) {
		errs = append(errs, cleanup())
	}
	return errors.Join(errs...)
}

func (e *env) close() error {
	err := e.undo()
	if e.Dir == "" {
		err = errors.Join(err, os.RemoveAll(e.dir))
	}
	return err
}
