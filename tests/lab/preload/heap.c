// SPDX-License-Identifier: GPL-2.0-only
/*
 * For LD_PRELOAD: whenever a client connects, writes the KiB of heap in use to $HEAP_FILE. RSS
 * would hide a leak for as long as that fits into what an earlier peak has left free.
 */
#include <dlfcn.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

int accept4(int fd, __SOCKADDR_ARG addr, socklen_t *restrict addr_len, int flags)
{
	const struct mallinfo2 heap = mallinfo2();
	FILE *note = fopen(getenv("HEAP_FILE") ?: "", "we");

	if (note) {
		fprintf(note, "%zu\n", (heap.uordblks + heap.hblkhd) >> 10);
		fclose(note);
	}
	return ((typeof(accept4) *)dlsym(RTLD_NEXT, "accept4"))(fd, addr, addr_len, flags);
}
