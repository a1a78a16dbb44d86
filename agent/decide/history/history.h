/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The history controller: learns which pages each program uses, has them read back when it next
 * starts cold, and carries what is known of devices across restarts. See docs/history.md.
 */
#pragma once

#include "decide/context.h"
#include "history/catalog.h"
#include "history/replay.h"

#define HISTORY_LABEL_BYTES 256

struct history_actor {
	bool (*scan)(void *context, const struct page_scan_request *request,
		     struct page_scan *scan);
	void (*forget_run)(void *context, uint64_t run_id);
	/* Deletes a file's record in BPF, so that the next miss announces the file again. */
	void (*forget_file)(void *context, uint64_t record);
	bool (*is_alive)(uint32_t pid);
	int (*label_device)(const char *bdi, char label[HISTORY_LABEL_BYTES]);
	/*
	 * Returns a handle and sets *worker_pid, or returns NULL and sets *cause. The
	 * history_replay_*() functions are then called with @run_id, until stop_replay().
	 */
	void *(*start_replay)(void *context, uint64_t run_id, const struct history_entry *entry,
			      const struct replay_order *order, uint32_t *worker_pid,
			      const char **cause);
	void (*grant)(void *handle, const struct replay_grant *grant);
	void (*stop_replay)(void *handle);
	void *context;
};

/* Starts as zeros, except for the first three members. */
struct history {
	struct decide_context *decide;
	const struct history_actor *actor;
	uint64_t next_id; /* for new lists; any random number */
	struct catalog catalog;
	struct table runs;
	struct table members; /* the runs' processes, by pid */
	struct table devices;
	size_t files; /* in all runs */
	size_t groups;
	size_t replays;
	uint64_t overflows; /* runs, files and scans left out of those tables */
};

/* Takes each event, after the host has seen it. */
void history_event(struct history *history, const struct event *event);

/* Whether a replay is under way, which needs fast ticks. */
bool history_is_busy(const struct history *history);

enum scan_need {
	SCAN_NONE,
	SCAN_ROUTINE,
	SCAN_URGENT, /* a run has ended, and its files may soon be unmounted */
};

enum scan_need history_scan_need(const struct history *history);
/* Scans one piece of one file, in well under a millisecond. At a pass's end, updates its list. */
void history_scan_step(struct history *history);

/* Before the agent ends: stops replays, and makes a last pass due for each run. */
void history_finish(struct history *history);

/* Somebody has removed the entry's file. A run that was updating the entry stops doing so. */
void history_forget(struct history *history, uint64_t id);

/* Whether any entry is about the device with this label, or lists a file on it. */
bool history_knows_device(const struct history *history, const char *label);

/* Called by the actor. @stale has table_key_of() each path that was newly found to be stale. */
void history_replay_progress(struct history *history, uint64_t run_id,
			     const struct replay_progress *progress, const uint64_t *stale,
			     size_t stale_count);
/* @cause is NULL if it has done all that it was allowed. This calls stop_replay(). */
void history_replay_ended(struct history *history, uint64_t run_id, const char *cause);

/*
 * Fills @order for a replay of @entry for process @pid in @cgroup. Returns false if policy and
 * scope allow none of its devices.
 */
bool history_make_order(struct history *history, const struct history_entry *entry,
			const char *cgroup, uint32_t pid, struct replay_order *order);

/* Stops any replay and frees everything. */
void history_release(struct history *history);
