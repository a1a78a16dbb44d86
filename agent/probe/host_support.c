/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/host_support.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/capability.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "probe/disk.h"
#include "probe/namespaces.h"
#include "util/file.h"
#include "util/text.h"

#ifndef SYS_cachestat
#define SYS_cachestat 451 /* the same on every architecture but alpha */
#endif
#define YAMA_NO_ATTACH 3

/* Fills in @row. A NULL @remedy means that the feature works. */
PRINTF(3, 4)
static void set_result(struct probe_support *row, const char *remedy, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(row->detail, sizeof(row->detail), format, args);
	va_end(args);
	row->works = !remedy;
	text_copy(row->remedy, sizeof(row->remedy), remedy ? remedy : "");
}

static bool has_capability(unsigned int capability)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	return !syscall(SYS_capget, &header, sets) &&
	       sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

/* Checks access to the setting @name on the first bdi. Returns 0 or a positive errno. */
static int access_bdi_setting(const char *name, int mode)
{
	glob_t paths;
	int error = ENOENT;

	disk_list(&paths, "/sys/class/bdi/*/%s", name);
	if (paths.gl_pathc)
		error = faccessat(AT_FDCWD, paths.gl_pathv[0], mode, AT_EACCESS) ? errno : 0;
	globfree(&paths);
	return error;
}

static void check_namespaces(struct probe_support *row)
{
	const char *problem, *remedy;

	if (namespaces_try_join_host(&problem, &remedy))
		set_result(row, NULL, "it has the host's processes, cgroups and clock");
	else
		set_result(row, remedy, "%s", problem);
}

static void check_read_ahead(struct probe_support *row)
{
	int error = access_bdi_setting("read_ahead_kb", W_OK);

	if (error)
		set_result(row, "run as root, with /sys mounted read-write",
			   "devices cannot be tuned: %s", strerror(error));
	else
		set_result(row, NULL, "devices can be tuned");
}

static void check_borrowing(struct probe_support *row)
{
	int self = pidfd_open(getpid(), 0), copy = self < 0 ? -1 : pidfd_getfd(self, self, 0);
	uint64_t ptrace_scope = 0;

	if (copy < 0)
		set_result(row, "use Linux 5.6 or later, and allow the call in any seccomp filter",
			   "open files cannot be retuned: %s", strerror(errno));
	else if (!file_read_u64(&ptrace_scope, "/proc/sys/kernel/yama/ptrace_scope") &&
		 ptrace_scope == YAMA_NO_ATTACH)
		set_result(row,
			   "boot with a lower value; until then a program must reopen its files",
			   "open files cannot be retuned: kernel.yama.ptrace_scope is 3");
	else if (!has_capability(CAP_SYS_PTRACE))
		set_result(row, "run as root, or grant CAP_SYS_PTRACE",
			   "the kernel has it, but other users' open files are out of reach");
	else
		set_result(row, NULL, "files can be retuned while they are open");
	if (copy >= 0)
		close(copy);
	if (self >= 0)
		close(self);
}

static void check_cachestat(struct probe_support *row)
{
	/* A kernel that has the call checks the descriptor first, so EBADF means that it works. */
	if (syscall(SYS_cachestat, -1, NULL, NULL, 0) < 0 && errno != EBADF)
		set_result(
			row,
			"optional: use Linux 6.5 or later, and allow the call in any seccomp filter",
			"the kernel cannot be asked for a file's dirty pages: %s", strerror(errno));
	else
		set_result(row, NULL, "the kernel can be asked for a file's dirty pages");
}

static void check_dirty_limit(struct probe_support *row)
{
	int error = access_bdi_setting("strict_limit", W_OK);

	error = error ? error : access_bdi_setting("max_bytes", W_OK);
	if (error == ENOENT)
		set_result(row, "use Linux 6.2 or later for write_behind_throttle",
			   "devices have no strict_limit and max_bytes");
	else if (error)
		set_result(row, "run as root, with /sys mounted read-write",
			   "strict_limit and max_bytes cannot be set: %s", strerror(error));
	else
		set_result(row, NULL,
			   "strict_limit and max_bytes can bound a device's dirty memory");
}

static void check_cgroups(struct probe_support *row)
{
	char root[PATH_MAX];
	int err = cgroup_mount_point(NULL, root);

	if (err == -EXDEV)
		set_result(row, "mount the host's /sys/fs/cgroup",
			   "only a part of it is mounted here");
	else if (err)
		set_result(row, "mount it, or boot with systemd.unified_cgroup_hierarchy=1",
			   "not mounted, so --cgroup and [cgroup] sections have nothing to match");
	else
		set_result(row, NULL, "mounted at %s", root);
}

static void check_page_cluster(struct probe_support *row)
{
	static const char setting[] = "/proc/sys/vm/page-cluster";
	uint64_t page_cluster = 0;
	unsigned int areas = 0;
	char table[4096];

	if (file_read_text(table, sizeof(table), "/proc/swaps") ||
	    file_read_u64(&page_cluster, "%s", setting)) {
		set_result(row, "none needed: there is no swap readahead to tune",
			   "this kernel is built without swap");
		return;
	}
	for (const char *line = table; (line = strchr(line, '\n')); line++)
		areas++;
	if (faccessat(AT_FDCWD, setting, W_OK, AT_EACCESS))
		set_result(row, "run as root, with /proc/sys mounted read-write",
			   "swap readahead cannot be tuned: %s", strerror(errno));
	else
		set_result(row, NULL,
			   "swap readahead can be tuned; the value is %" PRIu64
			   ", with %u active swap area%s",
			   page_cluster, areas, areas == 1 ? "" : "s");
}

size_t host_check_support(struct probe_support *rows, size_t max_rows)
{
	static const struct {
		const char *name;
		void (*check)(struct probe_support *row);
	} checks[] = {
		{ "namespaces", check_namespaces },	{ "read_ahead_kb", check_read_ahead },
		{ "pidfd_getfd", check_borrowing },	{ "cachestat", check_cachestat },
		{ "strict_limit", check_dirty_limit },	{ "cgroup v2", check_cgroups },
		{ "page-cluster", check_page_cluster },
	};
	size_t count = MIN(ARRAY_SIZE(checks), max_rows);

	for (size_t i = 0; i < count; i++) {
		text_copy(rows[i].name, sizeof(rows[i].name), checks[i].name);
		checks[i].check(&rows[i]);
	}
	return count;
}

bool host_bdi_is_nfs(const char *bdi)
{
	FILE *mounts = fopen("/proc/self/mountinfo", "re");
	char *line = NULL, number[EVENT_BDI_BYTES];
	bool found = false;
	size_t size = 0;

	/* mountinfo escapes spaces in names, so " - " is always the separator before the type. */
	while (mounts && !found && getline(&line, &size, mounts) > 0)
		found = sscanf(line, "%*s %*s %31s", number) == 1 && !strcmp(number, bdi) &&
			(strstr(line, " - nfs ") || strstr(line, " - nfs4 "));
	free(line);
	if (mounts)
		fclose(mounts);
	return found;
}
