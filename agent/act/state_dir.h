/* SPDX-License-Identifier: GPL-2.0-only */
/* The state directory and its lock: one agent, or one `restore`, at a time. */
#pragma once

#include <sys/types.h>

#include "util/base.h"

struct state_dir {
	const char *path;
	int fd;
	int lock_fd;
	bool created;
};

/*
 * Opens and locks the directory. Returns 0, or -errno after logging. Without @create, a missing
 * directory returns -ENOENT without logging, and a full or read-only directory is accepted.
 */
int state_dir_open(const char *path, bool create, struct state_dir *dir);

/*
 * As state_dir_open(), but if another process has the lock, returns -EAGAIN at once without
 * logging, and sets *holder if its pid is known.
 */
int state_dir_try_open(const char *path, bool create, struct state_dir *dir, pid_t *holder);

/*
 * Unlocks and removes the lock file. Also removes the directory, if this process created it and it
 * is empty.
 */
void state_dir_close(struct state_dir *dir);

/*
 * A flip is the short time during which a worker has set read_ahead_kb to a transient value (see
 * retune.h). The worker holds this shared lock throughout the flip. Returns 0 or -errno.
 */
int state_dir_hold_flip(int lock_fd);
void state_dir_release_flip(int lock_fd);
/* Waits up to half a second for flips to end: a worker can briefly outlive a killed agent. */
void state_dir_await_flips(const struct state_dir *dir);
