/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/pause_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "probe/machine.h"
#include "util/file.h"

#define PAUSE_FILE "paused"

bool pause_file_is_set(const char *state_dir)
{
	char written[BOOT_ID_BYTES], boot_id[BOOT_ID_BYTES];

	return !file_read_text(written, sizeof(written), "%s/" PAUSE_FILE, state_dir) &&
	       !machine_boot_id(boot_id) && !strcmp(written, boot_id);
}

static int write_boot_id(const char *path)
{
	char boot_id[BOOT_ID_BYTES];
	int err = machine_boot_id(boot_id), fd;

	if (err)
		return err;
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
	if (fd < 0)
		return -errno;
	if (dprintf(fd, "%s\n", boot_id) < 0) {
		err = -errno;
		unlink(path);
	}
	close(fd);
	return err;
}

int pause_file_set(const char *state_dir, bool paused)
{
	char path[PATH_MAX];

	if (snprintf(path, sizeof(path), "%s/" PAUSE_FILE, state_dir) >= (int)sizeof(path))
		return -ENAMETOOLONG;
	if (paused)
		return pause_file_is_set(state_dir) ? 0 : write_boot_id(path);
	return access(path, F_OK) || !unlink(path) ? 0 : -errno;
}

/* Returns a descriptor that holds the flock(2), or -errno. */
static int lock_directory(const char *state_dir, int operation)
{
	int fd = open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC), err;

	if (fd < 0)
		return -errno;
	if (!flock(fd, operation))
		return fd;
	err = -errno;
	close(fd);
	return err;
}

int pause_file_announce_warming(const char *state_dir)
{
	return lock_directory(state_dir, LOCK_SH);
}

bool pause_file_has_warming(const char *state_dir)
{
	int fd = lock_directory(state_dir, LOCK_EX | LOCK_NB);

	if (fd >= 0)
		close(fd);
	return fd == -EWOULDBLOCK;
}
