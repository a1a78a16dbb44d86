/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the parts of the history controller share. No other folder includes this. */
#pragma once

#include "decide/history/history.h"

/* A run that waited for reads for less than this time has too little to gain from a list. */
#define WORTHWHILE_WAIT_NS (50 * NS_PER_MS)

struct run_file {
	struct table_node node; /* the key is the table_key_of() of its path */
	struct listed_file listed; /* its pages are those seen in use since the last update */
	uint64_t record; /* the key of its record in BPF's run_files map */
	uint64_t first_page;
	uint32_t windows; /* readahead windows that BPF had counted for it by the latest scan */
	bool missed; /* the run itself has missed in it; false if only a worker has read it */
	bool scanned; /* the latest pass scanned it to its end */
	bool deleted;
	bool unscannable; /* its inode has left memory, or its record in BPF is gone */
};

/* A pass scans each of a run's files once. Its kind says what happens when it is complete. */
enum pass_kind {
	PASS_NONE,
	PASS_SAMPLE, /* the pages are only noted, in case they are evicted before the next pass */
	PASS_UPDATE, /* the list is updated */
	PASS_LAST, /* the list is updated, and the run freed */
};

struct run_pass {
	enum pass_kind kind;
	struct run_file *file;
	uint64_t index;
	struct page_set pages; /* the used pages found so far in the file being scanned */
	uint64_t due_ns; /* when the next pass is due */
	uint64_t interval_ns;
};

struct run_replay {
	void *handle; /* NULL unless the replay is under way */
	uint64_t missed_key; /* the path key of the latest listed file that the run missed in */
	uint32_t missed_files; /* how many listed files it has missed in */
	bool tried;
	bool started;
	bool would_start; /* the replay would have started, but this is a dry run */
	bool counted; /* the time that it saved has been added to the estimate */
	uint32_t worker_pid; /* reset to 0 soon after the replay stops, since pids are reused */
	uint64_t began_ns;
	uint64_t stopped_ns;
	uint64_t action;
	uint64_t files_version; /* policy_files_version() when its files were chosen */
	struct replay_order order;
	struct replay_progress progress;
	struct table stale; /* path keys of files that are changed, replaced or missing */
};

struct program_run {
	struct table_node node; /* the key is its run_id */
	struct program_key key;
	/*
	 * The path of the run's root directory within its mount namespace, without a final slash.
	 * NULL until it is known.
	 */
	char *root;
	bool foreign_root; /* its root is not the host's */
	uint32_t gid;
	uint64_t exec_id;
	uint64_t cgroup_id;
	struct host_cgroup *cgroup;
	uint32_t first_pid;
	uint32_t last_pid;
	uint64_t first_ns;
	uint64_t last_file_ns;
	uint64_t wait_ns;
	struct table files; /* in order of first use */

	uint64_t list_id; /* the list that the run was matched with, or has written; 0 for none */
	bool owns_list; /* the run has already written that list at least once */
	bool muted; /* nothing is recorded for the run, as after its list was forgotten */
	bool starting;
	bool paused_start; /* the agent was paused at some time during its start */
	bool lasting; /* the run went on after its start was over, so its list is a hot set */
	bool ended;
	bool has_gone_files; /* some of its files might be deleted or unscannable */
	/* readahead windows that the run has caused since its list was last aged */
	uint64_t windows;
	uint64_t recent_windows; /* readahead windows that the latest pass found to be new */
	uint64_t aged_ns;
	struct run_pass pass;
	struct run_replay replay;
};

struct run_member {
	struct table_node node; /* the key is its pid */
	uint64_t run_id;
};

struct history_device {
	struct table_node node; /* the key is the table_key_of() of its bdi */
	char bdi[EVENT_BDI_BYTES];
	char label[HISTORY_LABEL_BYTES];
	uint64_t identity; /* as in device_event */
	uint64_t id; /* entry_device_id(); 0 if it has no label */
	uint64_t saved_ns;
	uint64_t policy_generation;
	bool muted; /* its entry has been forgotten */
};

static inline uint64_t history_now_ns(const struct history *history)
{
	return history->decide->host->now_ns;
}

static inline uint64_t history_now_s(const struct history *history)
{
	const struct host *host = history->decide->host;

	return history->wall_s ?: (host->start.wall_ns + host_elapsed_ns(host)) / NS_PER_S;
}

/* runs.c: following runs through their events. */

/* Stops its replay and frees @run. */
void run_free(struct history *history, struct program_run *run);
/* Stops following @file, and frees it. */
void run_free_file(struct history *history, struct program_run *run, struct run_file *file);
/* Counts an item that was left out because a table was full. Warns only the first time. */
void history_note_overflow(struct history *history);

/* passes.c: finding the pages that a run has used. */

/* Begins the pass that is due, if any. Frees a run that has ended with nothing to record. */
void pass_tick(struct history *history, struct program_run *run);
/* Begins the run's last pass, or frees it if it has nothing to record. */
void pass_begin_last(struct history *history, struct program_run *run);
/* Frees the record of which pages of @file have been seen in use. */
void pass_clear_file(struct history *history, struct run_file *file);

/* update.c: judging a replay, and bringing the list up to date. */

void update_list(struct history *history, struct program_run *run);

/* replay.c: starting and pacing replays. */

/* The run has missed in a file. Starts a replay if that file is in the run's list. */
void replay_consider(struct history *history, struct program_run *run, uint64_t path_key,
		     uint32_t pid);
/*
 * Call this when the run has waited for a read. If its replay was held back because the list was
 * cooling down (see COOLDOWN_NS), and the run has now waited long enough, this starts the replay.
 */
void replay_reconsider(struct history *history, struct program_run *run, uint32_t pid);
/* Whether the run's replay has read a fair amount from a disk, or has found stale files. */
bool replay_had_effect(const struct program_run *run);
void replay_tick(struct history *history, struct program_run *run);
/* Ends the run's replay, if there is one, and logs @why. Pass NULL if the replay is complete. */
void replay_stop(struct history *history, struct program_run *run, const char *why);

/* replay_savings.c: the waiting time that a replay has saved. */

/* Adds to the savings, once for each run. The run's files must just have been scanned. */
void replay_count_savings(struct history *history, struct program_run *run,
			  const struct program_list *list);

/* devices.c: what is remembered of devices. */

void devices_event(struct history *history, const struct device_event *event);
/*
 * Applies policy changes to each device, and saves what is newly known about it. With @last, a
 * changed model is saved even if the previous save was recent.
 */
void devices_review(struct history *history, bool last);
/* Returns the attached device whose entry_device_id() is @id, or NULL. */
struct host_device *devices_find(const struct history *history, uint64_t id);
