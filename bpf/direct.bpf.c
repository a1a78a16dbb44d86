/* SPDX-License-Identifier: GPL-2.0-only */
/* Counts the requests of neighbours that the page cache does not show: O_DIRECT and fsync. */
#include "common.bpf.h"

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define REQ_OP_WRITE 1
#define request_flag(name) (1U << bpf_core_enum_value(enum req_flag_bits, name))

/* By major << 32 | minor. The agent adds the disks that it cares about, and drops those that go. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(max_entries, EVENT_DEVICES_MAX);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, __u64);
	__type(value, __u64);
} direct_requests SEC(".maps");

SEC("tp_btf/block_bio_queue")
int BPF_PROG(direct_request, struct bio *bio)
{
	struct gendisk *disk = bio->bi_bdev->bd_disk;
	__u64 key = (__u64)disk->major << 32 | disk->first_minor, *requests;
	__u32 flags = bio->bi_opf;
	__u32 indirect = request_flag(__REQ_RAHEAD) | request_flag(__REQ_META);

	count_run(direct_request);
	/* A disk without a write cache is sent no flushes, so synchronous writes count too. */
	if ((flags & (REQ_OP_MASK | indirect)) != REQ_OP_READ &&
	    (flags & (REQ_OP_MASK | request_flag(__REQ_SYNC))) !=
		    (REQ_OP_WRITE | request_flag(__REQ_SYNC)))
		return 0;
	requests = bpf_map_lookup_elem(&direct_requests, &key);
	if (requests)
		(*requests)++;
	return 0;
}
