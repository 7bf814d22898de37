package link

import (
	"fmt"
	"net"
	"os"
	"strings"
)

// Caller names which of the processes, given by their ids, dialled an accepted
// loopback connection. It returns "" if none of them did.
func Caller(conn net.Conn, processes map[string]int) string {
	socket := callerSocket(conn)
	if socket == "" {
		return ""
	}
	for name, pid := range processes {
		folder := fmt.Sprintf("/proc/%d/fd/", pid)
		files, _ := os.ReadDir(folder) // a process that has ended has none
		for _, file := range files {
			if target, err := os.Readlink(folder + file.Name()); err == nil && target == socket {
				return name
			}
		}
	}
	return ""
}

// callerSocket returns the other end of conn as /proc/PID/fd shows it, or "".
func callerSocket(conn net.Conn) string {
	from, to := fmt.Sprintf(":%04X", portOf(conn.RemoteAddr())), fmt.Sprintf(":%04X", portOf(conn.LocalAddr()))
	// The table is read in pieces, and may skip a row when another one goes.
	for range 3 {
		table, err := os.ReadFile("/proc/net/tcp")
		if err != nil {
			return ""
		}
		for line := range strings.Lines(string(table)) {
			if !strings.Contains(line, from) {
				continue
			}
			const local, remote, inode = 1, 2, 9
			if f := strings.Fields(line); len(f) > inode && strings.HasSuffix(f[local], from) && strings.HasSuffix(f[remote], to) && f[inode] != "0" {
				return "socket:[" + f[inode] + "]"
			}
		}
	}
	return ""
}
