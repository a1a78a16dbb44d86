/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/memory_levels.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "probe/process.h"
#include "util/file.h"

#define STATISTICS_BYTES 16384
#define PF_EXITING 0x4

/* The names of the same files and statistics in cgroup v1 and v2. */
struct cgroup_names {
	const char *controller;
	const char *limits[2];
	const char *usage;
	const char *active, *inactive, *mapped, *dirty, *writeback, *refaults;
};

static const struct cgroup_names v1_names = {
	.controller = "memory",
	.limits = { "memory.limit_in_bytes" },
	.usage = "memory.usage_in_bytes",
	.active = "total_active_file",
	.inactive = "total_inactive_file",
	.mapped = "total_mapped_file",
	.dirty = "total_dirty",
	.writeback = "total_writeback",
	.refaults = "total_workingset_refault_file",
};

static const struct cgroup_names v2_names = {
	.limits = { "memory.max", "memory.high" },
	.usage = "memory.current",
	.active = "active_file",
	.inactive = "inactive_file",
	.mapped = "file_mapped",
	.dirty = "file_dirty",
	.writeback = "file_writeback",
	.refaults = "workingset_refault_file",
};

/* Returns the field's value, or 0 if this kernel lacks the field. */
static uint64_t field(const char *text, const char *key)
{
	uint64_t value;

	return file_field_u64(text, key, &value) ? 0 : value;
}

static int read_machine(struct memory_level *level)
{
	char text[STATISTICS_BYTES];
	uint64_t min_free_kb = 0;
	int err = file_read_text(text, sizeof(text), "/proc/meminfo");

	if (err)
		return err;
	/*
	 * kswapd reclaims up to the high watermark, which is at most about twice min_free_kbytes.
	 * So that much memory does not count as free.
	 */
	file_read_u64(&min_free_kb, "/proc/sys/vm/min_free_kbytes");
	*level = (struct memory_level){
		.limit_bytes = field(text, "MemTotal") * KIB,
		.free_bytes = minus(field(text, "MemFree"), 2 * min_free_kb) * KIB,
		.active_file_bytes = field(text, "Active(file)") * KIB,
		.inactive_file_bytes = field(text, "Inactive(file)") * KIB,
		.busy_file_bytes =
			(field(text, "Mapped") + field(text, "Dirty") + field(text, "Writeback")) *
			KIB,
	};
	err = file_read_text(text, sizeof(text), "/proc/vmstat");
	level->refaults = err ? 0 : field(text, "workingset_refault_file");
	level->swap_bytes = err ? 0 : field(text, "pswpout") * (uint64_t)getpagesize();
	return err;
}

/* Returns the cgroup's lowest memory limit. A file that is missing or reads "max" sets none. */
static uint64_t limit_of(const struct cgroup_names *names, const char *folder)
{
	uint64_t limit = UINT64_MAX, bytes;

	for (size_t i = 0; i < ARRAY_SIZE(names->limits) && names->limits[i]; i++)
		if (!file_read_u64(&bytes, "%s/%s", folder, names->limits[i]))
			limit = MIN(limit, bytes);
	return limit;
}

/* Returns 0, or -ENOENT if the cgroup has no memory controller. */
static int read_cgroup(const struct cgroup_names *names, const char *folder,
		       struct memory_level *level)
{
	char text[STATISTICS_BYTES];
	uint64_t usage_bytes = 0, limit_bytes;
	struct stat st;
	int err = stat(folder, &st) ? -errno : 0;

	err = err ?: file_read_u64(&usage_bytes, "%s/%s", folder, names->usage);
	err = err ?: file_read_text(text, sizeof(text), "%s/memory.stat", folder);
	if (err)
		return err;
	level->id = st.st_ino;
	level->free_bytes = minus(level->limit_bytes, usage_bytes);
	/* v1 can also limit memory and swap together. */
	if (names->controller &&
	    !file_read_u64(&limit_bytes, "%s/memory.memsw.limit_in_bytes", folder) &&
	    !file_read_u64(&usage_bytes, "%s/memory.memsw.usage_in_bytes", folder))
		level->free_bytes = MIN(level->free_bytes, minus(limit_bytes, usage_bytes));
	level->active_file_bytes = field(text, names->active);
	level->inactive_file_bytes = field(text, names->inactive);
	level->busy_file_bytes = field(text, names->mapped) + field(text, names->dirty) +
				 field(text, names->writeback);
	level->refaults = field(text, names->refaults);
	level->swap_bytes = field(text, "total_swap");
	if (!names->controller)
		file_read_u64(&level->swap_bytes, "%s/memory.swap.current", folder);
	return 0;
}

/*
 * Adds the cgroup in @folder to @reading if it has a limit. The caller goes from leaf to root, so
 * the first cgroup with a memory controller is recorded as the process's own.
 */
static int add_cgroup(const struct cgroup_names *names, const char *folder,
		      struct memory_reading *reading)
{
	struct memory_level level = { .limit_bytes = limit_of(names, folder) };
	bool limits = level.limit_bytes < reading->levels[0].limit_bytes;
	int err = limits || !reading->cgroup_id ? read_cgroup(names, folder, &level) : -ENOENT;

	if (err)
		return limits ? err : 0;
	if (!reading->cgroup_id) {
		reading->cgroup_id = level.id;
		reading->own_refaults = level.refaults;
	}
	if (limits && reading->count == MEMORY_LEVELS_MAX)
		return -E2BIG;
	if (limits)
		reading->levels[reading->count++] = level;
	return 0;
}

static bool multigen_lru_is_on(void)
{
	char features[16];

	return !file_read_text(features, sizeof(features), "/sys/kernel/mm/lru_gen/enabled") &&
	       (strtoul(features, NULL, 16) & 1);
}

/*
 * On v1, an exiting task is shown in the root cgroup, and must not be taken for one without a
 * limit. The task's flags are the ninth field of /proc/PID/stat.
 */
static bool is_exiting(uint32_t thread)
{
	char stat[512];
	const char *at = file_read_text(stat, sizeof(stat), "/proc/%u/stat", thread) ?
				 NULL :
				 strrchr(stat, ')');

	for (int field = 2; at && field < 9; field++)
		at = strchr(at + 1, ' ');
	return !at || (strtoul(at, NULL, 10) & PF_EXITING);
}

int memory_levels_read(uint32_t pid, struct memory_reading *reading)
{
	char root[PATH_MAX], path[PATH_MAX], folder[2 * PATH_MAX], *last;
	const struct cgroup_names *names = &v1_names;
	uint32_t thread = process_living_thread(pid);
	int err = cgroup_of_process(thread, names->controller, path);

	if (err == -ENOMEDIUM) {
		names = &v2_names;
		err = cgroup_of_process(thread, NULL, path);
	}
	*reading = (struct memory_reading){ .multigen_lru = multigen_lru_is_on(), .count = 1 };
	if (err == -ENOMEDIUM || (!err && !strcmp(path, "/")))
		return is_exiting(thread) ? -ESRCH : read_machine(&reading->levels[0]);
	err = err ?: cgroup_mount_point(names->controller, root);
	err = err ?: read_machine(&reading->levels[0]);
	for (; !err && (last = strrchr(path, '/')); *last = '\0') {
		snprintf(folder, sizeof(folder), "%s%s", root, path);
		err = add_cgroup(names, folder, reading);
	}
	return err;
}
