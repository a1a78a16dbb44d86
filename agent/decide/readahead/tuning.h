/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The readahead controller: chooses each open file's window limit and each device's read_ahead_kb.
 * A struct tuning_actor makes the changes. docs/readahead.md describes the rules.
 */
#pragma once

#include "decide/explanation.h"
#include "track/reads.h"

/* A request to change one open file's readahead limit from @from_pages to @pages. */
struct window_job {
	uint64_t file_id;
	uint64_t cookie; /* identifies the open file, which several processes may share */
	uint32_t pid;
	uint32_t from_pages;
	uint32_t original_pages;
	uint32_t pages;
	bool noreuse; /* keep its FADV_NOREUSE hint */
};

enum job_outcome {
	JOB_DONE,
	JOB_AGAIN, /* nothing was changed; try again */
	JOB_MISSED, /* the file is not as it was last seen */
	JOB_OVERTAKEN, /* the file has another limit by now, which is in from_pages */
	JOB_NO_DESCRIPTOR, /* the process no longer has the file open */
	JOB_REFUSED, /* a retry would fail too, for some time */
};

struct tuning_actor {
	/*
	 * Fills in the value that the device would have without the agent. Returns -EBUSY once when
	 * somebody else has written it, and -ENODEV when it is gone.
	 */
	int (*check_device)(void *context, const struct device_event *device,
			    uint64_t *original_kb);
	/*
	 * Sets read_ahead_kb to @kb or, if @original is set, restores its original value. -EAGAIN
	 * asks for another try at the next tick.
	 */
	int (*set_device)(void *context, const struct device_event *device, bool original,
			  uint64_t kb);
	/*
	 * Queues @job. If that succeeds, tuning_job_ended() is called for it, during or after
	 * flush().
	 */
	int (*retune)(void *context, const struct device_event *device,
		      const struct window_job *job);
	/* Sends the queued jobs to the workers. */
	void (*flush)(void *context);
	/* Drops the journal entry of a file that was closed, or is no longer changed. */
	void (*release)(void *context, uint64_t cookie);
	void *context;
};

struct tuning {
	struct decide_context *decide;
	struct reads *reads;
	const struct tuning_actor *actor; /* NULL in a dry run */
	struct table devices;
	struct table owners; /* the changed files, by cookie */
	uint64_t deferred_files; /* files that had to wait because owners was full */
	struct table memory_groups; /* the streams under each memory limit, on all devices */
};

/* Frees all state. Restores nothing: the journal does that. */
void tuning_release(struct tuning *tuning);

/* Takes each event, after the read tracker has seen it. */
void tuning_event(struct tuning *tuning, const struct event *event);
/* Takes each readahead window, with the tracker's classification in @step. */
void tuning_window(struct tuning *tuning, struct read_file *file, const struct window_event *window,
		   const struct step *step);
/* Frees the controller's state for @file, which the tracker is about to free. */
void tuning_forget(struct tuning *tuning, struct read_file *file);
/* Frees the controller's state for a device. Call tuning_forget() for its files first. */
void tuning_forget_device(struct tuning *tuning, const struct host_device *host);
/* Called by the actor with the result of a retune job. @cause describes a failure, for the log. */
void tuning_job_ended(struct tuning *tuning, const struct window_job *job, enum job_outcome outcome,
		      const char *cause, uint64_t time_ns);

/* Whether @file's limit differs from the one that it would have without the agent. */
bool tuning_has_changed(const struct read_file *file);

/*
 * Ends every change and forgets the files; the caller then undoes the journal. No retune job may be
 * pending. The files whose cookies are in @unreachable have no descriptor and cannot be restored,
 * so their changes stay on record, and *path is set to the path of one.
 */
void tuning_pause(struct tuning *tuning, const struct table *unreachable, const char **path);
/* The limit that @file would have without the agent, or 0 if the controller does not know it. */
uint32_t tuning_base_pages(const struct read_file *file);

/*
 * Adds a clause on why the file has the window that it has. Adds none for a file that is not read
 * sequentially and that the controller has had no reason to change.
 */
void tuning_explain(const struct tuning *tuning, struct explanation *explanation);

/* Whether an experiment is running on any device. */
bool tuning_is_busy(const struct tuning *tuning);
