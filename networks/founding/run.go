package founding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/missive-zone/missive/networks"
)

const (
	// The pause before a process is started again doubles while it keeps failing.
	firstRestart, lastRestart = time.Second, 30 * time.Second
	stopGrace                 = 30 * time.Second
)

// Run runs the founder's processes until ctx ends, and starts again each that
// stops. They are the running executable, which must be missived.
func (f *Folder) Run(ctx context.Context, out io.Writer) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	lock, err := os.Open(f.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return fmt.Errorf("the network in %s is running already", f.Dir)
	} else if err != nil {
		return err
	}
	var (
		running  sync.WaitGroup
		printing sync.Mutex
	)
	say := func(format string, args ...any) {
		printing.Lock()
		defer printing.Unlock()
		fmt.Fprintf(out, format+"\n", args...)
	}
	for _, p := range f.Processes() {
		log := filepath.Join(f.Dir, "logs", p.Name+".log")
		say("Running %s; its log is %s", p.Name, log)
		running.Go(func() {
			for pause := firstRestart; ; pause = min(2*pause, lastRestart) {
				began := time.Now()
				err := runOnce(ctx, log, binary, p.Args)
				if time.Since(began) > lastRestart {
					pause = firstRestart
				}
				if ctx.Err() != nil {
					return
				}
				say("%s stopped (%v), and starts again in %s", p.Name, err, pause)
				select {
				case <-ctx.Done():
					return
				case <-time.After(pause):
				}
			}
		})
	}
	running.Wait()
	return nil
}

// runOnce returns why a process ended.
func runOnce(ctx context.Context, log, binary string, args []string) error {
	child, err := networks.StartChild(log, binary, args...)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		child.Stop(stopGrace)
	case <-child.Done():
	}
	if err := child.Err(); err != nil {
		return err
	}
	return errors.New("it was told to")
}
