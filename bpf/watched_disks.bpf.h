/* SPDX-License-Identifier: GPL-2.0-only */
/* The disks whose requests are of interest: all of them, or under --device those that it names. */
#pragma once

#include "common.bpf.h"

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define REQ_OP_WRITE 1
#define PF_KTHREAD 0x200000

#define request_flag(name) (1U << bpf_core_enum_value(enum req_flag_bits, name))

/* The key is the disk's major << 32 | minor. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, EVENT_DEVICES_MAX);
	__type(key, __u64);
	__type(value, struct watched_disk);
} watched_disks __weak SEC(".maps");

/* Returns NULL for a disk that is not watched. */
static __always_inline struct watched_disk *watched_disk_of(const struct gendisk *disk)
{
	__u64 key = (__u64)disk->major << 32 | disk->first_minor;
	struct watched_disk *watched = bpf_map_lookup_elem(&watched_disks, &key), fresh = {};

	if (watched || probe_config.scope_devices)
		return watched;
	bpf_map_update_elem(&watched_disks, &key, &fresh, BPF_NOEXIST);
	return bpf_map_lookup_elem(&watched_disks, &key);
}
