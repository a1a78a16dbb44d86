/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Giving open files a window limit of their own. The kernel copies read_ahead_kb into a file on
 * FADV_NORMAL, so a worker borrows the descriptors, sets the device, advises, and sets it back.
 */
#pragma once

#include "act/journal.h"
#include "act/worker/worker.h"
#include "probe_abi.h"

#define RETUNE_FILES_MAX 128

/* What a result can be, besides 0 and the errors of system calls. */
#define RETUNE_NO_DESCRIPTOR (-ENOENT)
#define RETUNE_HINTED (-EMEDIUMTYPE) /* the program has advised FADV_RANDOM */
#define RETUNE_CHANGED (-ESTALE) /* its limit is not what the agent last saw */
#define RETUNE_UNSAFE (-ETXTBSY) /* closing a borrowed descriptor would flush its writes */
#define RETUNE_ODD (-EDOM) /* keeping FADV_NOREUSE takes an even number of pages */
#define RETUNE_DEVICE_CHANGED (-EBUSY)

struct retune_file {
	uint64_t id; /* the caller's own */
	uint64_t cookie;
	uint32_t pid;
	uint32_t from_pages;
	uint32_t original_pages;
	int32_t result;
	uint32_t seen_pages; /* with RETUNE_CHANGED, its limit as the worker last saw it */
};

/* Both the request and, with the results filled in, the reply. */
struct retune_batch {
	char bdi[EVENT_BDI_BYTES];
	uint64_t device_kb; /* what the device is at, and is set back to */
	uint32_t pages;
	uint32_t count;
	bool keep_noreuse; /* use FADV_SEQUENTIAL, which doubles the value but keeps that hint */
	struct retune_file files[RETUNE_FILES_MAX];
};

extern const struct worker_role retune_role;

/* What the device must be at while the files are advised. */
uint64_t retune_transient_kb(const struct retune_batch *batch);

/* Journals the batch, and fills in device_kb. It must not be sent unless this returns 0. */
int retune_prepare(struct journal *journal, uint64_t identity, struct retune_batch *batch);

/* If a dead worker has left the device at its transient value, files have been opened with it. */
void retune_note_stranded(struct journal_knob *knob);

/*
 * Journals the results. If the worker died, answered is false, and the device is set back in its
 * place; the journal then keeps both values for each file.
 */
void retune_conclude(struct journal *journal, const struct retune_batch *batch, bool answered);
