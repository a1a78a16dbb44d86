/* SPDX-License-Identifier: GPL-2.0-only */
/* What a walker's visits show of it: its order, its filter, and how much of a file it reads. */
#pragma once

#include "act/worker/tree_listing.h"

#define HABIT_CLASSES 256

/* Recent entries that the walker took or skipped. */
struct tally {
	uint32_t class;
	uint32_t taken;
	uint32_t skipped;
};

enum order_state {
	ORDER_UNKNOWN,
	ORDER_KNOWN,
	ORDER_SHUFFLED,
};

/* Recent steps from one entry to another of the same directory. */
struct step_counts {
	uint32_t steps;
	uint32_t rising[ORDER_KEYS]; /* those that went forward in each order */
	struct sorting best;
};

/* Starts as zeros. */
struct tree_habits {
	enum order_state state;
	struct tree_order order; /* directory order until it is known */
	struct step_counts file_steps;
	struct step_counts directory_steps;
	/* how many more lookups to ignore, since the order of reads matters more */
	uint32_t lookups_ignored;
	int files_first; /* observations that files precede subdirectories, minus those against */
	struct tally classes[HABIT_CLASSES];
	struct tally files;
	struct tally directories;
	uint32_t data_misses;
	uint32_t unread_lookups; /* files whose inode it waited for, and that it has not read */
	uint32_t head_bytes; /* it reads no further into a file */
	uint32_t files_within_head; /* files read since head_bytes last changed */
	/* The file that it has read furthest. head_bytes grows only as far as another confirms. */
	uint64_t furthest_file;
	uint32_t furthest_bytes;
};

/* Returns the class that a filter would go by: a file's suffix, or a directory's name. */
uint32_t habits_class_of(const char *name, bool directory);

/* The walker has gone from the entry at index @from to the one at @to. */
void habits_note_step(struct tree_habits *habits, const struct tree_listing *listing,
		      enum visit_kind kind, uint32_t from, uint32_t to);

/*
 * Records whether the walker read a directory's files before it entered a subdirectory that sorts
 * earlier.
 */
void habits_note_files_first(struct tree_habits *habits, bool files_first);

/* Counts @entry as taken, instead of skipped if it has ENTRY_SKIPPED. */
void habits_note_taken(struct tree_habits *habits, const struct tree_entry *entry);
void habits_note_skipped(struct tree_habits *habits, const struct tree_entry *entry);

/* The kernel has read this window for the walker, of the file that @file identifies. */
void habits_note_window(struct tree_habits *habits, uint64_t file, uint32_t start_byte,
			uint32_t end_byte);

/* Whether the walker is expected to read the file, or to enter the directory. */
bool habits_wants(const struct tree_habits *habits, const struct tree_entry *entry);

/* Whether it looks at the inodes of files that it does not read. */
bool habits_wants_inodes(const struct tree_habits *habits);

/* Returns a static phrase such as "by name", or "" if the order is unknown. */
const char *habits_order_name(const struct tree_habits *habits);
