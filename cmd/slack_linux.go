package cmd

// While any goroutine runs, Go's monitor thread wakes every 20 µs and hands on the
// work of each thread that is in a system call. That takes a sixth of a lightly
// loaded server's time. So a server lets its timers fire up to a millisecond later.
// Threads inherit this, so it is set before Go starts any.

/*
#include <string.h>
#include <sys/prctl.h>

#ifdef __GLIBC__
__attribute__((constructor)) static void relax_timers(int argc, char **argv) {
	static const char *const servers[] = {"start", "node", "gateway", "relayer", "verifier", "executor", "council", "dashboard", "faucet"};
	const int default_ns = 50000, relaxed_ns = 1000000;
	// Any other value is the operator's.
	if (argc < 2 || prctl(PR_GET_TIMERSLACK) != default_ns) {
		return;
	}
	for (size_t i = 0; i < sizeof servers / sizeof *servers; i++) {
		if (strcmp(argv[1], servers[i]) == 0) {
			prctl(PR_SET_TIMERSLACK, (unsigned long)relaxed_ns);
		}
	}
}
#endif
*/
import "C"
