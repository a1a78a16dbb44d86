/* SPDX-License-Identifier: GPL-2.0-only */
/* Turns read events into files, with their streams, patterns and used or wasted readahead. */
#pragma once

#include "track/host.h"
#include "track/pages.h"
#include "track/pattern.h"
#include "track/window_history.h"

#define HISTORIES_MAX 256
/*
 * A longer wait is not plausible between two events. The bound keeps sums of waits from
 * overflowing.
 */
#define WAIT_LIMIT_NS (86400 * NS_PER_S)

/*
 * An amount of work and the time that it took. The difference between two readings gives a speed.
 */
struct meter {
	uint64_t amount;
	uint64_t elapsed_ns;
	uint64_t samples;
};

/*
 * Adds a sample, unless @amount is 0 or @elapsed_ns is so long that the program must have paused.
 */
void meter_add(struct meter *meter, uint64_t amount, uint64_t elapsed_ns);

struct read_inode {
	struct table_node node;
	uint32_t files;
	uint32_t streams; /* over all of its files; counted by the readahead controller */
	bool reclaimed; /* reclaim has evicted some of its pages */
	bool short_of_memory; /* it did so to make room, and not for DAMON or MADV_PAGEOUT */
	bool query_due;
	struct read_file *last_file;
	TAILQ_ENTRY(read_inode) due;
};

/* The open file as the kernel last described it. Written by reads.c. */
struct file_state {
	/*
	 * FILE_* flags; WINDOW_MAPPED if its last access was a fault; and WINDOW_PROGRAM if any of
	 * its windows had that flag.
	 */
	uint32_t flags;
	uint64_t size_pages;
	uint64_t cached_pages;
	uint32_t max_pages; /* its readahead limit, f_ra.ra_pages */
	uint32_t window_pages; /* the largest of its recent windows */
	uint32_t windows_below; /* windows in a row that were smaller than window_pages */
	uint32_t request_pages; /* of its latest read */
	uint32_t memory_limit_mib; /* of its process; 0 if there is none, or it is not known */
	/* identifies that limit, so files under one limit share it; 0 if it is not known */
	uint64_t memory_limit_id;
	bool hint_sequential;
};

/* Running totals. Written by reads.c, except for published. */
struct file_counts {
	struct file_counters kernel; /* summed over every record that BPF has had of the file */
	struct file_counters reported; /* as last sent; they restart if BPF drops its record */
	/* BPF has announced the file again, so its counters may have restarted from 0 */
	bool reannounced;
	uint64_t offered_pages; /* the total size of the windows that those counters cover */
	/* the size of the latest window, which the counters do not cover yet */
	uint32_t last_offer_pages;
	uint64_t windows;
	uint64_t misses;
	uint64_t waits;
	uint64_t wait_ns; /* written by waits.c */
	struct rate rate; /* of bytes fetched */
	struct rate device_share; /* the same, as a part of its device's rate */
	struct read_totals published; /* what read_rows.c has added to its device and cgroup */
};

/* Where and how fast the file is read. Written by reads.c, through streams.c and pattern.c. */
struct file_access {
	struct streams streams;
	struct pattern_votes votes;
	struct meter progress; /* pages consumed, in sequential runs or from prefetch */
	struct meter jumps; /* misses that start a new run */
	uint64_t last_jump_ns;
};

/* Readahead that was evicted before its reader came, and read again. Written by reads.c. */
struct file_thrashing {
	uint64_t pages;
	uint64_t misses;
	uint64_t calm_pages; /* pages consumed since the last miss on evicted readahead */
	uint32_t streak; /* such misses in a row with little progress between them */
	uint64_t last_ns; /* when the file was last judged to be thrashing; 0 if never */
};

/* Reads of pages that reclaim had evicted. Written by refaults.c. */
struct file_refaults {
	uint64_t limit_id; /* of the memory limit that evicted them; 0 for the machine's memory */
	uint64_t wait_ns; /* the part of counts.wait_ns that they took */
	double share; /* the share of refaults among its latest windows */
	/* how much of the kernel's fetched_pages and unsent_misses has been counted */
	uint64_t counted_pages;
	uint64_t unsent_misses;
};

/* The file's place in the tracker's lists. Written by read_files.c and session/read_polling.c. */
struct file_links {
	bool busy; /* it is on reads.busy, and not on reads.resting */
	bool query_due; /* it is on reads.files_due */
	bool holder_asked; /* a holder_event has been requested for it */
	TAILQ_ENTRY(read_file) list;
	TAILQ_ENTRY(read_file) due;
};

/*
 * The keys of a process's own walk on a device, and of the one that its program's processes share.
 */
struct walk_keys {
	uint64_t own;
	uint64_t shared;
};

/* What the file has added to its walks. Written by walks.c; all zeros once it has left them. */
struct file_walk {
	struct walk_keys keys;
	uint64_t bytes;
	uint64_t wait_ns;
	bool counted; /* as one of their files */
};

/* The only part of struct read_file that controllers write. */
struct file_claims {
	struct tuned_file *tuning; /* the readahead controller's state for it, or NULL */
	bool prefetched; /* the prefetch controller is serving it */
	/* how many controllers are acting on the file; it is not freed while any is */
	uint32_t pins;
};

/* An open file, as one process uses it. read_files.c fills in its identity once. */
struct read_file {
	struct table_node node; /* the key is its file_id */
	struct read_inode *inode;
	struct host_device *device;
	struct host_cgroup *cgroup; /* follows the process when that moves */
	char *path;
	uint64_t cookie;
	uint64_t ino;
	uint32_t pid;
	char comm[EVENT_COMM_BYTES];
	char fstype[16];
	uint64_t first_ns;
	uint64_t last_ns; /* of its latest window */

	struct file_state state;
	struct file_counts counts;
	struct file_access access;
	struct file_thrashing thrash;
	struct file_refaults refaults;
	bool loaded_at_start; /* it is code that a new process waited for; written by starts.c */
	struct page_account account; /* written by pages.c */
	struct window_history *history; /* for top; most files have none */
	struct file_walk walk;
	struct file_links links;
	struct file_claims claims;
};

TAILQ_HEAD(read_file_list, read_file);

/* Callbacks; each may be NULL. */
struct read_listener {
	void (*window)(void *context, struct read_file *file, const struct window_event *window,
		       const struct step *step, const struct window_row *row);
	/*
	 * The tracker is about to free @file. @file is NULL if the tracker could not add it at all.
	 */
	void (*forgotten)(void *context, uint64_t file_id, struct read_file *file);
	/* The tracker is about to free a removed device, whose files are freed already. */
	void (*device_forgotten)(void *context, const struct host_device *device);
	void *context;
};

struct reads {
	struct host *host;
	struct read_listener listener;
	struct table files;
	struct table inodes;
	struct pages pages;
	struct read_file_list busy; /* ordered by the time of their latest window */
	struct read_file_list resting;
	struct read_file_list files_due;
	TAILQ_HEAD(, read_inode) inodes_due;
	struct read_file *histories[HISTORIES_MAX];
	struct run_pool run_pool;
	uint64_t trimmed_ns; /* when idle files last gave their runs back */
	size_t path_bytes;
	uint64_t forgotten_files;
};

/*
 * Whether the event may be out of date. A marker hit that opened no window is sent only with its
 * task's next operation, so its limit, flags and cgroup may be old, and its file closed.
 */
static inline bool window_is_late(const struct window_event *window)
{
	return !window->pages;
}

void reads_init(struct reads *reads, struct host *host, const struct read_listener *listener);
void reads_release(struct reads *reads);
/* Updates the tracked files from one event, and calls the listener. May free unpinned files. */
void reads_event(struct reads *reads, const struct event *event);

/*
 * Marks pages [start, end) as used. The prefetch controller calls this, because a reader that it
 * serves has no misses from which the tracker could see its progress.
 */
void reads_pass(struct reads *reads, struct read_file *file, uint64_t start, uint64_t end);

/* The table of files: read_files.c */

/* Adds a file, and frees another if the table is full. Returns NULL if it cannot be tracked. */
struct read_file *reads_add_file(struct reads *reads, const struct file_event *event);
/* Records activity on @file now, and moves it to the end of the busy list. */
void reads_mark_busy(struct reads *reads, struct read_file *file);
/* For each tick: queues queries for idle files, and frees their runs and long-removed devices. */
void reads_tidy(struct reads *reads);
/* Adds @mark to the file's window history for `top`, if it has or can get one. */
void reads_remember(struct reads *reads, struct read_file *file, const struct snapshot_mark *mark);
/* These two queue a BPF query, which session/read_polling.c runs. */
void reads_want_file_query(struct reads *reads, struct read_file *file);
void reads_want_inode_query(struct reads *reads, struct read_inode *inode);

/* Totals and rows: read_rows.c */

/* What has been fetched for the file so far, and what became of it. */
struct read_totals reads_totals(const struct host *host, const struct read_file *file);
/* Adds the change in the file's totals since the last call to its device and cgroup. */
void reads_publish(const struct reads *reads, struct read_file *file);
/* The file's part of its device's rate, in bytes a second, even if it has been closed since. */
uint64_t reads_rate(const struct reads *reads, const struct read_file *file);
/* Fills in @row, whose strings point into @file and its cgroup and must not be freed. */
void reads_describe(const struct reads *reads, const struct read_file *file, uint64_t recent_ns,
		    struct snapshot_file *row);
/*
 * Adds a row for each file to @snapshot. A file is shown as thrashing if it thrashed within the
 * last @recent_ns. Returns 0 or -ENOMEM.
 */
int reads_snapshot(struct reads *reads, const struct snapshot_request *request, uint64_t recent_ns,
		   struct snapshot *snapshot);
