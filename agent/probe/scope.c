/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/scope.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "probe/cgroup.h"
#include "probe/device.h"
#include "util/file.h"
#include "util/log.h"
#include "util/text.h"

int scope_add_device(struct scope *scope, const char *path)
{
	char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
	int count = device_resolve(path, bdis);

	if (count == -ENODEV)
		log_error(
			"--device %s: its file system has no readahead; name a block device or a path on one; " DEVICE_NAMING_HINT,
			path);
	else if (count < 0)
		log_error("--device %s: %s", path, strerror(-count));
	for (int i = 0; i < count && scope->bdis_count < SCOPE_MAX; i++)
		text_copy(scope->bdis[scope->bdis_count++].name, EVENT_BDI_BYTES, bdis[i]);
	return MIN(count, 0);
}

int scope_add_pid(struct scope *scope, const char *text)
{
	char status[1024];
	uint64_t pid;

	if (text_to_u64(text, &pid) || !pid || pid > INT_MAX) {
		log_error("--pid takes a process number, not '%s'", text);
		return -EINVAL;
	}
	/* If the number is a thread's ID, use the process that the thread belongs to. */
	if (file_read_text(status, sizeof(status), "/proc/%d/status", (int)pid) ||
	    file_field_u64(status, "Tgid", &pid)) {
		log_error("--pid %s: there is no such process", text);
		return -ESRCH;
	}
	scope->pids[scope->pids_count++] = pid;
	return 0;
}

int scope_add_cgroup(struct scope *scope, const char *path)
{
	int err = cgroup_id_of(path, &scope->cgroup_ids[scope->cgroups_count]);

	if (err == -ENOMEDIUM)
		log_error("--cgroup %s: the cgroup v2 hierarchy is not mounted", path);
	else if (err == -EXDEV)
		log_error("--cgroup %s: only a part of the cgroup v2 hierarchy is mounted here",
			  path);
	else if (err)
		log_error(
			"--cgroup %s: %s; give a v2 path as /proc/PID/cgroup shows it after '0::'",
			path, strerror(-err));
	else
		scope->cgroups_count++;
	return err;
}
