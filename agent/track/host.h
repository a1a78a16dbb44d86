/* SPDX-License-Identifier: GPL-2.0-only */
/* What all trackers share: the time, the machine, its devices and its cgroups. */
#pragma once

#include "model/device_learner.h"
#include "track/load.h"
#include "track/rate.h"
#include "track/snapshot.h"
#include "util/table.h"

/* Read statistics, summed over the files of a device or a cgroup. */
struct read_sum {
	struct read_totals totals;
	struct rate rate;
	uint32_t thrashing_files; /* valid during a snapshot */
};

/* Once this many removed devices are in the table, the half that was removed first is freed. */
#define HOST_GONE_DEVICES_MAX 512

/* What the history and readahead controllers tell each other about a device's read_ahead_kb. */
struct mapping_needs {
	bool anticipated; /* history is on: act before the first mapping is made */
	uint64_t window_bytes; /* the value that its random mappings need; 0 if none is known */
	uint64_t seen_ns; /* when such a mapping was last read; 0 if only before this agent began */
};

/*
 * A device's entry, which lives until host_forget_device(). If a new device takes the same name,
 * the entry is reused and facts.identity changes.
 */
struct host_device {
	struct table_node node;
	struct device_event facts;
	uint64_t first_read_bytes;
	uint64_t gone_at; /* host.departures when it was removed; 0 while present */
	uint32_t files; /* tracked files on it */
	struct read_sum reads;
	struct flush_totals flushes;
	struct mapping_needs mappings;
	uint64_t served_ns; /* when the agent last affected a read on it; for decide/savings.h */
};

/* What serves the requests of one or more devices: a disk, or a FUSE or NFS mount. */
struct host_disk {
	struct table_node node; /* the key is host_disk_key() */
	struct device_learner learner;
	struct disk_load load;
	bool has_requests; /* a request_event has been seen for it */
};

struct host_cgroup {
	struct table_node node;
	uint64_t named_at; /* host.namings at its latest cgroup_event */
	uint32_t holders;
	char *path;
	struct container_names *names; /* NULL without any; see host_cgroup_names() */
	char *label; /* NULL without names; see host_cgroup_label() */
	uint64_t ended_ns; /* as in snapshot_cgroup */
	bool pod_pending; /* it belongs to a pod whose name is still being looked up */
	struct read_sum reads;
	struct flush_totals flushes;
	uint64_t wait_ns;
	uint64_t saved_ns; /* this member and the next are written by decide/savings.c */
	uint64_t unpaid_loss_ns; /* waiting that the agent added, and has not yet made up for */
	uint64_t swap_demand_pages;
	uint64_t swap_readahead_pages;
};

struct host {
	struct start_event start;
	struct machine_event machine;
	uint64_t now_ns; /* of the latest event; it never goes back */
	uint64_t lost_events;
	uint64_t skipped_runs; /* the part of lost_events for which the kernel did not run a hook */
	uint64_t dropped_events; /* the rest of lost_events, which a full ring buffer dropped */
	/*
	 * When events were last lost in such numbers that no measurement spanning that time can be
	 * trusted; 0 if never.
	 */
	uint64_t last_loss_ns;
	uint64_t peak_dirty_bytes;
	uint64_t namings;
	uint64_t container_namings; /* grows whenever a cgroup's names or pod_pending change */
	uint64_t departures;
	uint64_t forgotten_devices;
	size_t gone_devices; /* removed devices that are still in the table */
	size_t cgroup_path_bytes;
	struct table devices;
	struct table disks;
	struct table cgroups;
	struct host_cgroup unnamed_cgroup;
};

/* Updates the clock, loss counts, devices, disks and cgroups from one event. */
void host_event(struct host *host, const struct event *event);
void host_release(struct host *host);

/* Returns the device, or NULL if no event has named it. @bdi need not be NUL-terminated. */
struct host_device *host_device(const struct host *host, const char *bdi);

/* Whether @device has been removed, and so many others since that its entry may be freed. */
bool host_device_is_stale(const struct host *host, const struct host_device *device);

/*
 * Frees a stale device. The read tracker and its listener must have dropped their pointers to it.
 */
void host_forget_device(struct host *host, struct host_device *device);

/* Identifies the disk beneath a bdi: the bdi itself, or the first one under btrfs, LVM or md. */
uint64_t host_disk_key(const struct host *host, const char *bdi);

/* Returns the disk beneath @bdi, and adds it if it is new. Returns NULL if out of memory. */
struct host_disk *host_get_disk(struct host *host, const char *bdi);

/* What has been learned of the disk beneath a device. Never NULL; valid until the next event. */
const struct device_learner *host_learner(const struct host *host,
					  const struct host_device *device);

/* Takes a reference, which host_drop_cgroup() releases. Never NULL: unknown IDs share one entry. */
struct host_cgroup *host_hold_cgroup(struct host *host, uint64_t cgroup_id);
void host_drop_cgroup(struct host_cgroup *cgroup);
/* Returns the path, or "(unknown)". Valid while the reference is held. */
const char *host_cgroup_path(const struct host_cgroup *cgroup);
/*
 * Returns the cgroup's namespace, pod and container, which are empty where unknown. Never NULL.
 * Names can arrive after the cgroup's first reads, so the result is valid until the next event.
 */
const struct container_names *host_cgroup_names(const struct host_cgroup *cgroup);
/* Returns what snapshot_cgroup_label() would. Valid until the next event. */
const char *host_cgroup_label(const struct host_cgroup *cgroup);

/* Joins the components of an event's path, leaf first, into a new string. NULL without memory. */
char *host_join_path(const char *names, size_t size, bool cut);

/*
 * Adds the machine's totals, its devices and its cgroups to @snapshot. Call it after the features
 * have added their parts. Returns 0 or -ENOMEM.
 */
int host_snapshot(const struct host *host, struct snapshot *snapshot);

static inline const char *host_device_name(const struct host_device *device)
{
	return device->facts.disk[0] ? device->facts.disk : device->facts.bdi;
}

static inline uint64_t host_bytes(const struct host *host, uint64_t pages)
{
	return pages << host->start.page_shift;
}

static inline uint64_t host_pages(const struct host *host, uint64_t bytes)
{
	return bytes >> host->start.page_shift;
}

/*
 * The most that one POSIX_FADV_WILLNEED is sure to read. A bdi that is not a disk's own, such as
 * that of btrfs, keeps the kernel's default whatever its disks take.
 */
static inline uint64_t host_advice_bytes(const struct host_device *device)
{
	const struct device_event *facts = &device->facts;

	return facts->flags & DEVICE_BLOCK && facts->max_sectors_kb ? facts->max_sectors_kb * KIB :
								      DEFAULT_WINDOW_BYTES;
}

static inline uint64_t host_elapsed_ns(const struct host *host)
{
	return minus(host->now_ns, host->start.head.time_ns);
}
