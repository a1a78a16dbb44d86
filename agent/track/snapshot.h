/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Everything that a view can show, at one moment. It owns its strings and arrays. Names are raw
 * bytes: each view escapes them. Counters run from the start of the observation.
 */
#pragma once

#include "events.h"
#include "model/device.h"

enum pattern {
	PATTERN_UNKNOWN,
	PATTERN_SEQUENTIAL,
	PATTERN_INTERLEAVED,
	PATTERN_RANDOM,
	PATTERN_REVERSE,
	PATTERN_STRIDED,
};

enum window_case {
	CASE_SEQUENTIAL_FIRST,
	CASE_SEQUENTIAL_NEXT,
	CASE_RANDOM,
	/* a marker outside the file's current window, or a window inferred from cached pages */
	CASE_INTERLEAVED,
	CASE_READ_AROUND,
	CASE_FORCED,
	CASE_PREFETCH,
};

/* fetched = used + unconsumed + wasted. */
struct read_totals {
	uint64_t fetched_bytes;
	uint64_t used_bytes;
	uint64_t unconsumed_bytes;
	uint64_t wasted_bytes;
	uint64_t thrashed_bytes; /* evicted just before their reader came, and read again */
	uint64_t prefetched_bytes; /* the part of fetched_bytes that pagepilot prefetched */
	uint64_t prefetch_used_bytes;
	uint64_t prefetch_wasted_bytes;
	uint64_t windows;
	uint64_t misses;
	uint64_t waits; /* windows at which the reader had to wait, misses included */
};

/* What write-behind has done. Only the metrics show it. */
struct flush_totals {
	uint64_t bytes;
	uint64_t requests;
	uint64_t failures;
};

/* Which kinds of tuning the daemon's policy turns off for a file, a walk or a start. */
struct policy_off {
	bool readahead;
	bool prefetch;
	bool prefetch_scattered;
	bool prefetch_trees;
	bool prefetch_history;
};

struct snapshot_file {
	uint64_t id;
	char *path;
	char *cgroup;
	/* One sentence on why it is or is not being tuned. Without a daemon, NULL or empty. */
	char *tuning;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	char fstype[16];
	uint32_t pid;
	enum pattern pattern;
	uint32_t streams;
	bool thrashing; /* at any time in the observation; in a daemon, in the last minute */
	bool mapped; /* read through page faults */
	bool hint_random;
	bool hint_sequential;
	bool closed;
	bool no_descriptor; /* mapped with its descriptor closed: it cannot be retuned */
	bool loaded_at_start; /* it is code that its process waited for while starting */
	uint64_t size_bytes;
	uint64_t window_bytes; /* the size that its recent windows reached */
	uint64_t max_window_bytes; /* its own limit */
	uint64_t request_bytes; /* a typical read */
	uint64_t active_ns; /* from its first window to its last */
	uint64_t idle_ns; /* since its last */
	uint64_t bytes_per_s; /* fetched, over about the last second; 0 once it is closed */
	uint64_t walk_id; /* the snapshot_walk that counts it; or 0 */
	uint64_t wait_ns; /* how long its process slept waiting for its data */
	uint64_t refault_wait_ns; /* the part of wait_ns for pages that reclaim had evicted */
	struct read_totals reads;
	struct policy_off policy_off;
};

/* A window as `trace` shows it. */
struct window_row {
	uint64_t time_ns; /* since the start of the observation */
	uint64_t access_bytes; /* the offset that missed, or that had the marker */
	uint64_t start_bytes;
	uint64_t size_bytes;
	int64_t marker_bytes; /* or -1 */
	uint32_t stream; /* counts from 1 in each file; 0 for a hint or a prefetch */
	enum window_case window_case;
	bool async;
	bool waited;
	bool thrashed;
};

/*
 * One point in a file's history: a readahead window or, if @wasted is set, a range that was evicted
 * unused.
 */
struct snapshot_mark {
	uint64_t time_ns; /* since the start of the observation */
	uint64_t offset_bytes;
	uint64_t bytes;
	uint32_t stream;
	enum window_case window_case;
	bool wasted;
};

/* What a disk served, reads and writes together, by the block layer's counts. */
struct device_load {
	uint64_t bytes_per_s;
	uint64_t iops;
	uint64_t seeks_per_s; /* iops, times the share of sampled reads that were not contiguous */
	/* the share of the time that the disk needs for this load, by device_costs_of() */
	uint32_t busy_percent;
};

struct snapshot_device {
	char bdi[EVENT_BDI_BYTES];
	char disk[EVENT_BDI_BYTES];
	char lower_bdi[EVENT_BDI_BYTES];
	uint32_t read_ahead_kb;
	uint32_t lower_read_ahead_kb;
	uint32_t max_sectors_kb;
	bool lower_default; /* see DEVICE_LOWER_DEFAULT */
	bool rotational;
	bool block;
	uint32_t thrashing_files;
	uint64_t bytes_per_s;
	uint64_t disk_read_bytes; /* the block layer's own count */
	struct device_model model;
	struct device_load load; /* over about the last second */
	struct device_load mean_load; /* over active_ns */
	uint64_t active_ns; /* the time in which the disk served any requests */
	bool seek_known; /* whether model.seek_ns was measured, since 0 can also mean unknown */
	struct read_totals reads;
	struct flush_totals flushes;
};

struct snapshot_cgroup {
	uint64_t id;
	char *path;
	struct container_names names;
	char *label; /* the names joined; empty or NULL without any. See snapshot_cgroup_label(). */
	/* When a pod's or container's cgroup was found removed, since the start; otherwise 0. */
	uint64_t ended_ns;
	uint32_t thrashing_files;
	uint64_t bytes_per_s;
	struct read_totals reads;
	struct flush_totals flushes;
	uint64_t wait_ns; /* as in snapshot_process */
	uint64_t saved_ns; /* as in struct snapshot */
	uint64_t swap_demand_pages;
	uint64_t swap_readahead_pages;
};

/*
 * A process that has waited for reads. In the list process_groups, it is the sum of the short-lived
 * processes of one program in one cgroup, and has the pid of the latest.
 */
struct snapshot_process {
	uint64_t id;
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid;
	uint64_t wait_ns; /* how long its threads slept waiting for file reads, metadata included */
	uint64_t direct_wait_ns; /* the part of wait_ns for O_DIRECT reads */
	uint64_t files; /* open files whose data it waited for */
	uint64_t time_ns; /* how long it existed during the observation */
	/*
	 * The part of time_ns in which it waited. While several of its reading threads are running
	 * or waiting, time counts by the fraction of them that wait.
	 */
	uint64_t stall_ns;
	uint64_t active_ns; /* from the start of its first wait to the end of its last */
	uint64_t idle_ns; /* since its last wait */
	uint32_t wait_percent; /* stall_ns as a share of time_ns */
	uint32_t recent_wait_percent; /* the same in about the last second; 0 after its exit */
	uint64_t bytes_per_s; /* fetched, over about the last second; 0 once it has exited */
	uint64_t fetched_bytes; /* by those of its files that are still tracked */
	uint64_t count; /* how many processes the row stands for */
	uint64_t group_id; /* the row of process_groups that includes it; or 0 */
	bool exited;
	/* What it waits for most: a file or a walk. At most one of the two IDs is set. */
	uint64_t file_id; /* the files list may have been cut, and lack it */
	uint64_t walk_id;
	char *path; /* of that file or the walk's directory; empty if there is neither */
	char bdi[EVENT_BDI_BYTES]; /* or empty */
	enum pattern pattern; /* of that file */
	char cause[32]; /* why it waits, in a few words; set by findings_add(), and may be empty */
};

/*
 * Many brief reads of different files, or of their metadata, on one device. They are those of one
 * process, or of many processes of one program that each read only a few files.
 */
struct snapshot_walk {
	uint64_t id;
	uint64_t process_id; /* for snapshot_find_process(); 0 if that row is not listed */
	char *directory; /* the deepest one that holds nearly all of it */
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid; /* of the latest process */
	uint64_t files; /* whose data was read; 0 for a walk such as du's */
	uint64_t lookups; /* path lookups and directory listings that read from the disk */
	uint64_t bytes; /* file data fetched */
	uint64_t bytes_per_s; /* over about the last second; 0 once it has ended */
	uint64_t wait_ns; /* for data and metadata */
	uint64_t active_ns; /* from its first read to its last */
	uint64_t idle_ns; /* since its last */
	bool shared; /* by many processes */
	bool ended; /* its process has exited, or it has been idle for a second */
	struct policy_off policy_off;
};

/* A process that has waited to read again what reclaim had evicted, and the limit behind that. */
struct snapshot_refaults {
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid;
	uint64_t file_id; /* the file whose refaults it waited for longest */
	uint64_t bytes;
	uint64_t wait_ns;
	uint64_t other_wait_ns; /* for other file data, since its first refault */
	/* The rest describes the limit, and covers every process under it. */
	char *limit_cgroup; /* in the memory controller's hierarchy; empty for the machine */
	char limit_setting[24]; /* such as "memory.max"; empty for the machine */
	uint64_t limit_bytes;
	uint64_t span_bytes; /* the size of the parts of files that are read again */
	uint64_t working_set_bytes; /* about how much memory would end the refaults */
	/* The other process or program that has read the most under the limit in one pass. */
	char *scanner_cgroup;
	char scanner_comm[EVENT_COMM_BYTES];
	uint32_t scanner_pid;
	uint64_t scanned_bytes; /* 0 if there is none */
};

/* A new process that has waited for its executable, libraries and modules. */
struct snapshot_start {
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid;
	uint64_t files; /* of code */
	uint64_t duration_ns; /* from its creation to its last wait for code */
	uint64_t wait_ns; /* in that time, metadata and other files included */
	struct policy_off policy_off;
};

struct snapshot_writer {
	char *path;
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid;
	bool sequential;
	bool closed;
	uint64_t written_bytes;
	uint64_t bytes_per_s;
	uint64_t dirty_bytes; /* behind the cursor */
	uint64_t peak_dirty_bytes;
	uint64_t in_flight_bytes;
	uint64_t flushed_bytes; /* by write-behind */
};

struct snapshot_swapper {
	char *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid;
	enum pattern pattern;
	uint64_t demand_pages;
	uint64_t readahead_pages;
	uint64_t window_pages; /* typical */
};

struct snapshot_swap {
	uint32_t areas;
	uint32_t page_cluster;
	uint64_t pages_in;
	uint64_t readahead_pages;
	uint64_t readahead_hits; /* machine-wide: the kernel has no finer count */
	uint64_t machine_pages_in; /* /proc/vmstat */
	uint64_t machine_readahead_pages;
	uint64_t pages_per_s;
};

enum outcome {
	OUTCOME_ON_TRIAL,
	OUTCOME_KEPT,
	OUTCOME_ROLLED_BACK,
	OUTCOME_ENDED, /* no longer needed, or no longer allowed */
	OUTCOME_YIELDED, /* somebody else wrote the value */
	OUTCOME_FAILED,
	OUTCOME_DRY_RUN,
};

struct snapshot_action {
	uint64_t time_ns; /* since the start of the observation */
	char setting[24]; /* "read_ahead_kb", "window", "prefetch", "page-cluster", ... */
	char bdi[EVENT_BDI_BYTES]; /* or empty */
	char *target; /* a path, a device or a sysctl */
	char comm[EVENT_COMM_BYTES]; /* the program that it was made for, or empty */
	char original[24]; /* the value before the first of a series of steps; or equal to from */
	char from[24];
	char to[24];
	uint32_t speed_percent; /* the measured speed against that at the original value, or 0 */
	char *reason;
	char *result; /* why it has this outcome; may be empty */
	enum outcome outcome;
	bool in_force;
};

struct snapshot_finding {
	const char *kind; /* static */
	char *summary;
	char *evidence;
	char *advice;
	uint64_t file_id; /* or 0 */
	char bdi[EVENT_BDI_BYTES]; /* or empty */
	uint32_t pid; /* the process that waits; 0 for a finding about a device or a writer */
	uint64_t cost_ns; /* the part of the measured waiting time that it explains */
};

/* The worker processes that are running. Only the metrics show them. */
struct snapshot_workers {
	uint64_t count;
	uint64_t cpu_ns; /* agent_cpu_ns includes a worker only once it has exited */
	uint64_t memory_bytes; /* resident, without the pages that they share with the agent */
};

#define SNAPSHOT_LIST(type, name) \
	type *name;               \
	size_t name##_count

struct snapshot {
	char kernel[64];
	bool daemon; /* it comes from `pagepilot run` */
	bool dry_run;
	bool paused; /* by `pagepilot pause`: it only observes */
	bool policy_stale; /* the last reload was refused */
	uint32_t page_bytes;
	uint64_t start_wall_ns;
	uint64_t elapsed_ns;
	uint64_t memory_bytes;
	uint64_t lost_events;
	uint64_t skipped_runs; /* the part of lost_events for which the kernel did not run a hook */
	uint64_t forgotten_files; /* dropped from a full table; still counted in their device */
	uint64_t forgotten_devices; /* gone, and dropped with their files and counts */
	uint64_t forgotten_processes; /* dropped from a full table; still counted in their cgroup */
	uint64_t forgotten_walks; /* dropped from a full table */
	uint64_t forgotten_streams; /* dropped from a full table while they were moving */
	/* files whose retune had to wait, because too many files had a changed limit */
	uint64_t deferred_windows;
	/* files whose prefetch had to wait, because too many files were being prefetched */
	uint64_t deferred_prefetches;
	/* readahead whose outcome, used or wasted, is unknown because a table was full */
	uint64_t untracked_bytes;
	uint64_t untracked_events; /* left out of refaults and starts, because a table was full */
	uint64_t omitted_files; /* tracked, but beyond snapshot_request.max_files */
	uint64_t dirty_bytes;
	uint64_t writeback_bytes;
	uint64_t peak_dirty_bytes; /* of dirty and writeback together */
	uint64_t agent_cpu_ns;
	uint64_t agent_rss_bytes;
	uint64_t changes;
	uint64_t rollbacks;
	uint64_t saved_ns; /* estimated waiting time saved; in a dry run, what would have been */
	uint64_t detail_file_id; /* the file whose history is in the marks list */
	/* For an observation made beside a daemon, the daemon's own snapshot. It is not in JSON. */
	struct snapshot *beside;
	struct snapshot_swap swap;
	struct snapshot_workers workers;
	SNAPSHOT_LIST(struct snapshot_file, files); /* by fetched_bytes, largest first */
	SNAPSHOT_LIST(struct snapshot_process, processes); /* by wait_ns, longest first */
	SNAPSHOT_LIST(struct snapshot_process, process_groups); /* the same order */
	SNAPSHOT_LIST(struct snapshot_walk, walks); /* the same order */
	SNAPSHOT_LIST(struct snapshot_refaults, refaults);
	SNAPSHOT_LIST(struct snapshot_start, starts);
	SNAPSHOT_LIST(struct snapshot_mark, marks); /* by time */
	SNAPSHOT_LIST(struct snapshot_device, devices);
	SNAPSHOT_LIST(struct snapshot_cgroup, cgroups);
	SNAPSHOT_LIST(struct snapshot_writer, writers);
	SNAPSHOT_LIST(struct snapshot_swapper, swappers);
	SNAPSHOT_LIST(struct snapshot_action, actions); /* oldest first */
	SNAPSHOT_LIST(struct snapshot_finding, findings); /* costliest first */
};

struct snapshot_request {
	size_t max_files; /* those being read now come first, then the largest */
	uint64_t detail_file_id; /* or 0 */
};

/* Appends a zeroed element to one of the lists and returns it, or NULL without memory. */
#define snapshot_append(snapshot, list)                                                        \
	((typeof((snapshot)->list))snapshot_grow(&(snapshot)->list, &(snapshot)->list##_count, \
						 sizeof(*(snapshot)->list)))
void *snapshot_grow(void *list, size_t *count, size_t element_size);
void snapshot_free(struct snapshot *snapshot);

/*
 * Returns what to call the cgroup at @path: "namespace/pod/container", "namespace/pod" for a pod's
 * own cgroup, the container's name outside Kubernetes, or else @path itself. Like a path, the
 * result is untrusted text. It is valid as long as @snapshot and @path are.
 */
const char *snapshot_cgroup_label(const struct snapshot *snapshot, const char *path);

/* Returns the row of processes or process_groups that has this ID, or NULL. */
struct snapshot_process *snapshot_find_process(const struct snapshot *snapshot, uint64_t id);
/* Returns the walk that has this ID, or NULL. */
const struct snapshot_walk *snapshot_find_walk(const struct snapshot *snapshot, uint64_t id);

const char *pattern_name(enum pattern pattern);
const char *window_case_name(enum window_case window_case);
const char *outcome_name(enum outcome outcome);

/* Makes a row's ID from a hash: never 0, and within the 53 bits that every JSON reader keeps. */
static inline uint64_t snapshot_id(uint64_t hash)
{
	return hash >> 11 ?: 1;
}

/* What every view calls saved_ns. */
static inline const char *saved_label(bool dry_run)
{
	return dry_run ? "Waiting time that it would have saved (estimate)" :
			 "Waiting time saved (estimate)";
}

static inline const char *snapshot_device_name(const struct snapshot_device *device)
{
	return device->disk[0] ? device->disk : device->bdi;
}
