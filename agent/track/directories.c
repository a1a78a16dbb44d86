/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/directories.h"

#include <stdlib.h>
#include <string.h>

#include "util/path.h"

/* This bounds a sample to 8 KiB. */
#define LONGEST_PATH_BYTES 255
/* One path in this many may lie outside the common directory. */
#define OUTLIER_SHARE 8

bool directories_visit(struct directory_sample *sample)
{
	return sample->visits++ % (UINT64_C(1) << sample->halvings) == 0;
}

/* Returns the length of the parent of the first @length bytes of @path; 0 for the root. */
static size_t parent_length(const char *path, size_t length)
{
	const char *slash = memrchr(path, '/', length);

	return slash ? (size_t)(slash - path) : 0;
}

static void drop_every_other(struct directory_sample *sample)
{
	for (size_t i = 0; i < DIRECTORIES_SAMPLED / 2; i++) {
		free(sample->paths[2 * i + 1]);
		sample->paths[i] = sample->paths[2 * i];
	}
	sample->count = DIRECTORIES_SAMPLED / 2;
	sample->halvings++;
}

void directories_add(struct directory_sample *sample, const char *path, size_t length)
{
	if (sample->count == DIRECTORIES_SAMPLED)
		drop_every_other(sample);
	if (length > LONGEST_PATH_BYTES)
		length = parent_length(path, LONGEST_PATH_BYTES + 1);
	sample->paths[sample->count] = strndup(path, length);
	sample->count += sample->paths[sample->count] != NULL;
}

static bool holds_nearly_all(const struct directory_sample *sample, const char *path, size_t length)
{
	uint32_t outliers = 0;

	for (size_t i = 0; i < sample->count; i++)
		outliers += !path_is_within(sample->paths[i], path, length);
	return outliers <= sample->count / OUTLIER_SHARE;
}

char *directories_common(const struct directory_sample *sample)
{
	const char *best = "/";
	size_t best_length = 1;

	/*
	 * There are too few outliers for all of these first paths to be outliers, so at least one
	 * of them begins with the common directory.
	 */
	for (size_t i = 0; i < sample->count && i <= sample->count / OUTLIER_SHARE; i++) {
		const char *path = sample->paths[i];
		size_t length = strlen(path);

		while (length > best_length && !holds_nearly_all(sample, path, length))
			length = parent_length(path, length);
		if (length > best_length) {
			best = path;
			best_length = length;
		}
	}
	return strndup(best, best_length);
}

void directories_clear(struct directory_sample *sample)
{
	for (size_t i = 0; i < sample->count; i++)
		free(sample->paths[i]);
	*sample = (struct directory_sample){ 0 };
}
