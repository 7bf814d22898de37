//go:build linux || darwin

package sendqueue

import "golang.org/x/sys/unix"

func limit(socket uintptr) {
	_ = unix.SetsockoptInt(int(socket), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentBytes)
}
