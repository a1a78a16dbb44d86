/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_join.h"

#include <errno.h>
#include <linux/ioprio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/worker/cgroup_join.h"
#include "act/worker/worker.h"
#include "probe/process.h"
#include "util/file.h"

bool tree_walker_has_moved(const struct tree_target *target, uint32_t pid)
{
	char cgroups[TREE_CGROUPS_BYTES];

	return !file_read_text(cgroups, sizeof(cgroups), "/proc/%u/task/%u/cgroup", pid,
			       process_living_thread(pid)) &&
	       strcmp(cgroups, target->cgroups) != 0;
}

/*
 * Copies the I/O priority and nice value of the walker, or of its nearest living ancestor. The
 * walker comes first because `nice ionice tar` changes only tar's priorities.
 */
static void take_priorities(const struct walker_identity *walker)
{
	for (size_t i = 0; i < LINEAGE_MAX && walker->lineage[i]; i++) {
		long priority = syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, walker->lineage[i]);
		int nice = getpriority(PRIO_PROCESS, walker->lineage[i]);

		if (priority < 0)
			continue;
		if (priority > 0)
			syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, priority);
		if (nice > 0)
			setpriority(PRIO_PROCESS, 0, nice);
		return;
	}
}

int tree_join(const struct tree_target *target, struct reader_view *view, const char **step)
{
	int err = reader_view_open(view, target->pid, target->thread);

	*step = "look at the walker";
	if (err)
		return err;
	/* It may have run a set-user-ID program since, or its pid may be somebody else's by now. */
	if (view->uid != target->walker.uid || view->gid != target->walker.gid)
		return -ESRCH;
	view->capabilities &= target->walker.capabilities;
	worker_exempt_from_oom_killer();
	take_priorities(&target->walker);
	*step = "join the walker's cgroup";
	err = tree_walker_has_moved(target, target->pid) ? -ESRCH : cgroup_join(target->thread);
	if (err || tree_walker_has_moved(target, target->pid))
		return !err || err == -ENOENT ? -ESRCH : err;
	*step = "take the walker's credentials";
	return reader_view_assume(view);
}
