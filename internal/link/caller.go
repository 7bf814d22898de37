package link

import (
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"strings"
)

// CheckCaller says why [Caller] cannot work on this system.
func CheckCaller() error {
	if runtime.GOOS == "linux" {
		return nil
	}
	_, err := exec.LookPath("lsof")
	return err
}

// callerByLsof is Caller for a system without /proc.
func callerByLsof(conn net.Conn, processes map[string]int) string {
	// It fails when it finds nothing.
	output, _ := exec.Command("lsof", "-nPw", fmt.Sprintf("-iTCP:%d", portOf(conn.RemoteAddr())), "-Fpn").Output()
	// Each process has a line "pID", and then one "nFROM->TO" for each socket.
	process, socket := "", fmt.Sprintf("n%s->%s", conn.RemoteAddr(), conn.LocalAddr())
	for line := range strings.FieldsSeq(string(output)) {
		if line[0] == 'p' {
			process = line
		}
		for name, pid := range processes {
			if line == socket && process == fmt.Sprint("p", pid) {
				return name
			}
		}
	}
	return ""
}

func portOf(address net.Addr) int {
	if tcp, ok := address.(*net.TCPAddr); ok {
		return tcp.Port
	}
	return 0
}
