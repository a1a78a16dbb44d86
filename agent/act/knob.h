/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A setting that the agent may change: a file of /sys/class/bdi/BDI, or with a NULL bdi of
 * /proc/sys/vm. It is journalled first, read back after, and given up if anybody else writes it.
 *
 * Errors with a meaning of their own: -EBUSY, somebody else's value stands; -ENODEV, the device is
 * gone or is another one; -ENOENT, the kernel has no such setting.
 */
#pragma once

#include "act/journal.h"

#define KNOB_READ_AHEAD "read_ahead_kb"

int knob_read(const char *bdi, const char *name, uint64_t *value);

/* Not journalled: for a worker, whose transient value the agent has journalled. */
int knob_write(const char *bdi, const char *name, uint64_t value);

/*
 * identity is the device_event's. After -EBUSY it is refused for as long as the agent runs.
 * -EAGAIN: somebody else wrote it just now, which the next knob_check() will say.
 */
int knob_set(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	     uint64_t value);

/* Puts the original back, even if the journal cannot be written. 0 if it was never changed. */
int knob_reset(struct journal *journal, const char *bdi, const char *name);

/* Returns -EBUSY once for each write by somebody else, and then *theirs is their value. */
int knob_check(struct journal *journal, const char *bdi, const char *name, uint64_t *theirs);

/* Files that were opened while the device had this value are to lose it at the end. */
void knob_note_given(struct journal_knob *knob, uint64_t value);

/* The entry, checked; made from the present value if there is none. The caller saves it. */
int knob_claim(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	       struct journal_knob **knob);

/* Returns 0 if the device is still that one, and -ENODEV only if it certainly is not. */
int knob_check_device(const char *bdi, uint64_t identity);
