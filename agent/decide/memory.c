/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/memory.h"

#include <math.h>

#include "decide/context.h"

#define ENTRIES_MAX 256
/*
 * Reading the memory statistics takes a few hundred microseconds, so a result is reused for this
 * long.
 */
#define READING_NS (50 * NS_PER_MS)
/*
 * One part in RESERVE_SHARE of each limit is left free, up to RESERVE_MAX_BYTES, for what programs
 * allocate between two readings.
 */
#define RESERVE_SHARE 16
#define RESERVE_MAX_BYTES GIB
/*
 * Prefetched pages look like idle cache, so the amount recently prefetched is deducted from the
 * idle cache. The deduction decays with this half-life.
 */
#define TAKEN_HALF_LIFE_NS (30 * NS_PER_S)
/*
 * Only one part in this many of the idle cache is taken, because the newer half of the inactive
 * list may hold pages that are about to be used a second time.
 */
#define IDLE_SHARE 2
#define MULTIGEN_IDLE_SHARE 16
/* After a sign of pressure under a limit, its cache is left alone for this long. */
#define PRESSURE_NS (5 * NS_PER_S)
/*
 * Refaults, swapping and deactivation below this rate do not count as pressure. The counters are
 * batched for each CPU, and every machine shows a little of these.
 */
#define PRESSURE_BYTES_PER_S MIB
#define PRESSURE_INTERVAL_NS (250 * NS_PER_MS)
/* A process is assumed to stay in its cgroup for this long after that was looked up. */
#define MEMBERSHIP_NS NS_PER_S

struct guarded_process {
	struct table_node node; /* the key is the pid */
	uint64_t cgroup_id;
	uint64_t read_ns;
};

struct guarded_cgroup {
	struct table_node node; /* the key is memory_reading.cgroup_id */
	struct memory_reading reading;
	uint64_t read_ns;
	/* the earlier reading against which pressure is detected; renewed less often */
	struct memory_reading baseline;
	uint64_t baseline_ns;
	/* each guarded_level's ordered_bytes when the reading was taken */
	uint64_t ordered_bytes[MEMORY_LEVELS_MAX];
	uint64_t pressure_ns[MEMORY_LEVELS_MAX]; /* when each level last showed pressure, or 0 */
};

struct guarded_level {
	struct table_node node; /* the key is memory_level.id */
	uint64_t ordered_bytes; /* a running total */
	double recent_bytes;
	uint64_t recent_ns;
};

/*
 * Finds or adds an entry. A full table drops its oldest entry first. Returns NULL if out of memory.
 */
static void *get(struct table *table, uint64_t key, size_t size)
{
	void *entry = table_find(table, key);

	if (!entry && table_count(table) >= ENTRIES_MAX)
		table_delete(table, table_first(table));
	return entry ?: table_add(table, key, size);
}

static struct guarded_level *get_level(struct decide_context *decide, uint64_t id)
{
	struct guarded_level *level = get(&decide->memory.levels, id, sizeof(*level));
	uint64_t now_ns = decide->host->now_ns;

	if (level) {
		level->recent_bytes /=
			exp2((double)(now_ns - level->recent_ns) / TAKEN_HALF_LIFE_NS);
		level->recent_ns = now_ns;
	}
	return level;
}

static uint64_t spare_bytes(const struct memory_level *level)
{
	return minus(level->free_bytes, MIN(level->limit_bytes / RESERVE_SHARE, RESERVE_MAX_BYTES));
}

/*
 * The cache that reclaim can take before it turns to the active list, by the rule of the kernel's
 * inactive_is_low().
 */
static uint64_t idle_bytes(const struct memory_level *level)
{
	uint64_t gib = (level->active_file_bytes + level->inactive_file_bytes) / GIB;
	uint64_t ratio = gib ? (uint64_t)sqrt(10.0 * (double)gib) : 1;

	return minus(level->inactive_file_bytes,
		     level->active_file_bytes / ratio + level->busy_file_bytes);
}

/*
 * Whether pages in use have been evicted, swapped out or deactivated at this level since the
 * baseline. At levels above the reader's own cgroup, that cgroup's refaults are not counted: they
 * may result from an eviction that ended long ago.
 */
static bool shows_pressure(const struct host *host, const struct guarded_cgroup *cgroup,
			   const struct memory_reading *reading, size_t index)
{
	const struct memory_level *old = &cgroup->baseline.levels[index];
	const struct memory_level *new = &reading->levels[index];
	uint64_t elapsed_ms =
		MAX(host->now_ns - cgroup->baseline_ns, PRESSURE_INTERVAL_NS) / NS_PER_MS;
	uint64_t refaults = minus(new->refaults, old->refaults), lost_bytes;

	if (index >= cgroup->baseline.count || old->id != new->id || spare_bytes(new))
		return false;
	if (new->id != reading->cgroup_id && !reading->multigen_lru)
		refaults = minus(refaults,
				 minus(reading->own_refaults, cgroup->baseline.own_refaults));
	lost_bytes = host_bytes(host, refaults) + minus(new->swap_bytes, old->swap_bytes) +
		     minus(old->active_file_bytes, new->active_file_bytes);
	return lost_bytes >= PRESSURE_BYTES_PER_S * elapsed_ms / 1000;
}

static struct guarded_cgroup *read_anew(struct decide_context *decide, uint32_t pid)
{
	struct memory_guard *guard = &decide->memory;
	uint64_t now_ns = decide->host->now_ns;
	struct memory_reading reading;
	struct guarded_process *process;
	struct guarded_cgroup *cgroup;
	bool renew = false;

	if (!guard->read || guard->read(pid, &reading))
		return NULL;
	process = get(&guard->processes, pid, sizeof(*process));
	cgroup = get(&guard->cgroups, reading.cgroup_id, sizeof(*cgroup));
	if (!process || !cgroup)
		return NULL;
	for (size_t i = 0; i < reading.count; i++) {
		const struct guarded_level *level = get_level(decide, reading.levels[i].id);

		cgroup->ordered_bytes[i] = level ? level->ordered_bytes : 0;
		if (shows_pressure(decide->host, cgroup, &reading, i)) {
			cgroup->pressure_ns[i] = now_ns;
			renew = true;
		}
	}
	if (renew || now_ns - cgroup->baseline_ns >= PRESSURE_INTERVAL_NS) {
		cgroup->baseline = reading;
		cgroup->baseline_ns = now_ns;
	}
	cgroup->reading = reading;
	cgroup->read_ns = process->read_ns = now_ns;
	process->cgroup_id = reading.cgroup_id;
	return cgroup;
}

static struct guarded_cgroup *cgroup_of(struct decide_context *decide, uint32_t pid)
{
	const struct guarded_process *process = table_find(&decide->memory.processes, pid);
	struct guarded_cgroup *cgroup = NULL;

	if (process && decide->host->now_ns - process->read_ns < MEMBERSHIP_NS)
		cgroup = table_find(&decide->memory.cgroups, process->cgroup_id);
	return cgroup && decide->host->now_ns - cgroup->read_ns < READING_NS ?
		       cgroup :
		       read_anew(decide, pid);
}

uint64_t memory_room_bytes(struct decide_context *decide, uint32_t pid)
{
	const struct guarded_cgroup *cgroup = cgroup_of(decide, pid);
	uint64_t room_bytes = cgroup ? UINT64_MAX : 0;

	for (size_t i = 0; cgroup && i < cgroup->reading.count; i++) {
		const struct memory_level *state = &cgroup->reading.levels[i];
		const struct guarded_level *level = get_level(decide, state->id);
		uint64_t pressure_ns = cgroup->pressure_ns[i], bytes;
		uint64_t idle_share =
			cgroup->reading.multigen_lru ? MULTIGEN_IDLE_SHARE : IDLE_SHARE;

		if (!level)
			return 0;
		bytes = minus(spare_bytes(state),
			      minus(level->ordered_bytes, cgroup->ordered_bytes[i]));
		if (!pressure_ns || decide->host->now_ns - pressure_ns >= PRESSURE_NS)
			bytes += minus(idle_bytes(state) / idle_share,
				       (uint64_t)level->recent_bytes);
		room_bytes = MIN(room_bytes, bytes);
	}
	return room_bytes;
}

void memory_note_taken(struct decide_context *decide, uint32_t pid, uint64_t bytes)
{
	const struct guarded_cgroup *cgroup = cgroup_of(decide, pid);

	for (size_t i = 0; cgroup && i < cgroup->reading.count; i++) {
		struct guarded_level *level = get_level(decide, cgroup->reading.levels[i].id);

		if (level) {
			level->ordered_bytes += bytes;
			level->recent_bytes += (double)bytes;
		}
	}
}

void memory_guard_release(struct memory_guard *guard)
{
	table_clear(&guard->processes);
	table_clear(&guard->cgroups);
	table_clear(&guard->levels);
}
