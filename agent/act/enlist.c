/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/enlist.h"

#include <errno.h>
#include <grp.h>
#include <linux/ioprio.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "act/worker.h"
#include "probe/cgroup.h"
#include "util/file.h"

#define NOBODY 65534

static int join(uint32_t pid, const char *controller)
{
	char root[PATH_MAX], theirs[PATH_MAX], ours[PATH_MAX];
	int err = cgroup_of_process(pid, controller, theirs) ?:
			  cgroup_of_process((uint32_t)getpid(), controller, ours);

	if (err || !strcmp(theirs, ours))
		return err == -ENOMEDIUM ? 0 : err;
	/* On v1, moving one's own thread spares a lock that takes the whole machine milliseconds.
	 */
	return cgroup_mount_point(controller, root) ?:
						      file_write_u64(0, "%s%s/%s", root, theirs,
					     controller ? "tasks" : "cgroup.procs");
}

int enlist_with(uint32_t pid)
{
	long priority = syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, pid);

	if (priority > 0)
		syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, priority);
	return join(pid, "memory") ?: join(pid, "blkio") ?: join(pid, NULL);
}

int enlist_drop_privileges(void)
{
	close(WORKER_ITERATOR);
	close(WORKER_LOCK);
	if (setgroups(0, NULL) || setresgid(NOBODY, NOBODY, NOBODY) ||
	    setresuid(NOBODY, NOBODY, NOBODY) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		return -errno;
	/* With fs.suid_dumpable at 1, nobody's other processes could take its open file. */
	if (prctl(PR_SET_DUMPABLE, 0, 0, 0, 0))
		return -errno;
	/* A change of user clears this. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return 0;
}
