package networks

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/missive-zone/missive/services/service"
)

// Spawned is a network that runs under a `missived localnet start` of its own.
type Spawned struct {
	// Info is as it was when the network last became ready. Process ids change
	// with restarts: ReadInfo has the current ones.
	*Info

	binary   string
	args     []string
	dir      string
	ports    *os.File
	launcher *Child
}

// Spawn runs topology in dir with the given missived, on ports that no other
// call on this machine gets, and returns once it is ready.
func Spawn(ctx context.Context, binary, dir string, topology *Topology) (*Spawned, error) {
	file := filepath.Join(dir, "topology.toml")
	if err := service.Save(file, topology); err != nil {
		return nil, err
	}
	return SpawnFile(ctx, binary, dir, file)
}

// SpawnFile is Spawn for a topology file, or the name of a built-in one. An
// earlier missived can read such a file, as long as it names no later key.
func SpawnFile(ctx context.Context, binary, dir, file string) (*Spawned, error) {
	topology, err := LoadTopology(file)
	if err != nil {
		return nil, err
	}
	base, ports, err := ReservePorts(topology)
	if err != nil {
		return nil, err
	}
	s := &Spawned{
		binary: binary, dir: dir, ports: ports,
		args: []string{"localnet", "start", "--dir", dir, "--topology", file, "--base-port", strconv.Itoa(base)},
	}
	if err := s.Resume(ctx); err != nil {
		return nil, errors.Join(err, ports.Close())
	}
	return s, nil
}

// Resume starts a stopped network again, and returns once it is ready.
func (s *Spawned) Resume(ctx context.Context) (err error) {
	// A launcher that was killed has left its description behind.
	if err := os.Remove(infoFile(s.dir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	launcher, err := StartChild(filepath.Join(s.dir, "launcher.log"), s.binary, s.args...)
	if err != nil {
		return err
	}
	s.launcher = launcher
	for {
		if info, err := ReadInfo(s.dir); err == nil {
			s.Info = info
			return nil
		}
		select {
		case <-launcher.Done():
			return fmt.Errorf("the network did not start: %w", cmp.Or(launcher.Err(), context.Canceled))
		case <-ctx.Done():
			return errors.Join(ctx.Err(), s.Stop())
		case <-time.After(probeInterval):
		}
	}
}

// SetBinary chooses the missived that Resume starts.
func (s *Spawned) SetBinary(binary string) { s.binary = binary }

// Launcher returns the `missived localnet start` process.
func (s *Spawned) Launcher() *Child { return s.launcher }

// SparePort returns one of 100 ports, numbered from 0, that are reserved with
// the network's and that it does not use.
func (s *Spawned) SparePort(i int) int { return s.BasePort + firstSparePort + i }

// Stop stops every process, and keeps the folder and the ports for Resume.
func (s *Spawned) Stop() error {
	s.launcher.Stop(3 * stopGrace)
	return s.launcher.Err()
}

// Close stops the network and releases its ports. The folder stays.
func (s *Spawned) Close() error { return errors.Join(s.Stop(), s.ports.Close()) }

// Exec runs a command of the given missived to its end and returns its standard
// output. When it fails, the error holds its standard error.
func Exec(ctx context.Context, binary string, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s (%w)", strings.TrimSpace(stderr.String()), cmp.Or(ctx.Err(), err))
	}
	return stdout.String(), nil
}

// Until calls check until it returns nil. If that takes longer than limit, it
// returns check's last error.
func Until(ctx context.Context, limit time.Duration, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var last error
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return ctx.Err()
			}
			return fmt.Errorf("gave up after %s: %w", limit, last)
		case <-time.After(2 * probeInterval):
		}
	}
}
