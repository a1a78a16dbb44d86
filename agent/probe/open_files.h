/* SPDX-License-Identifier: GPL-2.0-only */
/* Every descriptor of a process, or of the machine, as the kernel has it. It never blocks. */
#pragma once

#include <errno.h>

#include "probe_abi.h"
#include "util/base.h"

/* The process's main thread has exited, and this kernel lends no other thread's descriptors. */
#define OPEN_FILES_NO_MAIN_THREAD (-EOWNERDEAD)

/* A pid of 0 means every process. iterator_fd is the program list_open_files. */
int open_files_for_each(int iterator_fd, uint32_t pid,
			void (*visit)(const struct open_file *file, void *context), void *context);

/* One of the caller's own descriptors. -ENOENT if it is no regular file or block device. */
int open_files_describe(int iterator_fd, int fd, struct open_file *file);

/* A descriptor by which the process holds the open file. -ENOENT if it has none. */
int open_files_find(int iterator_fd, uint32_t pid, uint64_t cookie, struct open_file *file);

/* Duplicates another process's descriptor, whatever it is by now. Returns it, or -errno. */
int open_files_borrow(uint32_t pid, int fd);
