/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/evidence.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"

/* Enough to show an order, which chance would then give once in thousands of times. */
#define WALK_MISSES 8
/* On a seeking disk, prefetch takes turns with the walker until its first batch is in. */
#define SEEKING_WALK_MISSES 24
#define SEEK_WAIT_NS (4 * NS_PER_MS)
/* A worker costs about this much to start, so that much waiting must have gone before. */
#define WORKER_COST_NS (6 * NS_PER_MS)
/* Opening a file a second time, and being told of the first, is not worth a shorter wait. */
#define LEAST_WAIT_NS (200 * NS_PER_US)
/* A walker that waits less than this part of its time has little to gain. */
#define WAITING_SHARE 5
#define SHARE_PERIOD_NS (500 * NS_PER_MS)
/* A miss is compared with this many before it, since several walkers' may be mixed. */
#define COMPARED_MISSES 4
/* Two paths are related if one of them ends within this many levels of where they part. */
#define RELATED_LEVELS 2

const struct tree_miss *evidence_miss(const struct walk_evidence *evidence, size_t age)
{
	if (age >= MIN(evidence->count, EVIDENCE_MISSES))
		return NULL;
	return evidence->misses[(evidence->count - 1 - age) % EVIDENCE_MISSES];
}

/* The length of the directory that both paths lie in or end at. */
static size_t common_length(const char *a, const char *b)
{
	size_t length = 0;

	for (size_t i = 0;; i++) {
		if ((!a[i] || a[i] == '/') && (!b[i] || b[i] == '/'))
			length = i;
		if (!a[i] || a[i] != b[i])
			return length;
	}
}

static size_t levels_of(const char *path)
{
	size_t levels = 0;

	for (; *path; path++)
		levels += *path == '/';
	return levels;
}

static bool are_related(const char *a, const char *b)
{
	size_t common = common_length(a, b);

	return MIN(levels_of(a + common), levels_of(b + common)) <= RELATED_LEVELS;
}

static bool is_next_step(const struct walk_evidence *evidence, const struct tree_miss *miss)
{
	const struct tree_miss *earlier;
	bool related = false;

	for (size_t age = 0; age < COMPARED_MISSES && (earlier = evidence_miss(evidence, age));
	     age++) {
		if (!strcmp(earlier->path, miss->path) && earlier->kind == miss->kind)
			return false;
		related |= are_related(earlier->path, miss->path);
	}
	return related && !miss->start_byte;
}

static bool waits_enough(const struct walk_evidence *evidence, uint64_t now_ns)
{
	return evidence->waited_ns * WAITING_SHARE >= minus(now_ns, evidence->first_ns) &&
	       evidence_mean_wait_ns(evidence) >= LEAST_WAIT_NS;
}

void evidence_add(struct walk_evidence *evidence, const struct tree_miss *miss)
{
	const struct tree_miss *latest = evidence_miss(evidence, 0);
	struct tree_miss *copy = malloc(tree_miss_size(miss)), **slot;

	if (!copy)
		return;
	if (latest && (minus(miss->time_ns, latest->time_ns) > SHARE_PERIOD_NS ||
		       (minus(miss->time_ns, evidence->first_ns) > SHARE_PERIOD_NS &&
			!waits_enough(evidence, miss->time_ns))))
		evidence_clear(evidence);
	if (!evidence->count)
		evidence->first_ns = miss->time_ns;
	evidence->related += is_next_step(evidence, miss);
	evidence->waited_ns += miss->wait_ns;
	slot = &evidence->misses[evidence->count++ % EVIDENCE_MISSES];
	free(*slot);
	*slot = memcpy(copy, miss, tree_miss_size(miss));
}

uint64_t evidence_mean_wait_ns(const struct walk_evidence *evidence)
{
	return evidence->waited_ns / MAX(evidence->count, 1);
}

bool evidence_shows_seeks(const struct walk_evidence *evidence)
{
	const struct tree_miss *miss;
	size_t count = 0, slow = 0;

	/* By the median: one miss can stand for many reads, as that of a large directory does. */
	for (; (miss = evidence_miss(evidence, count)); count++)
		slow += miss->wait_ns >= SEEK_WAIT_NS;
	return 2 * slow > count;
}

bool evidence_shows_walk(const struct walk_evidence *evidence, uint32_t doubts)
{
	uint32_t needed = evidence_shows_seeks(evidence) ? SEEKING_WALK_MISSES : WALK_MISSES;

	return evidence->related >= needed << doubts &&
	       evidence->waited_ns >= WORKER_COST_NS << doubts &&
	       waits_enough(evidence, evidence_miss(evidence, 0)->time_ns);
}

void evidence_directory(const struct walk_evidence *evidence, char out[TREE_PATH_BYTES])
{
	const struct tree_miss *miss;

	text_copy(out, TREE_PATH_BYTES, evidence_miss(evidence, 0)->path);
	for (size_t age = 1; age < WALK_MISSES && (miss = evidence_miss(evidence, age)); age++)
		if (are_related(out, miss->path))
			out[common_length(out, miss->path)] = '\0';
	if (!out[0])
		text_copy(out, TREE_PATH_BYTES, "/");
}

void evidence_clear(struct walk_evidence *evidence)
{
	for (size_t i = 0; i < EVIDENCE_MISSES; i++)
		free(evidence->misses[i]);
	memset(evidence, 0, sizeof(*evidence));
}
