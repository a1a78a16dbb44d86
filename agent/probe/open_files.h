/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Lists the open files of a process or of the machine through a BPF iterator, which never blocks.
 */
#pragma once

#include <errno.h>

#include "probe_abi.h"
#include "util/base.h"

/*
 * The error when a process's main thread has exited. Before Linux 6.9, pidfd_getfd() works on no
 * other thread.
 */
#define OPEN_FILES_NO_MAIN_THREAD (-EOWNERDEAD)

/*
 * Calls @visit for each descriptor of a regular file or block device in process @pid, or in all
 * processes if @pid is 0. @iterator_fd is the BPF program list_open_files. Returns 0 or -errno.
 */
int open_files_for_each(int iterator_fd, uint32_t pid,
			void (*visit)(const struct open_file *file, void *context), void *context);

/*
 * Describes the caller's own @fd. Returns 0, -ENOENT if the iterator does not list it, or -errno.
 */
int open_files_describe(int iterator_fd, int fd, struct open_file *file);

/* Finds a descriptor of @pid for the open file @cookie. Returns 0, -ENOENT if none, or -errno. */
int open_files_find(int iterator_fd, uint32_t pid, uint64_t cookie, struct open_file *file);

/*
 * Duplicates @fd of process @pid with pidfd_getfd(). The number may have been reused, so check the
 * result's identity. Returns a descriptor that the caller closes, or -errno.
 */
int open_files_borrow(uint32_t pid, int fd);
