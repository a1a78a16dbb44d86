/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The history controller learns which pages each program uses, and has them read back when the
 * program next starts cold. It also remembers each device's model across restarts. See
 * docs/history.md, and docs/glossary.md for the terms run, start, hot set, list and replay.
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
	 * Starts a replay worker. Returns a handle and sets *worker_pid, or returns NULL and sets
	 * *cause. Until stop_replay(), the actor reports on the replay by calling the
	 * history_replay_*() functions with @run_id.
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
	uint64_t next_id; /* the source of IDs for new lists; starts as any random number */
	struct catalog catalog;
	struct table runs;
	struct table members; /* the runs' processes, by pid */
	struct table devices;
	size_t files; /* the number of files in all runs */
	size_t groups;
	size_t replays;
	uint64_t overflows; /* runs, files and pages left out because a size limit was reached */
	/* Optional: the Unix time, since the clock may be stepped after the agent starts. */
	uint64_t wall_s;
};

/* Handles an event. Call it for every event, after host_event() has handled that event. */
void history_event(struct history *history, const struct event *event);

/* Whether a replay is under way. The agent must then tick at its fast rate to pace the replay. */
bool history_is_busy(const struct history *history);

enum scan_need {
	SCAN_NONE,
	SCAN_ROUTINE,
	SCAN_URGENT, /* a run has ended, and its file system might soon be unmounted */
};

enum scan_need history_scan_need(const struct history *history);
/*
 * Scans one piece of one file, in well under a millisecond. Once all of a run's files have been
 * scanned, it updates the run's list, unless that pass was only a sample.
 */
void history_scan_step(struct history *history);

/*
 * Call this before the agent ends. It stops all replays, and begins a last pass over the files of
 * each run that has something to record.
 */
void history_finish(struct history *history);

/*
 * Call this when the agent is paused. It stops all replays. No list is updated during the pause,
 * and a start that the pause has overlapped is never recorded.
 */
void history_pause(struct history *history);

/*
 * Call this when entry @id's file has been removed from the store. A run that was updating the
 * entry stops doing so.
 */
void history_forget(struct history *history, uint64_t id);

/* Whether any entry is about the device with this label, or lists a file on it. */
bool history_knows_device(const struct history *history, const char *label);

/*
 * The actor calls this with each report of a replay. @stale holds the table_key_of() of each path
 * whose file was found changed, replaced or missing since the previous report.
 */
void history_replay_progress(struct history *history, uint64_t run_id,
			     const struct replay_progress *progress, const uint64_t *stale,
			     size_t stale_count);
/*
 * The actor calls this when a replay has ended. @cause says why it failed, or is NULL if it has
 * read all that it was allowed to. This function calls stop_replay().
 */
void history_replay_ended(struct history *history, uint64_t run_id, const char *cause);

/* The program whose list is to be replayed. */
struct replay_program {
	struct policy_subject subject; /* names no device and no file */
	const char *root; /* within its mount namespace, without a final slash */
	uint32_t pid;
};

/*
 * Fills @allowed with the files of @entry that the policy allows for @program, and @order for a
 * replay of those. @allowed points into @entry, and the caller frees allowed->list.files alone.
 * Returns false, with nothing to free, if each file is excluded or on a device that is absent or
 * out of scope.
 */
bool history_make_order(struct history *history, const struct history_entry *entry,
			const struct replay_program *program, struct history_entry *allowed,
			struct replay_order *order);

/* Call after a reload. Stops each replay that might read a file which the new policy excludes. */
void history_follow_policy(struct history *history);

/* Stops any replay and frees everything. */
void history_release(struct history *history);
