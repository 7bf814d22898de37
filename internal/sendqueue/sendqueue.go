// Package sendqueue keeps a socket from queueing more than its link is about to carry.
//
// A kernel takes megabytes at once. On a thin link a ping or a short answer then
// waits behind all of them, and the writer cannot tell whether they move.
package sendqueue

import (
	"net"
	"syscall"
)

// unsentBytes does not count what is in flight, so it costs a long link no throughput.
const unsentBytes = 128 << 10

// Shorten makes writes to conn wait while much of it is unsent, where the system can do that.
func Shorten(conn net.Conn) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(limit) // The socket works without it.
	}
}
