/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The file "paused" in the state directory. It makes a pause outlast the daemon, and tells
 * `pagepilot warm` of it. It holds the boot ID, so that it means nothing after a reboot even if
 * the directory is on a disk.
 */
#pragma once

#include "util/base.h"

/* Whether the file exists and was written in this boot. */
bool pause_file_is_set(const char *state_dir);

/* Writes the file if @paused, and otherwise removes it. Returns 0 or -errno. */
int pause_file_set(const char *state_dir, bool paused);

/*
 * Takes a shared lock on the directory. `warm` calls this before it checks for a pause, and a pause
 * waits until the lock is released. Returns the descriptor that holds the lock, or -errno.
 */
int pause_file_announce_warming(const char *state_dir);

/* Whether any process holds that lock. */
bool pause_file_has_warming(const char *state_dir);
