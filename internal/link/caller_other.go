//go:build !linux

package link

import "net"

// Caller names which of the processes, given by their ids, dialled an accepted
// loopback connection. It returns "" if none of them did.
func Caller(conn net.Conn, processes map[string]int) string { return callerByLsof(conn, processes) }
