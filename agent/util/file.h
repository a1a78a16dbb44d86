/* SPDX-License-Identifier: GPL-2.0-only */
/* Small files, mostly in sysfs, procfs and cgroupfs. Each function returns -errno on failure. */
#pragma once

#include "util/base.h"

/* Reads at most size - 1 bytes and drops the final newline. */
int file_read_text(char *out, size_t size, const char *path_format, ...) PRINTF(3, 4);
int file_read_u64(uint64_t *value, const char *path_format, ...) PRINTF(2, 3);
int file_write_u64(uint64_t value, const char *path_format, ...) PRINTF(2, 3);

/* Writes all of @data, however many calls that takes. */
int file_write_whole(int fd, const void *data, size_t size);

/* Returns a descriptor, for the caller to close, of a file in memory that holds @data. */
int file_in_memory(const char *name, const void *data, size_t size);

/*
 * Finds the line of @text that starts with @key, and reads the number after the key, as in
 * /proc/meminfo and /proc/vmstat.
 */
int file_field_u64(const char *text, const char *key, uint64_t *value);
