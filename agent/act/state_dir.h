/* SPDX-License-Identifier: GPL-2.0-only */
/* The state directory and its lock: one agent, or one `restore`, at a time. */
#pragma once

#include "util/base.h"

struct state_dir {
	const char *path;
	int fd;
	int lock_fd;
	bool created;
};

/*
 * Logs any failure. Without create, a missing directory is -ENOENT and is not logged, and one that
 * is full or read-only will do.
 */
int state_dir_open(const char *path, bool create, struct state_dir *dir);

/* Removes the lock file, and the directory if it was made here and is empty. */
void state_dir_close(struct state_dir *dir);

/*
 * A worker holds this while a device has a value that is meant for one file. Whoever restores
 * waits for it, since a dead agent's worker may outlive it by a moment.
 */
int state_dir_hold_flip(int lock_fd);
void state_dir_release_flip(int lock_fd);
void state_dir_await_flips(const struct state_dir *dir);
