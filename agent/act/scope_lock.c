/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/scope_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "probe/device.h"
#include "util/table.h"

/*
 * The lock is a set of POSIX locks on bytes of this file in the root cgroup, which is never
 * written. The file is the same inode in every namespace, so agents find each other without a
 * shared mount, and nothing is left behind. The agent must not open it elsewhere: closing any
 * descriptor of a file releases the process's POSIX locks on it.
 */
#define LOCKED_FILE "cgroup.max.depth"

enum key_kind {
	KEY_DEVICE = 1,
	KEY_PID,
	KEY_CGROUP,
};

/* Locks a range of the file. A @length of 0 covers everything from @start on. */
static int lock_range(int fd, off_t start, off_t length, pid_t *holder)
{
	struct flock lock = { .l_type = F_WRLCK, .l_start = start, .l_len = length };

	if (!fcntl(fd, F_SETLK, &lock))
		return 0;
	if ((errno != EAGAIN && errno != EACCES) || fcntl(fd, F_GETLK, &lock))
		return -errno;
	/*
	 * Any user can take a read lock on this file, so a read lock is not taken for another
	 * agent, and does not keep this one from starting.
	 */
	if (lock.l_type == F_RDLCK)
		return -ENOLCK;
	*holder = lock.l_pid;
	return -EAGAIN;
}

static int lock_key(int fd, enum key_kind kind, uint64_t value, pid_t *holder)
{
	return lock_range(fd, (off_t)(table_key_pair(kind, value) % INT64_MAX), 1, holder);
}

static int lock_scope(int fd, const struct scope *scope, pid_t *holder)
{
	uint64_t identity;
	int err = 0;

	if (!scope->bdis_count && !scope->pids_count && !scope->cgroups_count)
		return lock_range(fd, 0, 0, holder);
	/* Unlike its number, a device's identity is not passed on to the next device. */
	for (size_t i = 0; !err && i < scope->bdis_count; i++)
		if (!device_identify(scope->bdis[i].name, &identity))
			err = lock_key(fd, KEY_DEVICE, identity, holder);
	if (scope->bdis_count)
		return err;
	for (size_t i = 0; !err && i < scope->pids_count; i++)
		err = lock_key(fd, KEY_PID, scope->pids[i], holder);
	for (size_t i = 0; !err && i < scope->cgroups_count; i++)
		err = lock_key(fd, KEY_CGROUP, scope->cgroup_ids[i], holder);
	return err;
}

int scope_lock_take(const struct scope *scope, pid_t *holder)
{
	int root = cgroup_open_root(), fd, err;

	if (root < 0)
		return root;
	fd = openat(root, LOCKED_FILE, O_WRONLY | O_CLOEXEC);
	err = fd < 0 ? -errno : lock_scope(fd, scope, holder);
	close(root);
	if (err && fd >= 0)
		close(fd);
	return err ?: fd;
}
