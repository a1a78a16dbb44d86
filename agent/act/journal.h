/* SPDX-License-Identifier: GPL-2.0-only */
/* The undo journal: what to put back, saved before each change. docs/safety.md has the format. */
#pragma once

#include "act/state_dir.h"
#include "events.h"
#include "util/table.h"

#define JOURNAL_KNOBS_MAX 1024
#define JOURNAL_WINDOWS_MAX 2048
#define KNOB_NAME_BYTES 24
#define KNOB_GIVEN_MAX 16

/*
 * A sysfs or sysctl setting. If the setting reads as one of the fields value, previous or
 * transient, the agent concludes that nobody else has written it.
 */
struct journal_knob {
	struct table_node node;
	char bdi[EVENT_BDI_BYTES]; /* empty for a sysctl */
	char name[KNOB_NAME_BYTES];
	uint64_t identity;
	uint64_t original;
	uint64_t value;
	uint64_t previous; /* differs from value only while a new value is being written */
	uint64_t transient; /* differs from value only while files are being retuned */
	/* Values that the agent gave read_ahead_kb. Files opened at the time still have them. */
	uint64_t given[KNOB_GIVEN_MAX];
	size_t given_count;
	/* another writer changed the setting; original now holds that writer's value */
	bool yielded;
};

/* A changed readahead limit (f_ra.ra_pages) of one open file. */
struct journal_window {
	struct table_node node; /* the key is the open file's cookie */
	uint64_t original_pages;
	uint64_t pages;
	uint64_t previous_pages;
};

struct journal {
	const struct state_dir *dir;
	uint64_t salt; /* the salt that the cookies were hashed with */
	struct table knobs;
	struct table windows;
	bool failing; /* the last save failed, and that was logged */
};

void journal_init(struct journal *journal, const struct state_dir *dir, uint64_t salt);
/* Frees the entries. The file on disk stays. */
void journal_release(struct journal *journal);

/*
 * Reads what an earlier agent left. Returns 1, or 0 if there is nothing from this boot, or -errno
 * after logging why it cannot be used.
 */
int journal_load(struct journal *journal);

/*
 * Replaces the file atomically. Returns 0, or -errno after logging, in which case the caller must
 * not make the change.
 */
int journal_save(struct journal *journal);
/* Deletes the file, once everything in it has been undone. */
void journal_remove(struct journal *journal);

/* Returns the entry, or NULL. @bdi is NULL or empty for a sysctl. */
struct journal_knob *journal_find_knob(const struct journal *journal, const char *bdi,
				       const char *name);
/* Returns a new entry, or NULL if one exists already, the journal is full or memory is short. */
struct journal_knob *journal_add_knob(struct journal *journal, const char *bdi, const char *name);
