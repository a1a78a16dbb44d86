/* SPDX-License-Identifier: GPL-2.0-only */
/* Helpers private to diagnose/. Other code includes findings.h. */
#pragma once

#include "diagnose/findings.h"

/* Requests this large saturate most devices, so a larger window would not shorten the wait. */
#define AMPLE_WINDOW_BYTES MIB
/* Problems smaller than this are not reported: they are usually just a program starting. */
#define NOTABLE_BYTES (8 * MIB)
#define NOTABLE_WAITS 128
#define NOTABLE_WAIT_NS (500 * NS_PER_MS)
/* A device that is this busy, against its learned limits, has no capacity left to tune for. */
#define SATURATED_PERCENT 85

struct finding_draft {
	enum finding_kind kind;
	uint64_t cost_ns;
	uint64_t file_id;
	const char *bdi;
	uint32_t pid;
	char summary[FINDING_TEXT_BYTES];
	char evidence[FINDING_TEXT_BYTES];
	char advice[FINDING_TEXT_BYTES];
};

/* The files of one program and device that have the same problem. A group becomes one finding. */
struct file_group {
	enum finding_kind kind;
	const struct snapshot_file *worst;
	uint64_t worst_cost_ns;
	uint64_t cost_ns;
	uint64_t wait_ns;
	uint64_t active_ns; /* of the file that was read for longest */
	uint64_t size_bytes;
	size_t files; /* with different paths */
	struct read_totals reads;
};

/* Each appends to a draft's summary, evidence or advice, and truncates what does not fit. */
void finding_say(char text[FINDING_TEXT_BYTES], const char *format, ...) PRINTF(2, 3);
void finding_say_program(char text[FINDING_TEXT_BYTES], const char *comm, uint32_t pid);
void finding_say_path(char text[FINDING_TEXT_BYTES], const char *path);
void finding_say_time(char text[FINDING_TEXT_BYTES], uint64_t time_ns);
void finding_say_cgroup(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
			const char *path);
void finding_say_command(char text[FINDING_TEXT_BYTES], const char *bdi, uint64_t window_bytes);

/* Copies the draft into the snapshot's findings. Returns 0 or -ENOMEM. */
int finding_commit(struct snapshot *snapshot, const struct finding_draft *draft);

/* Returns @part as a percentage of @whole, at most 100. Returns 0 if @whole is 0. */
unsigned int finding_percent(uint64_t part, uint64_t whole);

/* Returns @time_ns times @part / @whole, at most @time_ns. Returns 0 if @whole is 0. */
uint64_t finding_share_ns(uint64_t time_ns, uint64_t part, uint64_t whole);

/* Returns the time that the device takes to transfer @bytes, or 0 if its speed is not known. */
uint64_t finding_transfer_ns(const struct snapshot *snapshot, const char *bdi, uint64_t bytes);

/* Returns the time that @reads small reads take on the idle device, or 0 if that is not known. */
uint64_t finding_unloaded_ns(const struct snapshot *snapshot, const char *bdi, uint64_t reads);

/*
 * Returns the file's measured waiting time. If it has none, as in an old recording, returns an
 * estimate from its number of waits.
 */
uint64_t finding_wait_ns(const struct snapshot *snapshot, const struct snapshot_file *file);

/* Whether @load keeps the device at a limit that has been measured, and not just assumed. */
bool finding_saturates(const struct snapshot_device *device, const struct device_load *load);

/* Returns the snapshot of the running daemon, which may be @snapshot itself, or NULL. */
const struct snapshot *finding_daemon(const struct snapshot *snapshot);

enum help_kind {
	HELP_WINDOW,
	HELP_PREFETCH,
	HELP_SCATTERED,
	HELP_TREES,
	HELP_HISTORY,
};

/* What the agent can do about a finding. */
struct agent_help {
	const char *offer; /* completes "'pagepilot run' ..." */
	enum help_kind kind;
	const char *bdi;
	const char *comm;
	const char *cgroup;
	const char *path; /* the file that it acts on; NULL if it acts on the program */
};

/*
 * Appends a sentence that recommends `pagepilot run` or, if a daemon is running, says what that
 * does about the finding or why it does nothing.
 */
void finding_say_agent(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
		       const struct agent_help *help);

/* Returns the daemon's latest change of @setting still in force, or NULL. @target may be NULL. */
const struct snapshot_action *finding_action(const struct snapshot *snapshot, const char *setting,
					     const char *bdi, const char *target);

/* The first is true for a sequential or interleaved pattern, the second for random or strided. */
bool finding_reads_forward(const struct snapshot_file *file);
bool finding_skips_about(const struct snapshot_file *file);

/* Returns false if the snapshot is a daemon's and @idle_ns is too long ago for a finding. */
bool finding_is_current(const struct snapshot *snapshot, uint64_t idle_ns);

/* Each appends its kinds of findings to the snapshot. Returns 0 or -ENOMEM. */
int findings_add_files(struct snapshot *snapshot);
int findings_add_devices(struct snapshot *snapshot);
int findings_add_writers(struct snapshot *snapshot);
int findings_add_memory(struct snapshot *snapshot);
int findings_add_starts(struct snapshot *snapshot);
int findings_add_walks(struct snapshot *snapshot);

/*
 * Appends the advice on the device's read_ahead_kb to @finding, if that setting bears on the
 * finding. The findings must be complete and ranked. Returns 0 or -ENOMEM.
 */
int findings_advise_device(const struct snapshot *snapshot, struct snapshot_finding *finding);

/* Sets the cause of every process and group of processes. */
void findings_set_causes(struct snapshot *snapshot);

/* Returns the file's problem, however small it is, or FINDING_UNKNOWN. */
enum finding_kind findings_problem_of(const struct snapshot_file *file);

/*
 * Returns the window in which the file's unused pages were fetched. That is its latest window,
 * unless the kernel has stopped a mapping's large read-around, as Linux 7.2 does after about 100
 * random misses. Each new mapping of the file then wastes as much again.
 */
uint64_t findings_wasting_window_bytes(const struct snapshot_file *file);

/* Returns the part of the file's waiting time that a problem of this kind explains. */
uint64_t findings_file_cost_ns(const struct snapshot *snapshot, enum finding_kind kind,
			       const struct snapshot_file *file);

/*
 * Returns the waiting time that the row's process has lost to a shortage of memory, and sets @kind.
 * Returns 0 if its refaults are few, or are the fault of readahead.
 */
uint64_t findings_refault_cost_ns(const struct snapshot *snapshot,
				  const struct snapshot_refaults *row, enum finding_kind *kind);

/* Returns how long the starts of a process waited or, if @pid is 0, of a program in a cgroup. */
uint64_t findings_start_wait_ns(const struct snapshot *snapshot, uint32_t pid, const char *comm,
				const char *cgroup);

/* Writes the draft's summary, evidence and advice. */
void findings_describe_group(const struct snapshot *snapshot, const struct file_group *group,
			     struct finding_draft *draft);

/* The window to advise for a file that has this problem; 0 if no window would help. */
uint64_t findings_window_for(const struct snapshot *snapshot, enum finding_kind kind,
			     const struct snapshot_file *file);
