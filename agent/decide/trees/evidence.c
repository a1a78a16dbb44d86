/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/trees/evidence.h"

#include <stdlib.h>
#include <string.h>

#include "model/prefetch_cost.h"
#include "util/text.h"

/* This many misses can show an order that chance would produce only once in thousands of times. */
#define WALK_MISSES 8U
/*
 * On a seeking disk, prefetch competes with the walker until its first batch has arrived, so more
 * evidence is required.
 */
#define SEEKING_WALK_MISSES 24U
#define SEEK_WAIT_NS (4 * NS_PER_MS)
#define LONGEST_SEEK_NS (12 * NS_PER_MS)
#define LEAST_SEEKS 3
/* A worker costs about this much to start, so that much waiting must have gone before. */
#define WORKER_COST_NS (6 * NS_PER_MS)
/*
 * A miss on a block of inodes or directory entries stands for many lookups, which the worker would
 * all make. That is taken to be the usual miss unless one in this many is on data.
 */
#define DATA_MISS_SHARE 2
/* A walker that spends less than one part in this many of its time waiting has little to gain. */
#define WAITING_SHARE 5
#define LONGEST_PAUSE_NS (500 * NS_PER_MS)
/*
 * A walker with this many lookups in flight gets no worker: each lookup blocks a thread, so a
 * worker could add only about as many.
 */
#define PARALLEL_LOOKUPS 8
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

static int by_value(const void *a, const void *b)
{
	uint64_t one = *(const uint64_t *)a, other = *(const uint64_t *)b;

	return (one > other) - (one < other);
}

uint64_t evidence_usual_wait_ns(const struct walk_evidence *evidence)
{
	uint64_t waits_ns[EVIDENCE_MISSES] = { 0 };
	const struct tree_miss *miss;
	size_t count = 0;

	for (; (miss = evidence_miss(evidence, count)); count++)
		waits_ns[count] = miss->wait_ns;
	qsort(waits_ns, count, sizeof(*waits_ns), by_value);
	return waits_ns[count / 2];
}

/*
 * Judged by the latest misses alone, since a program does other things before its walk. A wait that
 * is shorter than the processor time of prefetching a file is left alone.
 */
static bool waits_enough(const struct walk_evidence *evidence)
{
	const struct tree_miss *latest = evidence_miss(evidence, 0), *first = latest;
	uint64_t waited_ns = 0;
	size_t data_misses = 0;

	for (size_t age = 1; age <= WALK_MISSES && evidence_miss(evidence, age); age++) {
		waited_ns += first->wait_ns;
		data_misses += first->kind == MISS_DATA;
		first = evidence_miss(evidence, age);
	}
	return waited_ns * WAITING_SHARE >= minus(latest->time_ns, first->time_ns) &&
	       evidence_usual_wait_ns(evidence) >= (data_misses * DATA_MISS_SHARE >= WALK_MISSES ?
							    PREFETCH_FILE_NS :
							    PREFETCH_GUESSED_FILES_NS);
}

void evidence_add(struct walk_evidence *evidence, const struct tree_miss *miss)
{
	const struct tree_miss *latest = evidence_miss(evidence, 0);
	struct tree_miss *copy = malloc(tree_miss_size(miss)), **slot;

	if (!copy)
		return;
	if (latest && minus(miss->time_ns, latest->time_ns) > LONGEST_PAUSE_NS)
		evidence_clear(evidence);
	evidence->related += is_next_step(evidence, miss);
	evidence->waited_ns += miss->wait_ns;
	slot = &evidence->misses[evidence->count++ % EVIDENCE_MISSES];
	free(*slot);
	*slot = memcpy(copy, miss, tree_miss_size(miss));
}

bool evidence_shows_parallel_lookups(const struct walk_evidence *evidence)
{
	const struct tree_miss *first = NULL, *miss;
	size_t lookups = 0;

	for (size_t age = 0; (miss = evidence_miss(evidence, age)); age++) {
		lookups += first && miss->kind != MISS_DATA;
		first = miss;
	}
	return first && lookups * evidence_usual_wait_ns(evidence) >
				PARALLEL_LOOKUPS *
					minus(evidence_miss(evidence, 0)->time_ns, first->time_ns);
}

/*
 * Adjacent files need no seek, so seeks are recognised by their share of the waiting time, not by
 * their number.
 */
uint64_t evidence_seek_ns(const struct walk_evidence *evidence)
{
	uint64_t slow_ns = 0, other_ns = 0, count = 0;
	const struct tree_miss *miss;

	for (size_t age = 0; (miss = evidence_miss(evidence, age)); age++) {
		bool slow = miss->wait_ns >= SEEK_WAIT_NS;

		*(slow ? &slow_ns : &other_ns) += MIN(miss->wait_ns, LONGEST_SEEK_NS);
		count += slow;
	}
	return count >= LEAST_SEEKS && slow_ns > 4 * other_ns ? slow_ns / count : 0;
}

bool evidence_shows_walk(const struct walk_evidence *evidence, uint32_t doubts)
{
	/*
	 * On a fast device the test keeps failing for the whole walk, so to save time it is later
	 * run only on every eighth miss.
	 */
	if (evidence->related < WALK_MISSES << doubts ||
	    evidence->waited_ns < WORKER_COST_NS << doubts ||
	    (evidence->count > EVIDENCE_MISSES && evidence->count % WALK_MISSES))
		return false;
	return waits_enough(evidence) && !evidence_shows_parallel_lookups(evidence) &&
	       (evidence->related >= SEEKING_WALK_MISSES << doubts || !evidence_seek_ns(evidence));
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
