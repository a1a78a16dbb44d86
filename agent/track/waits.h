/* SPDX-License-Identifier: GPL-2.0-only */
/* Adds up the time that threads sleep for reads, by process, file and cgroup. */
#pragma once

#include "track/reads.h"

#define WAITING_PROCESSES_MAX 4096
#define WAITING_PROGRAMS_MAX 1024

/* A process's running totals at one moment. */
struct wait_reading {
	uint64_t time_ns;
	uint64_t wait_ns;
	uint64_t running_ns; /* on a CPU, of the threads that have waited */
};

struct waiting_process {
	struct table_node node;
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	uint32_t pid;
	uint64_t files;
	uint64_t start_ns; /* 0 in a recording without process_events */
	uint64_t exit_ns; /* or 0 */
	uint64_t first_wait_ns; /* when its first wait began */
	struct wait_reading latest; /* time_ns is that of its latest wait_event */
	struct wait_reading earlier[2]; /* about half a second apart, the older first */
	struct wait_reading settled; /* stall_ns covers the time up to this reading */
	uint64_t stall_ns;
	uint64_t interval_ns; /* between its last two wait_events */
	uint64_t unnamed_wait_ns; /* for metadata and direct reads */
	uint64_t direct_wait_ns; /* the part of unnamed_wait_ns for O_DIRECT */
	/* The file that it has waited for most: its ID, how long, and when last. */
	uint64_t file_id;
	uint64_t file_wait_ns;
	uint64_t file_last_ns;
	double worth; /* set only while the table is being trimmed */
};

/* The sums of a program's short-lived processes that were dropped from the full table. */
struct waiting_program {
	struct table_node node; /* the key is waits_program_key() */
	uint64_t count;
	uint64_t wait_ns;
	uint64_t direct_wait_ns;
	uint64_t time_ns;
	uint64_t stall_ns;
	uint64_t files;
};

struct waits {
	struct reads *reads;
	struct table processes;
	struct table programs;
	uint64_t forgotten_processes;
};

/* Returns @event as a wait_event, or NULL if it is of another type or is not plausible. */
const struct wait_event *waits_as_wait(const struct event *event);

/* Call it after the host and the read tracker have seen the event. */
void waits_event(struct waits *waits, const struct event *event);

/* Frees the processes, and drops their holds on cgroups. */
void waits_release(struct waits *waits);

/* Ranks a process by its waiting time, which counts for less the longer ago its last wait was. */
double waits_worth(uint64_t wait_ns, uint64_t idle_ns);

/*
 * Returns the part of the time between two readings in which a process waited. If several threads
 * were active, that is less than the sum of their waits.
 */
uint64_t waits_stall_ns(const struct wait_reading *from, const struct wait_reading *to);

/* Identifies the processes that have this one's name and cgroup. */
uint64_t waits_program_key(const struct waiting_process *process);

/* Whether the process has exited soon after its start, and so may be shown in a group. */
bool waits_was_short_lived(const struct waiting_process *process);

/* These return the process's snapshot_process.stall_ns and time_ns. */
uint64_t waits_process_stall_ns(const struct waiting_process *process);
uint64_t waits_process_time_ns(const struct waits *waits, const struct waiting_process *process);

/*
 * wait_rows.c: adds at most request->max_files processes, and as many groups, and links them with
 * the snapshot's walks, which must have been added. Returns 0 or -ENOMEM.
 */
int waits_snapshot(const struct waits *waits, const struct snapshot_request *request,
		   struct snapshot *snapshot);
