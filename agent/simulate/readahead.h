/* SPDX-License-Identifier: GPL-2.0-only */
/* Serves accesses from a simulated cache and disks, with one algorithm and one read_ahead_kb. */
#pragma once

#include "simulate/access.h"
#include "simulate/disk.h"
#include "simulate/survey.h"

enum algorithm {
	ALGORITHM_ON_DEMAND,
	ALGORITHM_INTERLEAVED,
	ALGORITHM_UNCONSUMED,
};

struct readahead {
	const struct survey *survey;
	enum algorithm algorithm;
	uint32_t read_ahead_kb[SURVEY_MAX_DEVICES]; /* set by the caller after readahead_init() */
	struct disk disks[SURVEY_MAX_DEVICES];
	struct cache cache;
	struct recent readers;
	uint64_t now_ns;
	uint64_t read_pages;
	/* Once this many pages are read, accesses fail with -EDQUOT; initially unlimited. */
	uint64_t max_read_pages;
};

/* Returns the name that --algorithm takes, or NULL if @algorithm is out of range. */
const char *algorithm_name(unsigned int algorithm);

/* Starts with an empty cache of @memory_bytes. readahead_clear() frees what the run allocates. */
void readahead_init(struct readahead *readahead, const struct survey *survey,
		    enum algorithm algorithm, uint64_t memory_bytes);
void readahead_clear(struct readahead *readahead);

/* A file_access_sink; the context is the struct readahead. */
int readahead_access(const struct file_access *access, void *context);

/* Sets each disk's pending_pages. Call it after the last access. */
void readahead_finish(struct readahead *readahead);
