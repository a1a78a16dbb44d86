/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A setting that the agent may change: a file in /sys/class/bdi/BDI, or in /proc/sys/vm if the bdi
 * is NULL. Each change is journalled first and read back afterwards. The agent stops changing a
 * setting that anybody else writes.
 *
 * Three errors have a special meaning. -EBUSY: somebody else wrote the setting, and their value is
 * kept. -ENODEV: the device is gone or has been replaced. -ENOENT: the kernel has no such setting.
 */
#pragma once

#include "act/journal.h"

#define KNOB_READ_AHEAD "read_ahead_kb"

/* Reads the current value. Returns 0 or -errno. */
int knob_read(const char *bdi, const char *name, uint64_t *value);

/* Writes without journalling, as a worker does once the agent has journalled. 0 or -errno. */
int knob_write(const char *bdi, const char *name, uint64_t value);

/*
 * Journals @value, writes it and reads it back. @identity comes from the device_event. Returns 0 or
 * -errno. After -EBUSY the setting is refused for as long as the agent runs. -EAGAIN means that
 * another writer changed it just now, which the next knob_check() reports.
 */
int knob_set(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	     uint64_t value);

/*
 * Restores the original value, even if the journal cannot be written. Returns 0, also if the
 * setting was never changed, or -errno.
 */
int knob_reset(struct journal *journal, const char *bdi, const char *name);

/*
 * Checks whether somebody else has written the setting. Returns 0 if not, -EBUSY once for each such
 * change (with the new value in *theirs), or another -errno.
 */
int knob_check(struct journal *journal, const char *bdi, const char *name, uint64_t *theirs);

/* Records that files may have inherited read_ahead_kb @value at open, so that undo resets them. */
void knob_note_given(struct journal_knob *knob, uint64_t value);

/*
 * Finds and verifies the journal entry, or creates one from the current value. Returns 0 or -errno.
 * The caller saves the journal.
 */
int knob_claim(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	       struct journal_knob **knob);

/*
 * Returns 0 if @bdi still has @identity, -ENODEV if it is certainly gone or replaced, or another
 * -errno if that cannot be determined.
 */
int knob_check_device(const char *bdi, uint64_t identity);
