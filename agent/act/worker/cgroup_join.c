/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/cgroup_join.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "util/file.h"
#include "util/path.h"

/* The hierarchies that a worker joins. A controller's name stands for v1, and NULL for v2. */
static const char *const joined[] = { "memory", "blkio", NULL };

static int folder_of(uint32_t task, const char *controller, struct cgroup_folder *folder)
{
	char path[PATH_MAX];
	int err = cgroup_of_process(task, controller, path);
	size_t free_bytes;

	err = err ?: cgroup_mount_point(controller, folder->path);
	if (err)
		return err;
	folder->root_length = strlen(folder->path);
	free_bytes = sizeof(folder->path) - folder->root_length;
	if ((size_t)snprintf(folder->path + folder->root_length, free_bytes, "%s",
			     strcmp(path, "/") ? path : "") >= free_bytes)
		return -ENAMETOOLONG;
	return 0;
}

static bool go_to_parent(struct cgroup_folder *folder)
{
	char *slash = strrchr(folder->path + folder->root_length, '/');

	if (slash)
		*slash = '\0';
	return slash;
}

static bool is_threaded(const struct cgroup_folder *folder)
{
	char type[32];

	return !file_read_text(type, sizeof(type), "%s/cgroup.type", folder->path) &&
	       !strcmp(type, "threaded");
}

/*
 * Memory and I/O of a threaded cgroup are charged to the domain above it, so a worker goes there.
 * The program then stays free to limit, freeze and remove the cgroups of its threads.
 */
static int domain_of(uint32_t task, const char *controller, struct cgroup_folder *folder)
{
	int err = folder_of(task, controller, folder);

	while (!err && !controller && is_threaded(folder) && go_to_parent(folder))
		;
	return err;
}

/* Moves @process (0 for the caller) into @member's cgroup in the hierarchy of @controller. */
static int move(pid_t process, uint32_t member, const char *controller)
{
	char from[PATH_MAX], to[PATH_MAX];
	struct cgroup_folder folder;
	int err = cgroup_of_process(member, controller, to);

	err = err ?: cgroup_of_process((uint32_t)(process ?: getpid()), controller, from);
	if (err || !strcmp(from, to))
		return err == -ENOMEDIUM ? 0 : err;
	err = domain_of(member, controller, &folder);
	if (err)
		return err;
	/* On v1, writing 0 to "tasks" skips a machine-wide lock that takes milliseconds to get. */
	return file_write_u64((uint64_t)process, "%s/%s", folder.path,
			      controller && !process ? "tasks" : "cgroup.procs");
}

int cgroup_join(uint32_t thread)
{
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(joined); i++)
		err = move(0, thread, joined[i]);
	return err;
}

int cgroup_move_back(pid_t worker)
{
	int first_err = 0;

	for (size_t i = 0; i < ARRAY_SIZE(joined); i++) {
		int err = move(worker, (uint32_t)getpid(), joined[i]);

		first_err = first_err ?: err;
	}
	return first_err;
}

/* On v1, pids can be mounted together with a controller that workers join. */
static bool is_in_joined_hierarchy(const struct cgroup_folder *folder)
{
	char root[PATH_MAX];

	for (size_t i = 0; i < ARRAY_SIZE(joined); i++)
		if (!cgroup_mount_point(joined[i], root) && strlen(root) == folder->root_length &&
		    !strncmp(root, folder->path, folder->root_length))
			return true;
	return false;
}

static bool contains(const struct cgroup_folder *outer, const struct cgroup_folder *inner)
{
	return path_is_within(inner->path, outer->path, strlen(outer->path));
}

int cgroup_shared_for_pids(uint32_t thread, struct cgroup_folder *folder)
{
	struct cgroup_folder own;
	int err = folder_of(thread, "pids", folder);

	if (err == -ENOMEDIUM)
		return domain_of(thread, NULL, folder);
	if (err || is_in_joined_hierarchy(folder))
		return err;
	/*
	 * The worker stays in the caller's pids cgroup, so find the lowest ancestor that this
	 * cgroup shares with the thread's.
	 */
	err = folder_of((uint32_t)getpid(), "pids", &own);
	while (!err && !contains(folder, &own) && go_to_parent(folder))
		;
	return err;
}
