/* SPDX-License-Identifier: GPL-2.0-only */
/* An evenly spaced sample of the directories that a walk has visited, from which it is named. */
#pragma once

#include "util/base.h"

#define DIRECTORIES_SAMPLED 32

/* Zero-initialise it. */
struct directory_sample {
	char *paths[DIRECTORIES_SAMPLED];
	uint32_t count;
	uint32_t halvings; /* one visit in 2^halvings is sampled */
	uint64_t visits;
};

/* Counts a visit. Returns whether the caller should pass its directory to directories_add(). */
bool directories_visit(struct directory_sample *sample);

/* Stores a copy of the first @length bytes of @path, or of an ancestor if that is very long. */
void directories_add(struct directory_sample *sample, const char *path, size_t length);

/*
 * Returns the deepest directory that holds nearly all of the sample, for the caller to free; NULL
 * without memory. A few outliers, such as a program's own libraries, do not make it shallower.
 */
char *directories_common(const struct directory_sample *sample);

/* Frees the paths, and leaves zeros. */
void directories_clear(struct directory_sample *sample);
