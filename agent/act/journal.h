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

/* A value in sysfs or a sysctl. Any of value, previous and transient is the agent's own. */
struct journal_knob {
	struct table_node node;
	char bdi[EVENT_BDI_BYTES]; /* empty for a sysctl */
	char name[KNOB_NAME_BYTES];
	uint64_t identity;
	uint64_t original;
	uint64_t value;
	uint64_t previous; /* differs from value only while that is being written */
	uint64_t transient; /* differs from value only while files are being retuned */
	/* Values that read_ahead_kb has had, and that files opened meanwhile still have. */
	uint64_t given[KNOB_GIVEN_MAX];
	size_t given_count;
	bool yielded; /* somebody else wrote it, and original is now theirs */
};

/* An open file's own limit. */
struct journal_window {
	struct table_node node; /* the key is its cookie */
	uint64_t original_pages;
	uint64_t pages;
	uint64_t previous_pages;
};

struct journal {
	const struct state_dir *dir;
	uint64_t salt; /* of the cookies */
	struct table knobs;
	struct table windows;
	bool failing; /* the last save failed, and that was logged */
};

void journal_init(struct journal *journal, const struct state_dir *dir, uint64_t salt);
void journal_release(struct journal *journal);

/*
 * Reads what an earlier agent left. Returns 1, or 0 if there is nothing from this boot, or -errno
 * after logging why it cannot be used.
 */
int journal_load(struct journal *journal);

/* Replaces the file atomically. A failure is logged, and then the change must not be made. */
int journal_save(struct journal *journal);
void journal_remove(struct journal *journal);

/* bdi is NULL or empty for a sysctl. */
struct journal_knob *journal_find_knob(const struct journal *journal, const char *bdi,
				       const char *name);
struct journal_knob *journal_add_knob(struct journal *journal, const char *bdi, const char *name);
