package rpcserver

import (
	"runtime/debug"

	"github.com/missive-zone/missive/internal/ballast"
)

// otherBytes is the heap that a service needs beside its server's budget.
const otherBytes = 256 << 20

// LimitHeap keeps garbage from doubling a full budget, unless the operator has
// tuned the collector. It is for a process with one server. Call undo when that stops.
func LimitHeap(memoryBytes int64) (undo func()) {
	if ballast.Overridden() {
		return func() {}
	}
	drop := ballast.Hold()
	previous := debug.SetMemoryLimit(memoryBytes + ballast.Bytes + otherBytes)
	return func() {
		debug.SetMemoryLimit(previous)
		drop()
	}
}
