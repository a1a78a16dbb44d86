/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/namespaces.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "util/file.h"
#include "util/log.h"

/* The kernel gives its initial namespaces these fixed inode numbers. */
#define HOST_USER_INODE 0xeffffffdU
#define HOST_PID_INODE 0xeffffffcU
#define HOST_CGROUP_INODE 0xeffffffbU
#define HOST_TIME_INODE 0xeffffffaU
/* kthreadd, which is always in the initial namespaces. */
#define HOST_NAMESPACES "/proc/2/ns/"

static int stat_own(const char *name, struct stat *st)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/ns/%s", name);
	return stat(path, st);
}

/*
 * Whether this process is in the host's namespace of this kind. A missing file counts as yes: it
 * means that the kernel was built without that kind of namespace.
 */
static bool is_hosts(const char *name, ino_t host_inode)
{
	struct stat st;

	return stat_own(name, &st) || st.st_ino == host_inode;
}

static bool join(const char *path, int type)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	bool joined = fd >= 0 && !setns(fd, type);

	if (fd >= 0)
		close(fd);
	return joined;
}

/* /proc/self leads nowhere if /proc belongs to a pid namespace that this process is not in. */
static bool has_own_proc(void)
{
	return !access("/proc/self/ns", F_OK);
}

static bool has_host_users(void)
{
	return is_hosts("user", HOST_USER_INODE);
}

/*
 * Checks pid_for_children too: after unshare(2) without a fork, the agent would be in the host's
 * namespace but its workers would not.
 */
static bool has_host_pids(void)
{
	struct stat own, children;

	return stat_own("pid", &own) ||
	       (own.st_ino == HOST_PID_INODE && !stat_own("pid_for_children", &children) &&
		children.st_ino == HOST_PID_INODE);
}

/*
 * /proc/PID/cgroup shows paths relative to the cgroup namespace of the process that reads it, so
 * the agent must be in the host's.
 */
static bool join_host_cgroups(void)
{
	return is_hosts("cgroup", HOST_CGROUP_INODE) ||
	       join(HOST_NAMESPACES "cgroup", CLONE_NEWCGROUP);
}

/*
 * The agent needs the v2 hierarchy to name cgroups. It needs the v1 memory and blkio hierarchies
 * because workers join a reader's cgroups there too.
 */
static bool sees_whole_hierarchies(void)
{
	char root[PATH_MAX];

	return cgroup_mount_point(NULL, root) != -EXDEV &&
	       cgroup_mount_point("memory", root) != -EXDEV &&
	       cgroup_mount_point("blkio", root) != -EXDEV;
}

static bool monotonic_clock_is_shifted(void)
{
	char text[256], seconds[24], nanoseconds[24];

	return file_read_text(text, sizeof(text), "/proc/self/timens_offsets") ||
	       sscanf(text, "monotonic %23s %23s", seconds, nanoseconds) != 2 ||
	       strcmp(seconds, "0") != 0 || strcmp(nanoseconds, "0") != 0;
}

/*
 * BPF stamps events with the host's CLOCK_MONOTONIC, and the agent compares those times with its
 * own clock, so the two clocks must agree.
 */
static bool join_host_clock(void)
{
	return (is_hosts("time", HOST_TIME_INODE) &&
		is_hosts("time_for_children", HOST_TIME_INODE)) ||
	       join(HOST_NAMESPACES "time", CLONE_NEWTIME) || !monotonic_clock_is_shifted();
}

/* Each step relies on those before it. */
static const struct {
	bool (*succeeds)(void);
	const char *problem;
	const char *remedy;
} steps[] = {
	{ has_own_proc, "/proc is not mounted, or belongs to another pid namespace",
	  "mount the host's /proc there" },
	{ has_host_users, "in a user namespace, root has no right to trace or tune the kernel",
	  "run it as the host's root (docker --userns=host, Kubernetes hostUsers: true)" },
	{ has_host_pids, "in a pid namespace, the host's processes are out of reach",
	  "share the host's pid namespace (docker --pid=host, Kubernetes hostPID: true)" },
	{ join_host_cgroups,
	  "this cgroup namespace hides the host's cgroup paths, and leaving it is not permitted",
	  "grant CAP_SYS_ADMIN and CAP_SYS_PTRACE, unconfined by AppArmor or SELinux, or share the host's cgroup namespace (docker --cgroupns=host)" },
	{ sees_whole_hierarchies, "only a part of the cgroup hierarchy is mounted here",
	  "mount the host's /sys/fs/cgroup, or grant CAP_SYS_PTRACE so that the host's own mount can be used" },
	{ join_host_clock,
	  "this time namespace shifts the clock against the probes', and leaving it is not permitted",
	  "grant CAP_SYS_ADMIN and CAP_SYS_PTRACE (a privileged container), or run it without a clock offset" },
};

bool namespaces_try_join_host(const char **problem, const char **remedy)
{
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		if (steps[i].succeeds())
			continue;
		*problem = steps[i].problem;
		*remedy = steps[i].remedy;
		return false;
	}
	return true;
}

int namespaces_join_host(void)
{
	const char *problem, *remedy;

	if (namespaces_try_join_host(&problem, &remedy))
		return 0;
	log_error("%s; %s", problem, remedy);
	return -EPERM;
}
