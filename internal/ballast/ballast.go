// Package ballast keeps a busy process with a nearly empty heap from collecting
// garbage hundreds of times a second.
package ballast

import (
	"os"
	"runtime"
)

// Bytes is the size of the ballast. It is never touched, so it takes no real
// memory itself, but lets as much more garbage gather.
const Bytes = 64 << 20

// Overridden reports whether the operator has tuned the collector.
func Overridden() bool { return os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" }

// Hold adds ballast to the heap until drop is called, unless Overridden.
func Hold() (drop func()) {
	var ballast []byte
	if !Overridden() {
		ballast = make([]byte, Bytes)
	}
	return func() { runtime.KeepAlive(ballast) }
}
