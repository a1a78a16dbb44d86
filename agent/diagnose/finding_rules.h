/* SPDX-License-Identifier: GPL-2.0-only */
/* Helpers private to diagnose/. Other code includes findings.h. */
#pragma once

#include "diagnose/findings.h"

/* Requests this large saturate most devices, so a larger window would not shorten the wait. */
#define AMPLE_WINDOW_BYTES MIB
/* Problems smaller than this are not reported: they are usually just a program starting. */
#define NOTABLE_BYTES (8 * MIB)
#define NOTABLE_WAITS 128

#define FINDING_TEXT_BYTES 1024

struct finding_draft {
	enum finding_kind kind;
	uint64_t cost_ns;
	uint64_t file_id;
	const char *bdi;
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
	size_t files;
	struct read_totals reads;
};

/* Each appends to a draft's summary, evidence or advice, and truncates what does not fit. */
void finding_say(char text[FINDING_TEXT_BYTES], const char *format, ...) PRINTF(2, 3);
void finding_say_program(char text[FINDING_TEXT_BYTES], const char *comm, uint32_t pid);
void finding_say_path(char text[FINDING_TEXT_BYTES], const char *path);
void finding_say_command(char text[FINDING_TEXT_BYTES], const char *bdi, uint64_t window_bytes);

/* Copies the draft into the snapshot's findings. Returns 0 or -ENOMEM. */
int finding_commit(struct snapshot *snapshot, const struct finding_draft *draft);

/* Returns @part as a percentage of @whole, at most 100. Returns 0 if @whole is 0. */
unsigned int finding_percent(uint64_t part, uint64_t whole);

/* Returns the time that the device takes to transfer @bytes, according to its model. */
uint64_t finding_transfer_ns(const struct snapshot *snapshot, const char *bdi, uint64_t bytes);

/*
 * Returns the file's measured waiting time or, if it has none, an estimate from the device model.
 */
uint64_t finding_wait_ns(const struct snapshot *snapshot, const struct snapshot_file *file);

/* Returns the daemon's latest change of @setting still in force, or NULL. @target may be NULL. */
const struct snapshot_action *finding_action(const struct snapshot *snapshot, const char *setting,
					     const char *bdi, const char *target);

/* The first is true for a sequential or interleaved pattern, the second for random or strided. */
bool finding_reads_forward(const struct snapshot_file *file);
bool finding_skips_about(const struct snapshot_file *file);

/* Returns false if the snapshot is a daemon's and the file has been idle too long for a finding. */
bool finding_is_current(const struct snapshot *snapshot, const struct snapshot_file *file);

/* Each appends its kinds of findings to the snapshot. Returns 0 or -ENOMEM. */
int findings_add_files(struct snapshot *snapshot);
int findings_add_devices(struct snapshot *snapshot);
int findings_add_writers(struct snapshot *snapshot);

/* Writes the draft's summary, evidence and advice. */
void findings_describe_group(const struct snapshot *snapshot, const struct file_group *group,
			     struct finding_draft *draft);

/* The window to advise for a file that has this problem; 0 if no window would help. */
uint64_t findings_window_for(const struct snapshot *snapshot, enum finding_kind kind,
			     const struct snapshot_file *file);
