/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Write-behind (Konstantin Khlebnikov, 2019): follow a sequential writer, and start writeback of
 * what is dirty more than a window behind its cursor.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum write_behind_scope {
	WRITE_BEHIND_NOTHING,
	WRITE_BEHIND_AT_END, /* strictly sequential: append, copy, rewrite after truncation */
	WRITE_BEHIND_ANYWHERE, /* also sequential overwrites of existing data */
};

struct write_behind_limits {
	enum write_behind_scope scope;
	uint64_t window_bytes; /* 0 turns it off */
	uint64_t batch_bytes; /* the device's max_sectors_kb */
};

#define WRITE_BEHIND_O_APPEND (1U << 0)
#define WRITE_BEHIND_IGNORED (1U << 1) /* O_DIRECT, O_SYNC, O_DSYNC, FADV_RANDOM or a mapping */

struct write_behind_write {
	uint64_t offset_bytes;
	uint64_t bytes;
	uint64_t size_before_bytes; /* the file's size before this write */
	unsigned int flags;
};

/*
 * A writer's position; zero-initialise it. If it is kept with the inode, it follows appends even
 * across different descriptors and reopenings of the file.
 */
struct write_behind_cursor {
	uint64_t behind_bytes; /* writeback has been started up to here */
	uint64_t end_bytes; /* where the next sequential write starts */
	bool following;
	bool streaming; /* writeback has been started for this run of writes */
	bool new_file; /* the run began in an empty file */
};

struct write_behind_range {
	uint64_t offset_bytes;
	uint64_t bytes; /* 0 for nothing to do */
};

/* Moves the cursor past a write, or restarts it if the write is not sequential. */
void write_behind_note(struct write_behind_cursor *cursor, const struct write_behind_limits *limits,
		       const struct write_behind_write *write);

/* Returns the range to start writeback on now, which may be empty, and counts it as started. */
struct write_behind_range write_behind_take(struct write_behind_cursor *cursor,
					    const struct write_behind_limits *limits,
					    uint64_t in_flight_bytes);

/* Returns the tail to start writeback on at close, which may be empty, and counts it as started. */
struct write_behind_range write_behind_close(struct write_behind_cursor *cursor,
					     const struct write_behind_limits *limits);
