/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/history/list_filter.h"

#include <stdio.h>
#include <stdlib.h>

#include "decide/history/run.h"
#include "policy/path_filter.h"

struct device_filter {
	struct table_node node; /* the key is its entry_device_id() */
	struct path_filter *paths;
};

static const struct path_filter *paths_of(struct list_filter *filter, uint64_t id)
{
	struct device_filter *known = table_find(&filter->devices, id);
	struct policy_subject subject = filter->program;
	const struct host_device *device;

	if (known)
		return known->paths;
	known = table_add(&filter->devices, id, sizeof(*known));
	if (!known)
		return NULL;
	device = devices_find(filter->history, id);
	subject.bdi = device ? device->facts.bdi : NULL;
	known->paths = path_filter_new(filter->policy, &subject, KEY_PREFETCH_HISTORY);
	return known->paths;
}

enum list_verdict list_filter_judge(struct list_filter *filter, const struct listed_file *file)
{
	const struct path_filter *paths = paths_of(filter, file->device);
	char path[2 * PATH_MAX];

	if (!paths)
		return LIST_OFF;
	snprintf(path, sizeof(path), "%s%s", filter->root, file->path);
	if (path_filter_allows(paths, path, false))
		return LIST_ALLOWED;
	return paths->count ? LIST_EXCLUDED : LIST_OFF;
}

void list_filter_release(struct list_filter *filter)
{
	struct device_filter *known;

	table_for_each(&filter->devices, known)
		free(known->paths);
	table_clear(&filter->devices);
}
