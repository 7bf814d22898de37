package task

import "runtime"

// spareThreads is how many more goroutines may run at once than there are cores.
const spareThreads = 2

var cores = runtime.GOMAXPROCS(0)

// Cores returns how many cores the process was started with. Work is sized by it.
func Cores() int { return cores }

// KeepThreadsSpare lets a short call begin while long work has every core. Go
// looks at the network only every 10 ms then, and cannot interrupt a large copy
// or hash at all. With a thread to spare, the kernel makes the switch at once.
func KeepThreadsSpare() (undo func()) {
	previous := runtime.GOMAXPROCS(cores + spareThreads)
	return func() { runtime.GOMAXPROCS(previous) }
}
