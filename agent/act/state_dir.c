/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/log.h"
#include "util/trust.h"

#define LOCK_FILE "lock"
/*
 * Each lock is a POSIX lock on one byte of the lock file. POSIX locks are used because they report
 * their holder's pid, and no child inherits them.
 */
#define OWNER_BYTE 0
#define FLIP_BYTE 1
/* An agent that was just killed takes a moment to release its lock. */
#define WAIT_STEPS 100
#define WAIT_STEP_US 5000

static int lock_byte(int fd, off_t byte, short type)
{
	struct flock lock = { .l_type = type, .l_start = byte, .l_len = 1 };

	return fcntl(fd, F_SETLK, &lock) ? (errno == EACCES ? -EAGAIN : -errno) : 0;
}

/*
 * Undoing needs to write nothing in the state directory. So on a full or read-only file system,
 * `restore` takes a read lock, which also keeps an agent out. If the lock file is missing there, no
 * agent is running, and the directory itself is locked instead.
 */
static int open_lock(const struct state_dir *dir, bool must_write, short *type)
{
	int fd = openat(dir->fd, LOCK_FILE, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

	*type = fd < 0 ? F_RDLCK : F_WRLCK;
	if (fd >= 0 || must_write || (errno != EROFS && errno != ENOSPC))
		return fd;
	fd = openat(dir->fd, LOCK_FILE, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
	return fd < 0 && errno == ENOENT ? fcntl(dir->fd, F_DUPFD_CLOEXEC, 0) : fd;
}

static int try_lock(struct state_dir *dir, bool must_write, pid_t *holder)
{
	struct flock other = { .l_type = F_WRLCK, .l_start = OWNER_BYTE, .l_len = 1 };
	short type;
	int fd = open_lock(dir, must_write, &type), err;
	struct stat st;

	/* The previous owner removed the directory just now, and the next try creates it anew. */
	if (fd < 0 && errno == ENOENT && must_write && access(dir->path, F_OK))
		return -EAGAIN;
	if (fd < 0)
		return -errno;
	err = lock_byte(fd, OWNER_BYTE, type);
	if (err == -EAGAIN && !fcntl(fd, F_GETLK, &other))
		*holder = other.l_pid;
	/*
	 * The previous owner removes the lock file as it exits, perhaps after this process opened
	 * it. A lock on a removed file excludes nobody, so try again.
	 */
	if (!err && (fstat(fd, &st) || !st.st_nlink))
		err = -EAGAIN;
	if (err)
		close(fd);
	else
		dir->lock_fd = fd;
	return err;
}

int state_dir_try_open(const char *path, bool create, struct state_dir *dir, pid_t *holder)
{
	char error[TRUST_ERROR_BYTES];
	int err = 0;

	*dir = (struct state_dir){ .path = path, .fd = -1, .lock_fd = -1 };
	dir->created = create && !mkdir(path, 0700);
	if (!create || dir->created || errno == EEXIST)
		dir->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir->fd < 0) {
		err = -errno;
		if (create || err != -ENOENT)
			log_error("cannot use the state directory %s: %s%s", path, strerror(-err),
				  err == -EACCES ? "; run it with sudo" : "");
	} else if (trust_check(path, error)) {
		log_error("refusing the state directory %s: %s", path, error);
		err = -EPERM;
	} else {
		err = try_lock(dir, create, holder);
		if (err && err != -EAGAIN)
			log_error("cannot lock the state directory %s: %s; nothing was changed",
				  path, strerror(-err));
	}
	if (err)
		state_dir_close(dir);
	return err;
}

int state_dir_open(const char *path, bool create, struct state_dir *dir)
{
	pid_t holder = 0;
	int err;

	for (int step = 0;
	     (err = state_dir_try_open(path, create, dir, &holder)) == -EAGAIN && step < WAIT_STEPS;
	     step++)
		usleep(WAIT_STEP_US);
	if (err == -EAGAIN)
		log_error(
			"another pagepilot (pid %d) is already running on the state directory %s; stop it first",
			(int)holder, path);
	return err;
}

void state_dir_close(struct state_dir *dir)
{
	if (!dir->path)
		return;
	if (dir->lock_fd >= 0) {
		unlinkat(dir->fd, LOCK_FILE, 0);
		close(dir->lock_fd);
	}
	if (dir->fd >= 0)
		close(dir->fd);
	if (dir->created)
		rmdir(dir->path);
	*dir = (struct state_dir){ 0 };
}

int state_dir_hold_flip(int lock_fd)
{
	return lock_byte(lock_fd, FLIP_BYTE, F_RDLCK);
}

void state_dir_release_flip(int lock_fd)
{
	lock_byte(lock_fd, FLIP_BYTE, F_UNLCK);
}

void state_dir_await_flips(const struct state_dir *dir)
{
	for (int step = 0; step < WAIT_STEPS; step++) {
		struct flock held = { .l_type = F_WRLCK, .l_start = FLIP_BYTE, .l_len = 1 };

		if (fcntl(dir->lock_fd, F_GETLK, &held) || held.l_type == F_UNLCK)
			return;
		usleep(WAIT_STEP_US);
	}
}
