// SPDX-License-Identifier: GPL-2.0-only
/*
 * For LD_PRELOAD: an agent that cannot keep up with the kernel. While the file $SLOW_DRAIN exists,
 * each drain of the ring takes so long that any steady reader has woken the loop again by its end.
 */
#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

/* Longer than ROUTINE_WAKE_NS. */
#define DRAIN_US 250000

int ring_buffer__consume(struct ring_buffer *rb)
{
	typeof(ring_buffer__consume) *consume = dlsym(RTLD_NEXT, "ring_buffer__consume");
	int count = consume(rb);

	if (!access(getenv("SLOW_DRAIN") ?: "", F_OK))
		usleep(DRAIN_US);
	return count;
}
