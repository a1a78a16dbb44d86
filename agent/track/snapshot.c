/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/snapshot.h"

#include <stdlib.h>
#include <string.h>

void *snapshot_grow(void *list, size_t *count, size_t element_size)
{
	char *elements;

	memcpy(&elements, list, sizeof(elements));
	/* The capacity is the count rounded up to a power of two. */
	if (!(*count & (*count - 1))) {
		elements = reallocarray(elements, MAX(*count * 2, 1), element_size);
		if (!elements)
			return NULL;
		memcpy(list, &elements, sizeof(elements));
	}
	return memset(elements + (*count)++ * element_size, 0, element_size);
}

static void free_processes(struct snapshot_process *processes, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		free(processes[i].cgroup);
		free(processes[i].path);
	}
	free(processes);
}

static void free_one(struct snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		free(snapshot->files[i].path);
		free(snapshot->files[i].cgroup);
		free(snapshot->files[i].tuning);
	}
	free_processes(snapshot->processes, snapshot->processes_count);
	free_processes(snapshot->process_groups, snapshot->process_groups_count);
	for (size_t i = 0; i < snapshot->walks_count; i++) {
		free(snapshot->walks[i].directory);
		free(snapshot->walks[i].cgroup);
	}
	for (size_t i = 0; i < snapshot->cgroups_count; i++) {
		free(snapshot->cgroups[i].path);
		free(snapshot->cgroups[i].label);
	}
	for (size_t i = 0; i < snapshot->writers_count; i++) {
		free(snapshot->writers[i].path);
		free(snapshot->writers[i].cgroup);
	}
	for (size_t i = 0; i < snapshot->swappers_count; i++)
		free(snapshot->swappers[i].cgroup);
	for (size_t i = 0; i < snapshot->actions_count; i++) {
		free(snapshot->actions[i].target);
		free(snapshot->actions[i].reason);
		free(snapshot->actions[i].result);
	}
	for (size_t i = 0; i < snapshot->findings_count; i++) {
		free(snapshot->findings[i].summary);
		free(snapshot->findings[i].evidence);
		free(snapshot->findings[i].advice);
	}
	free(snapshot->files);
	free(snapshot->walks);
	for (size_t i = 0; i < snapshot->refaults_count; i++) {
		free(snapshot->refaults[i].cgroup);
		free(snapshot->refaults[i].limit_cgroup);
		free(snapshot->refaults[i].scanner_cgroup);
	}
	for (size_t i = 0; i < snapshot->starts_count; i++)
		free(snapshot->starts[i].cgroup);
	free(snapshot->refaults);
	free(snapshot->starts);
	free(snapshot->marks);
	free(snapshot->devices);
	free(snapshot->cgroups);
	free(snapshot->writers);
	free(snapshot->swappers);
	free(snapshot->actions);
	free(snapshot->findings);
	free(snapshot);
}

void snapshot_free(struct snapshot *snapshot)
{
	if (snapshot && snapshot->beside)
		free_one(snapshot->beside);
	if (snapshot)
		free_one(snapshot);
}

const char *snapshot_cgroup_label(const struct snapshot *snapshot, const char *path)
{
	for (size_t i = 0; path && i < snapshot->cgroups_count; i++) {
		const struct snapshot_cgroup *cgroup = &snapshot->cgroups[i];

		if (cgroup->label && cgroup->label[0] && !strcmp(cgroup->path, path))
			return cgroup->label;
	}
	return path;
}

struct snapshot_process *snapshot_find_process(const struct snapshot *snapshot, uint64_t id)
{
	for (size_t i = 0; id && i < snapshot->process_groups_count; i++)
		if (snapshot->process_groups[i].id == id)
			return &snapshot->process_groups[i];
	for (size_t i = 0; id && i < snapshot->processes_count; i++)
		if (snapshot->processes[i].id == id)
			return &snapshot->processes[i];
	return NULL;
}

const struct snapshot_walk *snapshot_find_walk(const struct snapshot *snapshot, uint64_t id)
{
	for (size_t i = 0; id && i < snapshot->walks_count; i++)
		if (snapshot->walks[i].id == id)
			return &snapshot->walks[i];
	return NULL;
}

const char *pattern_name(enum pattern pattern)
{
	static const char *const names[] = { "unknown", "sequential", "interleaved",
					     "random",	"reverse",    "strided" };

	return names[pattern];
}

const char *window_case_name(enum window_case window_case)
{
	static const char *const names[] = { "sequential-first", "sequential-next", "random",
					     "interleaved",	 "read-around",	    "forced",
					     "prefetch" };

	return names[window_case];
}

const char *outcome_name(enum outcome outcome)
{
	static const char *const names[] = { "on-trial", "kept",   "rolled-back", "ended",
					     "yielded",	 "failed", "dry-run" };

	return names[outcome];
}
