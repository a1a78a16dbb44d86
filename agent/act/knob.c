/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/knob.h"

#include <errno.h>
#include <string.h>

#include "decide/steering.h"
#include "probe/device.h"
#include "util/file.h"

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

static bool is_same_device(const char *bdi, uint64_t identity)
{
	return is_sysctl(bdi) || device_identity(bdi) == identity;
}

static void settle_on(struct journal_knob *knob, uint64_t value)
{
	knob->value = knob->previous = knob->transient = value;
}

/* Drops the entry on -ENODEV. */
static int verify(struct journal *journal, struct journal_knob *knob, uint64_t *current)
{
	int err = is_same_device(knob->bdi, knob->identity) ?
			  knob_read(knob->bdi, knob->name, current) :
			  -ENODEV;

	if (err == -ENODEV) {
		table_delete(&journal->knobs, knob);
	} else if (!err && *current != knob->value && *current != knob->previous &&
		   *current != knob->transient) {
		knob->yielded = true;
		knob->original = *current;
		settle_on(knob, *current);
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

/* Nothing checks an entry that is back at its original, so those of gone devices pile up. */
static void make_room(struct journal *journal, const char *bdi)
{
	struct journal_knob *knob;

	if (table_count(&journal->knobs) < JOURNAL_KNOBS_MAX)
		return;
	/* The caller may be holding other entries of its own device. */
	table_for_each(&journal->knobs, knob)
		if (strcmp(knob->bdi, bdi ?: "") != 0 && !is_same_device(knob->bdi, knob->identity))
			table_delete(&journal->knobs, knob);
}

int knob_claim(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
	       struct journal_knob **result)
{
	struct journal_knob *knob = journal_find_knob(journal, bdi, name);
	uint64_t current;
	int err = knob ? verify(journal, knob, &current) : -ENODEV;

	if (!is_same_device(bdi, identity))
		return -ENODEV;
	if (err == -ENODEV) {
		err = knob_read(bdi, name, &current);
		if (err)
			return err;
		make_room(journal, bdi);
		knob = journal_add_knob(journal, bdi, name);
		if (!knob)
			return STEERING_JOURNAL_FULL;
		knob->identity = identity;
		knob->original = current;
		settle_on(knob, current);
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
	/* Saving takes long enough for somebody else to write meanwhile. */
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
	settle_on(knob, err ? old : value);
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
	/* A kill between these two steps is harmless: the original looks like somebody's own. */
	if (current != knob->original)
		err = knob_write(knob->bdi, knob->name, knob->original);
	if (!err && (current != knob->original || knob->value != current)) {
		settle_on(knob, knob->original);
		journal_save(journal);
	}
	return err;
}
