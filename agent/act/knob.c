/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/knob.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "decide/context.h"
#include "probe/device.h"
#include "util/file.h"
#include "util/log.h"

static bool is_sysctl(const char *bdi)
{
	return !bdi || !*bdi;
}

int knob_read(const char *bdi, const char *name, uint64_t *value)
{
	return is_sysctl(bdi) ? file_read_u64(value, "/proc/sys/vm/%s", name) :
				file_read_u64(value, "/sys/class/bdi/%s/%s", bdi, name);
}

int knob_write(const char *bdi, const char *name, uint64_t value)
{
	return is_sysctl(bdi) ? file_write_u64(value, "/proc/sys/vm/%s", name) :
				file_write_u64(value, "/sys/class/bdi/%s/%s", bdi, name);
}

int knob_check_device(const char *bdi, uint64_t identity)
{
	uint64_t present = identity;
	int err = is_sysctl(bdi) ? 0 : device_identify(bdi, &present);

	return err ?: present == identity ? 0 : -ENODEV;
}

static void set_all_values(struct journal_knob *knob, uint64_t value)
{
	knob->value = knob->previous = knob->transient = value;
}

static bool is_own_value(const struct journal_knob *knob, uint64_t value)
{
	return value == knob->value || value == knob->previous || value == knob->transient;
}

/*
 * A loop device or a card reader outlives its medium, and would pass the agent's values on to the
 * next medium, so restore the original. The exception is read_ahead_kb once a new medium is in,
 * since the user of that medium may have set it.
 */
static void restore_for_next_medium(const struct journal_knob *knob)
{
	uint64_t current;

	if (!device_once_had(knob->bdi, knob->identity) ||
	    knob_read(knob->bdi, knob->name, &current) || !is_own_value(knob, current) ||
	    current == knob->original ||
	    (!strcmp(knob->name, KNOB_READ_AHEAD) && !device_is_empty(knob->bdi)))
		return;
	if (!knob_write(knob->bdi, knob->name, knob->original))
		log_info("%s of %s: %" PRIu64 " -> %" PRIu64 ": restored, since its medium is gone",
			 knob->name, knob->bdi, current, knob->original);
}

static void defer_to_writer(struct journal_knob *knob, uint64_t theirs)
{
	size_t kept = 0;

	knob->yielded = true;
	knob->original = theirs;
	set_all_values(knob, theirs);
	/*
	 * FADV_SEQUENTIAL gives a file twice the other writer's value. Remove that number from the
	 * given values, so that undo leaves such files alone.
	 */
	for (size_t i = 0; i < knob->given_count; i++)
		if (knob->given[i] != 2 * theirs)
			knob->given[kept++] = knob->given[i];
	knob->given_count = kept;
}

/* Checks for a replaced device or another writer. Frees @knob if it returns -ENODEV. */
static int verify(struct journal *journal, struct journal_knob *knob, uint64_t *current)
{
	int err = knob_check_device(knob->bdi, knob->identity) ?:
			  knob_read(knob->bdi, knob->name, current);

	if (err == -ENODEV) {
		restore_for_next_medium(knob);
		table_delete(&journal->knobs, knob);
	} else if (!err && !is_own_value(knob, *current)) {
		defer_to_writer(knob, *current);
		err = -EBUSY;
	} else {
		return err;
	}
	journal_save(journal);
	return err;
}

int knob_check(struct journal *journal, const char *bdi, const char *name, uint64_t *theirs)
{
	struct journal_knob *knob = journal_find_knob(journal, bdi, name);

	return knob ? verify(journal, knob, theirs) : 0;
}

/*
 * Frees the entries of removed devices when the journal is full. They pile up because nothing
 * checks an entry once its setting is back at the original.
 */
static void drop_gone_devices(struct journal *journal, const char *bdi)
{
	struct journal_knob *knob;

	if (table_count(&journal->knobs) < JOURNAL_KNOBS_MAX)
		return;
	/* Skip @bdi, since the caller may hold pointers to other entries of that device. */
	table_for_each(&journal->knobs, knob)
		if (strcmp(knob->bdi, bdi ?: "") != 0 &&
		    knob_check_device(knob->bdi, knob->identity) == -ENODEV)
			table_delete(&journal->knobs, knob);
}

int knob_claim(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	       struct journal_knob **result)
{
	struct journal_knob *knob = journal_find_knob(journal, bdi, name);
	uint64_t current;
	int err = knob ? verify(journal, knob, &current) : -ENODEV;
	int absent = knob_check_device(bdi, identity);

	if (absent)
		return absent;
	if (err == -ENODEV) {
		err = knob_read(bdi, name, &current);
		if (err)
			return err;
		drop_gone_devices(journal, bdi);
		knob = journal_add_knob(journal, bdi, name);
		if (!knob)
			return DECIDE_JOURNAL_FULL;
		knob->identity = identity;
		knob->original = current;
		set_all_values(knob, current);
	}
	if (!err)
		*result = knob;
	return err;
}

void knob_note_given(struct journal_knob *knob, uint64_t value)
{
	if (strcmp(knob->name, KNOB_READ_AHEAD) != 0 || value == knob->original)
		return;
	for (size_t i = 0; i < knob->given_count; i++)
		if (knob->given[i] == value)
			return;
	if (knob->given_count == KNOB_GIVEN_MAX)
		memmove(knob->given, knob->given + 1, --knob->given_count * sizeof(*knob->given));
	knob->given[knob->given_count++] = value;
}

int knob_set(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	     uint64_t value)
{
	struct journal_knob *knob, before;
	int err = knob_claim(journal, bdi, identity, name, &knob);
	uint64_t old, current, read_back = value;

	if (err || knob->yielded)
		return err ?: -EBUSY;
	before = *knob;
	old = knob->value;
	knob->value = value;
	knob_note_given(knob, value);
	/*
	 * Read the setting again after saving, since somebody else may have written it meanwhile.
	 */
	err = journal_save(journal) ?: knob_read(bdi, name, &current);
	if (!err && current != old && current != knob->transient)
		err = -EAGAIN;
	if (err) {
		*knob = before;
		journal_save(journal);
		return err;
	}
	err = knob_write(bdi, name, value);
	if (!err && (knob_read(bdi, name, &read_back) || read_back != value)) {
		knob_write(bdi, name, old);
		err = -ERANGE;
	}
	set_all_values(knob, err ? old : value);
	journal_save(journal);
	return err;
}

int knob_reset(struct journal *journal, const char *bdi, const char *name)
{
	struct journal_knob *knob = journal_find_knob(journal, bdi, name);
	uint64_t current;
	int err = knob ? verify(journal, knob, &current) : 0;

	if (!knob || err)
		return err;
	/*
	 * It is harmless if the agent is killed between this write and the save: undo then takes
	 * the original for another writer's value, and leaves it in place.
	 */
	if (current != knob->original)
		err = knob_write(knob->bdi, knob->name, knob->original);
	if (!err && (current != knob->original || knob->value != current)) {
		set_all_values(knob, knob->original);
		journal_save(journal);
	}
	return err;
}
