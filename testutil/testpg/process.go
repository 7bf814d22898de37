package testpg

import (
	"context"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience is enough for a server to start on a crowded machine.
const patience = 2 * time.Minute

// process is a server and its children, in a folder of their own.
type process struct {
	t   testing.TB
	dir string
	// owner is set under root, as which PostgreSQL refuses to run.
	owner  *syscall.Credential
	cmd    *exec.Cmd
	frozen []int
}

// program looks on the path and then in folders, and skips the test if it finds nothing.
func program(t testing.TB, name, folders string) string {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("a test's own PostgreSQL servers need Linux")
	}
	path := find(name, folders)
	if path == "" {
		t.Skipf("%s is not installed", name)
	}
	path, err := filepath.EvalSymlinks(path)
	require.NoError(t, err)
	return path
}

func find(name, folders string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	found, _ := filepath.Glob(filepath.Join(folders, name)) // The pattern is well formed.
	if len(found) == 0 {
		return ""
	}
	return found[len(found)-1]
}

// makeFolder avoids TempDir, whose paths are too long for a socket and closed to other users.
func (p *process) makeFolder() {
	var err error
	p.dir, err = os.MkdirTemp("", "pg")
	require.NoError(p.t, err)
	p.t.Cleanup(func() {
		p.Kill()
		require.NoError(p.t, os.RemoveAll(p.dir))
	})
	if os.Getuid() != 0 {
		return
	}
	account, err := user.Lookup("postgres")
	require.NoError(p.t, err)
	uid, _ := strconv.Atoi(account.Uid) // Both are numbers on Linux.
	gid, _ := strconv.Atoi(account.Gid)
	require.NoError(p.t, os.Chown(p.dir, uid, gid))
	p.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

func (p *process) command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &syscall.SysProcAttr{Credential: p.owner}
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

func (p *process) run(path string, args ...string) {
	p.t.Helper()
	output, err := p.command(path, args...).CombinedOutput()
	require.NoError(p.t, err, "%s", output)
}

func (p *process) start(path string, args ...string) {
	p.t.Helper()
	require.Nil(p.t, p.cmd, "the server is running")
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	require.NoError(p.t, err)
	defer log.Close()
	cmd := p.command(path, args...)
	cmd.Stdout, cmd.Stderr = log, log
	require.NoError(p.t, cmd.Start())
	p.cmd = cmd
}

func (p *process) await(url, query string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for {
		yes, err := ask(ctx, url, query)
		if yes {
			return
		}
		if ctx.Err() != nil {
			log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
			p.t.Fatalf("%s never held (%v). The server's log:\n%s", query, err, log)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// Freeze stops the server without closing a connection, as a hung machine does.
func (p *process) Freeze() {
	if p.cmd == nil || len(p.frozen) > 0 {
		return
	}
	// The parent goes first, so that it neither starts nor reaps a child.
	parent := p.cmd.Process.Pid
	_ = syscall.Kill(parent, syscall.SIGSTOP)
	for state, _ := stat(parent); state != "T" && state != "Z" && state != ""; state, _ = stat(parent) {
		time.Sleep(time.Millisecond)
	}
	p.frozen = append(childrenOf(parent), parent)
	signal(p.frozen, syscall.SIGSTOP)
}

// Thaw undoes Freeze.
func (p *process) Thaw() {
	signal(p.frozen, syscall.SIGCONT)
	p.frozen = nil
}

// Kill ends the server as a crash does, with no word to any client. It may be frozen, or dead already.
func (p *process) Kill() {
	if p.cmd == nil {
		return
	}
	p.Freeze()
	children, parent := p.frozen[:len(p.frozen)-1], p.frozen[len(p.frozen)-1:]
	signal(children, syscall.SIGKILL)
	// On this signal it only gives back its shared memory.
	signal(parent, syscall.SIGQUIT)
	signal(parent, syscall.SIGCONT)
	_ = p.cmd.Wait() // It reports the signal.
	p.cmd, p.frozen = nil, nil
}

func signal(pids []int, s syscall.Signal) {
	for _, pid := range pids {
		_ = syscall.Kill(pid, s) // It may have ended.
	}
}

// childrenOf reads /proc, as each child of a server leaves its process group.
func childrenOf(parent int) (children []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if _, its := stat(pid); its == parent {
				children = append(children, pid)
			}
		}
	}
	return children
}

// stat returns zero values for a process that has ended.
func stat(pid int) (state string, parent int) {
	text, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
	if len(fields) < 2 {
		return "", 0
	}
	parent, _ = strconv.Atoi(fields[1])
	return fields[0], parent
}
