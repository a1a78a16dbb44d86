/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Retuning: changing the readahead limit of files that are already open. The kernel copies
 * read_ahead_kb into a file on FADV_NORMAL, so a worker duplicates the descriptors with
 * pidfd_getfd(), sets read_ahead_kb to a transient value, calls fadvise, and sets it back.
 */
#pragma once

#include "act/journal.h"
#include "act/worker/worker.h"
#include "probe_abi.h"

#define RETUNE_FILES_MAX 128

/* The values of retune_file.result, besides 0 and the errors of system calls. */
#define RETUNE_NO_DESCRIPTOR (-ENOENT)
#define RETUNE_HINTED (-EMEDIUMTYPE) /* the program has advised FADV_RANDOM */
#define RETUNE_CHANGED (-ESTALE) /* the file's limit is not what the agent last saw */
#define RETUNE_UNSAFE (-ETXTBSY) /* closing a borrowed descriptor would flush its writes */
#define RETUNE_ODD (-EDOM) /* keeping FADV_NOREUSE needs an even number of pages */
#define RETUNE_DEVICE_CHANGED (-EBUSY)

struct retune_file {
	uint64_t id; /* for the caller; returned unchanged */
	uint64_t cookie;
	uint32_t pid;
	uint32_t from_pages;
	uint32_t original_pages;
	int32_t result;
	uint32_t seen_pages; /* with RETUNE_CHANGED, the file's limit as the worker last saw it */
};

/* Both the request and, with the results filled in, the reply. */
struct retune_batch {
	char bdi[EVENT_BDI_BYTES];
	uint64_t device_kb; /* the device's read_ahead_kb before and after the retune */
	uint32_t pages;
	uint32_t count;
	/* Use FADV_SEQUENTIAL, which doubles the value but does not clear FADV_NOREUSE. */
	bool keep_noreuse;
	struct retune_file files[RETUNE_FILES_MAX];
};

extern const struct worker_role retune_role;

/* Returns the read_ahead_kb that the device must have during the fadvise calls. */
uint64_t retune_transient_kb(const struct retune_batch *batch);

/*
 * Journals the batch and fills in device_kb. Returns 0, or -errno, in which case the caller must
 * not send the batch.
 */
int retune_prepare(struct journal *journal, uint64_t identity, struct retune_batch *batch);

/*
 * If a worker died with the device at its transient value, records that files may have inherited
 * that value.
 */
void retune_note_stranded(struct journal_knob *knob);

/*
 * Journals the results. If the worker died, pass @answered as false: this function then sets the
 * device's read_ahead_kb back, and the journal keeps both the old and the new limit of each file.
 */
void retune_conclude(struct journal *journal, const struct retune_batch *batch, bool answered);
