/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The event stream: everything that the agent knows arrives as one of these records, from BPF or
 * from the probe, and a recording is the same records saved. Stored recordings must stay readable:
 * never renumber a type or move a field. Add a new type instead.
 */
#pragma once

#ifndef __bpf__
#include <linux/types.h>
#endif

#define EVENT_MAX_BYTES 8192
#define EVENT_BDI_BYTES 32
#define EVENT_COMM_BYTES 16
#define EVENT_PATH_BYTES 4096
#define EVENT_DEVICES_MAX 4096
/*
 * Once this many other cgroups have been named, a cgroup's cgroup_event is sent again before the
 * next event that refers to it.
 */
#define EVENT_CGROUPS_NAMED 4096

enum event_type {
	EVENT_START = 1,
	EVENT_TICK = 2,
	EVENT_MACHINE = 3,
	EVENT_DEVICE = 4,
	EVENT_CGROUP = 5,
	EVENT_SKIPS = 6,
	EVENT_CONTAINER = 7,
	EVENT_FIRST_READ = 16, /* read_events.h */
	EVENT_FIRST_WRITE = 32, /* write_events.h */
	EVENT_FIRST_SWAP = 48, /* swap_events.h */
	EVENT_FIRST_IO = 64, /* io_events.h */
	EVENT_FIRST_WALK = 96, /* walk_events.h */
	EVENT_FIRST_HISTORY = 112, /* history_events.h */
	EVENT_FIRST_MEMORY = 144, /* memory_events.h */
};

struct event {
	__u16 type;
	__u16 size; /* of the whole record, at most EVENT_MAX_BYTES; records are 8-byte aligned */
	__u32 reserved;
	__u64 time_ns; /* CLOCK_MONOTONIC */
};

/*
 * Casts @event to @type, or gives NULL if it is too short, as it may be in an untrusted recording.
 */
#define EVENT_AS(type, event) \
	((event)->size >= sizeof(type) ? (const type *)(const void *)(event) : NULL)

#define START_ACCESSES (1U << 0) /* the stream holds every access, not only misses and markers */

/* The first event of every stream. */
struct start_event {
	struct event head;
	__u64 wall_ns;
	__u64 memory_bytes;
	__u32 page_shift;
	__u32 flags;
	char kernel[64];
};

/*
 * A timer tick. It comes every 50 ms while the agent is busy, and every second otherwise. The last
 * event of an observation is a tick too.
 */
struct tick_event {
	struct event head;
	__u64 lost_events; /* since the start */
};

/*
 * The kernel has skipped a hook, because a preempted task was still inside it. This event is sent
 * just before a tick.
 */
struct skips_event {
	struct event head;
	__u64 skipped_runs; /* of all hooks, since the start; part of lost_events */
	/* The runs of the skipped hook alone, in about the last second. */
	__u64 recent_runs;
	__u64 recent_skipped_runs;
};

/* Machine-wide memory levels and the agent's own cost. Sent at least once a second. */
struct machine_event {
	struct event head;
	__u64 dirty_bytes;
	__u64 writeback_bytes;
	__u64 agent_cpu_ns; /* since the start, including workers that have exited */
	__u64 agent_rss_bytes;
};

#define DEVICE_GONE (1U << 0)
#define DEVICE_ROTATIONAL (1U << 1)
#define DEVICE_BLOCK (1U << 2) /* it has a request queue: not FUSE, NFS or btrfs's own bdi */
/* lower_read_ahead_kb follows from that disk's own limits. */
#define DEVICE_LOWER_DEFAULT (1U << 3)

/* Sent before the first event that names the bdi, and again whenever the device has changed. */
struct device_event {
	struct event head;
	char bdi[EVENT_BDI_BYTES]; /* its name in /sys/class/bdi */
	char disk[EVENT_BDI_BYTES]; /* "sda", "dm-0"; empty without a disk of its own */
	char lower_bdi[EVENT_BDI_BYTES]; /* the first disk beneath btrfs, LVM or md; or empty */
	__u64 identity; /* changes when another device takes over the bdi's name */
	__u64 read_bytes; /* the block layer's count since boot; 0 where there is none */
	__u32 read_ahead_kb;
	__u32 lower_read_ahead_kb;
	__u32 max_sectors_kb; /* for btrfs, that of the disk beneath; 0 where there is none */
	__u32 flags;
};

/*
 * Sent before the first event that names the cgroup. The path stays valid, since a v2 cgroup cannot
 * be renamed.
 */
struct cgroup_event {
	struct event head;
	__u64 cgroup_id;
	char path[]; /* in the v2 hierarchy, terminated */
};

/*
 * What Kubernetes, Docker or Podman call a cgroup. Each name is terminated, and is empty if it is
 * unknown or does not apply. Outside Kubernetes there is only a container's name. A pod's own
 * cgroup and its sandbox have no container's name.
 */
struct container_names {
	char pod_namespace[64];
	char pod[256];
	char container[128];
};

/* The cgroup belongs to a pod whose name is still being looked up. Another event will follow. */
#define CONTAINER_POD_PENDING (1U << 0)
#define CONTAINER_ENDED (1U << 1) /* the cgroup has been removed */

/*
 * Follows the cgroup_event of a pod or a container, and is sent again when more is known. An event
 * without any name leaves the earlier names as they are.
 */
struct container_event {
	struct event head;
	__u64 cgroup_id;
	__u32 flags;
	__u32 reserved;
	struct container_names names;
};
