package networks

import "syscall"

// childAttributes keeps a child out of the terminal's process group, so that
// its parent decides the order of stopping, and has the kernel kill it should
// the parent be killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
