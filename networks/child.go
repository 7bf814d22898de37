package networks

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// stopGrace is how long a child has to stop by itself before it is killed.
const stopGrace = 10 * time.Second

// Child is a process whose output goes to a file and which, on Linux, cannot
// outlive this one.
type Child struct {
	cmd    *exec.Cmd
	log    string
	offset int64 // where this run's output begins
	done   chan struct{}
}

// StartChild runs binary with args, and appends its output to the file log.
func StartChild(log, binary string, args ...string) (*Child, error) {
	if err := os.MkdirAll(filepath.Dir(log), 0o755); err != nil {
		return nil, err
	}
	out, err := os.OpenFile(log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	c := &Child{cmd: exec.Command(binary, args...), log: log, done: make(chan struct{})}
	if c.offset, err = out.Seek(0, io.SeekEnd); err != nil {
		return nil, err
	}
	c.cmd.Stdout, c.cmd.Stderr, c.cmd.SysProcAttr = out, out, childAttributes()

	started := make(chan error)
	go func() {
		// The kernel ties a child's life to the thread that started it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := c.cmd.Start()
		started <- err
		if err == nil {
			_ = c.cmd.Wait() // Err reads the outcome from ProcessState
			close(c.done)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return c, nil
}

// PID returns the process id.
func (c *Child) PID() int { return c.cmd.Process.Pid }

// Done is closed once the process has ended.
func (c *Child) Done() <-chan struct{} { return c.done }

// Signal sends a signal to the process.
func (c *Child) Signal(signal syscall.Signal) error { return c.cmd.Process.Signal(signal) }

// Err waits for the process to end. Unless it succeeded, Err says how it ended,
// with the last thing that it printed.
func (c *Child) Err() error {
	<-c.done
	switch state := c.cmd.ProcessState; {
	case state.Success():
		return nil
	case !state.Exited():
		return fmt.Errorf("%s", state)
	default:
		return fmt.Errorf("%s: %s", state, c.lastWords())
	}
}

// Output returns the end of what the process has printed, 64 KiB at most.
func (c *Child) Output() string {
	f, err := os.Open(c.log)
	if err != nil {
		return ""
	}
	defer f.Close()
	size, _ := f.Seek(0, io.SeekEnd) // on failure there is just nothing to show
	from := max(c.offset, size-64<<10)
	text, _ := io.ReadAll(io.NewSectionReader(f, from, size-from))
	return string(text)
}

func (c *Child) lastWords() string {
	last := ""
	for line := range strings.Lines(c.Output()) {
		if strings.HasPrefix(line, "panic: ") {
			return strings.TrimSpace(line)
		}
		last = cmp.Or(strings.TrimSpace(line), last)
	}
	return cmp.Or(last, "it printed nothing")
}

// Stop asks the process to stop, kills it if it takes longer than grace, and
// returns once it has ended.
func (c *Child) Stop(grace time.Duration) {
	// Signalling fails only when the process has already ended.
	_ = c.Signal(syscall.SIGTERM)
	_ = c.Signal(syscall.SIGCONT) // a paused process handles no signal
	select {
	case <-c.done:
	case <-time.After(grace):
		_ = c.Signal(syscall.SIGKILL)
		<-c.done
	}
}
