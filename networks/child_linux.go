package networks

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// childAttributes keeps a child out of the terminal's process group, so that
// its parent decides the order of stopping, and has the kernel kill it should
// the parent be killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// setTimerSlack lets the calling thread's timers fire late. 0 restores the default.
func setTimerSlack(slack time.Duration) {
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(slack), 0, 0, 0) // Failure costs only some CPU.
}
