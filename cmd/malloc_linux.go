package cmd

// Pebble keeps its cache in C memory, and frees a block on another thread than
// took it. With glibc's arena for each thread, a full cache of 160 MiB then
// holds 300. The limit must be set before Go starts its first threads.

/*
#include <malloc.h>
#include <stdlib.h>

#ifdef __GLIBC__
__attribute__((constructor)) static void share_one_arena(void) {
	if (getenv("MALLOC_ARENA_MAX") == NULL) {
		mallopt(M_ARENA_MAX, 1);
	}
}
#endif
*/
import "C"
