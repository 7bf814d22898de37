package testpg

import "syscall"

// dieWithParent keeps a test that is killed from leaving a server behind.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
