//go:build !linux

package networks

import "syscall"

// childAttributes keeps a child out of the terminal's process group, so that
// its parent decides the order of stopping.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
