/* SPDX-License-Identifier: GPL-2.0-only */
/* Samples the reads that each disk completes, from which the agent learns the disk's cost model. */
#include "thread_io.bpf.h"
#include "watched_disks.bpf.h"

/* The most samples for one disk in a tick. Further completions cost only one map lookup each. */
#define REQUESTS_PER_TICK 64

/* CPUs update a disk's record without a lock. At worst, a race sends a few extra samples. */
SEC("tp_btf/block_rq_complete")
int BPF_PROG(request_completed, struct request *request, int error, unsigned int bytes)
{
	struct gendisk *disk = request->q->disk;
	struct watched_disk *watched = disk ? watched_disk_of(disk) : NULL;
	struct request_event event = { .bytes = bytes };

	count_run(request_completed);
	if (!watched)
		return 0;
	if (watched->tick != tick_count) {
		watched->tick = tick_count;
		watched->samples = 0;
	}
	/* With queue/iostats off, a request has no start time. */
	if (watched->samples >= REQUESTS_PER_TICK || error || !request->start_time_ns ||
	    (request->cmd_flags & REQ_OP_MASK) != REQ_OP_READ) {
		if (watched->in_a_row)
			watched->in_a_row = false;
		return 0;
	}
	event.start_ns = request->start_time_ns;
	event.sector = request->__sector;
	event.major = disk->major;
	event.minor = disk->first_minor;
	event.flags = watched->in_a_row ? 0 : REQUEST_FIRST;
	watched->samples++;
	watched->in_a_row = true;
	send_at_next_tick(&event, EVENT_REQUEST, sizeof(event));
	return 0;
}
