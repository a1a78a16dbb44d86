/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/walks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "track/directories.h"
#include "util/text.h"
#include "walk_events.h"

/*
 * A file leaves its walk, and is shown by itself, once it exceeds BRIEF_BYTES or BRIEF_MISSES, or
 * both BRIEF_NS and BRIEF_WINDOWS.
 */
#define BRIEF_BYTES (16 * MIB)
#define BRIEF_MISSES 32
#define BRIEF_NS NS_PER_S
#define BRIEF_WINDOWS 8
/* A wait that names no file is taken to be for a lookup if it began at most this long after one. */
#define LOOKUP_WAIT_NS (250 * NS_PER_MS)
#define ENDED_NS NS_PER_S

struct walk_counts {
	uint64_t files;
	uint64_t lookups;
	uint64_t bytes;
	uint64_t wait_ns;
};

struct walk {
	struct table_node node;
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid;
	bool shared;
	bool independent; /* it has grown so large that it no longer counts in its shared walk */
	uint64_t first_ns;
	uint64_t last_ns;
	uint64_t bytes_per_s; /* valid during a snapshot */
	struct walk_counts counts;
	struct directory_sample directories;
};

/* Who read from which device. The strings need not be terminated. */
struct walker {
	uint64_t cgroup_id;
	uint32_t pid;
	const char *comm;
	const char *bdi;
};

static bool is_shown(const struct walk *walk)
{
	return walk && MAX(walk->counts.files, walk->counts.lookups) >= WALK_MIN_STEPS;
}

static void forget(struct walks *walks, struct walk *walk)
{
	directories_clear(&walk->directories);
	host_drop_cgroup(walk->cgroup);
	table_delete(&walks->walks, walk);
}

/* Walks that are shown come first, and then those that were active last. */
static int by_interest(const void *left, const void *right)
{
	const struct walk *a = *(void *const *)left, *b = *(void *const *)right;

	return is_shown(b) - is_shown(a) ?: (a->last_ns < b->last_ns) - (a->last_ns > b->last_ns);
}

static int by_wait(const void *left, const void *right)
{
	const struct walk *a = *(void *const *)left, *b = *(void *const *)right;

	return (a->counts.wait_ns < b->counts.wait_ns) - (a->counts.wait_ns > b->counts.wait_ns);
}

/* Drops a quarter of the table at once, so that a flood of processes seldom causes a sort. */
static void trim(struct walks *walks)
{
	void **ranking = table_sorted(&walks->walks, by_interest);

	for (size_t i = WALKS_MAX * 3 / 4; ranking && ranking[i]; i++) {
		walks->forgotten_walks += is_shown(ranking[i]);
		forget(walks, ranking[i]);
	}
	free(ranking);
}

/* Adds the walker's own or shared walk if it is new, and returns its key. */
static uint64_t enter(struct walks *walks, const struct walker *walker, bool shared)
{
	char comm[EVENT_COMM_BYTES], bdi[EVENT_BDI_BYTES];
	struct walk *walk;
	uint64_t key;

	text_copy(comm, sizeof(comm), walker->comm);
	text_copy(bdi, sizeof(bdi), walker->bdi);
	key = table_key_pair(table_key_pair(table_key_of(comm), table_key_of(bdi)),
			     table_key_pair(walker->cgroup_id, shared ? UINT64_MAX : walker->pid));
	key = snapshot_id(key);
	walk = table_find(&walks->walks, key);
	if (!walk && table_count(&walks->walks) < WALKS_MAX) {
		walk = table_add(&walks->walks, key, sizeof(*walk));
		if (!walk)
			return key;
		walk->cgroup = host_hold_cgroup(walks->reads->host, walker->cgroup_id);
		walk->shared = shared;
		memcpy(walk->comm, comm, sizeof(comm));
		memcpy(walk->bdi, bdi, sizeof(bdi));
	}
	if (walk)
		walk->pid = walker->pid;
	return key;
}

static struct walk_keys keys_of(struct walks *walks, const struct walker *walker)
{
	struct walk_keys keys;

	if (table_count(&walks->walks) + 2 > WALKS_MAX)
		trim(walks);
	keys.own = enter(walks, walker, false);
	keys.shared = enter(walks, walker, true);
	return keys;
}

/* Finds the process's own walk and then its program's shared walk. Each may be NULL. */
static void find_both(const struct walks *walks, struct walk_keys keys, struct walk *both[2])
{
	both[0] = table_find(&walks->walks, keys.own);
	both[1] = both[0] && both[0]->independent ? NULL : table_find(&walks->walks, keys.shared);
}

static void subtract(struct walk *walk, const struct walk_counts *counts)
{
	if (!walk)
		return;
	walk->counts.files = minus(walk->counts.files, counts->files);
	walk->counts.lookups = minus(walk->counts.lookups, counts->lookups);
	walk->counts.bytes = minus(walk->counts.bytes, counts->bytes);
	walk->counts.wait_ns = minus(walk->counts.wait_ns, counts->wait_ns);
	if (walk->counts.files || walk->counts.lookups)
		return;
	directories_clear(&walk->directories);
	walk->first_ns = 0;
}

/*
 * Adds @counts to both walks. The first @length bytes of @directory name where the read was.
 * @directory is NULL if the counts are for a file or lookup that was added earlier.
 */
static void add(struct walks *walks, struct walk_keys keys, const struct walk_counts *counts,
		const char *directory, size_t length)
{
	struct walk *both[2];

	find_both(walks, keys, both);
	for (size_t i = 0; i < ARRAY_SIZE(both); i++) {
		struct walk *walk = both[i];

		if (!walk)
			continue;
		if (directory && walk->first_ns &&
		    walks->reads->host->now_ns - walk->last_ns > walks->recent_ns) {
			const struct walk_counts earlier = walk->counts;

			subtract(walk, &earlier);
		}
		walk->counts.files += counts->files;
		walk->counts.lookups += counts->lookups;
		walk->counts.bytes += counts->bytes;
		walk->counts.wait_ns += counts->wait_ns;
		/*
		 * A file's final count of bytes arrives only after the file has been idle for a
		 * while, so bytes alone do not show that the walk is still active.
		 */
		if (directory || counts->wait_ns)
			walk->last_ns = walks->reads->host->now_ns;
		walk->first_ns = walk->first_ns ?: walk->last_ns;
		if (directory && directories_visit(&walk->directories))
			directories_add(&walk->directories, directory, length);
	}
	if (is_shown(both[0]) && !both[0]->independent) {
		both[0]->independent = true;
		subtract(both[1], &both[0]->counts);
	}
}

static void take_file(struct walks *walks, struct read_file *file)
{
	const struct read_file *previous = file->inode->last_file;
	const char *slash = strrchr(file->path, '/');

	if (file->walk.keys.own || file->counts.windows)
		return;
	file->walk.keys = keys_of(walks, &(struct walker){ file->cgroup->node.key, file->pid,
							   file->comm, file->device->facts.bdi });
	/*
	 * A file that its program opens again is not counted twice, unless an earlier process had
	 * read it in a walk of its own.
	 */
	file->walk.counted = !previous || previous->walk.keys.shared != file->walk.keys.shared;
	if (!file->walk.counted && previous->walk.keys.own != file->walk.keys.own)
		file->walk.counted = is_shown(table_find(&walks->walks, previous->walk.keys.own));
	if (file->walk.counted)
		add(walks, file->walk.keys, &(struct walk_counts){ .files = 1 }, file->path,
		    slash ? (size_t)(slash - file->path) : 0);
}

/* Brings the file's walks up to date with its counts, or takes it out of them. */
static void follow_file(struct walks *walks, struct read_file *file)
{
	uint64_t bytes = host_bytes(walks->reads->host, file->counts.kernel.fetched_pages);
	struct file_walk *part = &file->walk;
	struct walk *both[2];

	if (!part->keys.own || (bytes == part->bytes && file->counts.wait_ns == part->wait_ns))
		return;
	if (bytes <= BRIEF_BYTES && file->counts.misses <= BRIEF_MISSES &&
	    (file->last_ns - file->first_ns <= BRIEF_NS || file->counts.windows <= BRIEF_WINDOWS)) {
		add(walks, part->keys,
		    &(struct walk_counts){ .bytes = bytes - part->bytes,
					   .wait_ns = file->counts.wait_ns - part->wait_ns },
		    NULL, 0);
		part->bytes = bytes;
		part->wait_ns = file->counts.wait_ns;
		return;
	}
	find_both(walks, part->keys, both);
	for (size_t i = 0; i < ARRAY_SIZE(both); i++)
		subtract(both[i],
			 &(struct walk_counts){ part->counted, 0, part->bytes, part->wait_ns });
	*part = (struct file_walk){ 0 };
}

static void take_lookup(struct walks *walks, const struct path_miss_event *miss)
{
	uint32_t pid = miss->walker.lineage[0];
	struct latest_lookup *latest = &walks->lookups[pid % WALK_LOOKUP_SLOTS];
	char *path = host_join_path(miss->names, miss->head.size - sizeof(*miss), false);

	if (!path)
		return;
	latest->pid = pid;
	latest->time_ns = walks->reads->host->now_ns;
	latest->keys = keys_of(
		walks, &(struct walker){ miss->walker.cgroup_id, pid, miss->comm, miss->bdi });
	add(walks, latest->keys, &(struct walk_counts){ .lookups = 1 }, path, strlen(path));
	free(path);
}

static void take_lookup_wait(struct walks *walks, const struct wait_event *wait)
{
	const struct latest_lookup *latest = &walks->lookups[wait->pid % WALK_LOOKUP_SLOTS];

	if (latest->pid == wait->pid && wait->wait_ns <= WAIT_LIMIT_NS &&
	    walks->reads->host->now_ns - latest->time_ns <= LOOKUP_WAIT_NS + wait->wait_ns)
		add(walks, latest->keys, &(struct walk_counts){ .wait_ns = wait->wait_ns }, NULL,
		    0);
}

/* Returns the tracked file whose counts the event may have changed, or NULL. */
static struct read_file *file_of(const struct walks *walks, const struct event *event)
{
	const struct totals_event *totals = EVENT_AS(struct totals_event, event);
	const struct wait_event *wait = EVENT_AS(struct wait_event, event);

	if (event->type == EVENT_WAIT && wait)
		return table_find(&walks->reads->files, wait->file_id);
	/* All three have the file's identifier in the same place. */
	if (totals && (event->type == EVENT_FILE || event->type == EVENT_WINDOW ||
		       event->type == EVENT_TOTALS))
		return table_find(&walks->reads->files, totals->file_id);
	return NULL;
}

void walks_event(struct walks *walks, const struct event *event)
{
	const struct path_miss_event *miss = EVENT_AS(struct path_miss_event, event);
	const struct wait_event *wait = EVENT_AS(struct wait_event, event);
	struct read_file *file = file_of(walks, event);

	if (file && event->type == EVENT_FILE)
		take_file(walks, file);
	else if (file)
		follow_file(walks, file);
	else if (event->type == EVENT_WAIT && wait && !wait->file_id)
		take_lookup_wait(walks, wait);
	else if (event->type == EVENT_PATH_MISS && miss && miss->kind != MISS_DATA)
		take_lookup(walks, miss);
}

/* Returns the walk that is shown in place of @file, or NULL. */
static struct walk *walk_of(const struct walks *walks, const struct read_file *file)
{
	struct walk *both[2];

	find_both(walks, file->walk.keys, both);
	return is_shown(both[0]) ? both[0] : is_shown(both[1]) ? both[1] : NULL;
}

static int add_row(const struct walk *walk, uint64_t now_ns, struct snapshot *snapshot)
{
	struct snapshot_walk *row = snapshot_append(snapshot, walks);
	bool ended = now_ns - walk->last_ns >= ENDED_NS;

	if (!row)
		return -ENOMEM;
	*row = (struct snapshot_walk){ .id = walk->node.key,
				       .directory = directories_common(&walk->directories),
				       .cgroup = strdup(host_cgroup_path(walk->cgroup)),
				       .pid = walk->pid,
				       .files = walk->counts.files,
				       .lookups = walk->counts.lookups,
				       .bytes = walk->counts.bytes,
				       .bytes_per_s = ended ? 0 : walk->bytes_per_s,
				       .wait_ns = walk->counts.wait_ns,
				       .active_ns = walk->last_ns - walk->first_ns,
				       .idle_ns = now_ns - walk->last_ns,
				       .shared = walk->shared,
				       .ended = ended };
	memcpy(row->comm, walk->comm, sizeof(row->comm));
	memcpy(row->bdi, walk->bdi, sizeof(row->bdi));
	return row->directory && row->cgroup ? 0 : -ENOMEM;
}

static void link_files(struct walks *walks, struct snapshot *snapshot)
{
	const struct read_file *file;
	struct walk *walk;

	table_for_each(&walks->walks, walk)
		walk->bytes_per_s = 0;
	table_for_each(&walks->reads->files, file) {
		walk = walk_of(walks, file);
		if (walk)
			walk->bytes_per_s += reads_rate(walks->reads, file);
	}
	for (size_t i = 0; i < snapshot->files_count; i++) {
		walk = walk_of(walks, table_find(&walks->reads->files, snapshot->files[i].id));
		snapshot->files[i].walk_id = walk ? walk->node.key : 0;
	}
}

int walks_snapshot(struct walks *walks, const struct snapshot_request *request,
		   struct snapshot *snapshot)
{
	size_t count = 0;
	void **ranking;
	int err = 0;

	snapshot->forgotten_walks = walks->forgotten_walks;
	if (!request->max_files)
		return 0;
	ranking = table_sorted(&walks->walks, by_interest);
	if (!ranking)
		return -ENOMEM;
	link_files(walks, snapshot);
	while (count < request->max_files && is_shown(ranking[count]))
		count++;
	qsort(ranking, count, sizeof(*ranking), by_wait);
	for (size_t i = 0; i < count && !err; i++)
		err = add_row(ranking[i], walks->reads->host->now_ns, snapshot);
	free(ranking);
	return err;
}

void walks_release(struct walks *walks)
{
	struct walk *walk;

	table_for_each(&walks->walks, walk)
		forget(walks, walk);
}
