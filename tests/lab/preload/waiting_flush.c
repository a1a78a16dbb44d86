// SPDX-License-Identifier: GPL-2.0-only
/* For LD_PRELOAD: puts in the WAIT flag that write-behind must never use, to test the test. */
#include <dlfcn.h>
#include <fcntl.h>

int sync_file_range(int fd, off64_t offset, off64_t count, unsigned int flags)
{
	typeof(sync_file_range) *next = dlsym(RTLD_NEXT, "sync_file_range");

	return next(fd, offset, count, flags | SYNC_FILE_RANGE_WAIT_AFTER);
}
