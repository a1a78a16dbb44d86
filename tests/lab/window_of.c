// SPDX-License-Identifier: GPL-2.0-only
/*
 * window_of PID FD: prints an open file's readahead limit in KiB. A fault in a mapping reads
 * exactly that much around it. It uses the file's last 16 MiB, which nobody else should be reading.
 */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common.h"

#define REGION_BYTES (16L << 20)
#define SECTOR_BYTES 512

static long bytes_asked_of_disks(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return usage.ru_inblock * SECTOR_BYTES;
}

/* Returns how much of the region is in memory after a fault in its middle. */
static long fault(int fd, off_t start)
{
	static unsigned char resident[REGION_BYTES / 4096];
	volatile char *region = mmap(NULL, REGION_BYTES, PROT_READ, MAP_SHARED, fd, start);
	long bytes = 0;

	if (region == MAP_FAILED)
		err(EXIT_FAILURE, "mmap");
	(void)region[REGION_BYTES / 2];
	if (mincore((void *)region, REGION_BYTES, resident))
		err(EXIT_FAILURE, "mincore");
	for (long page = 0; page < REGION_BYTES / getpagesize(); page++)
		bytes += resident[page] & 1 ? getpagesize() : 0;
	munmap((void *)region, REGION_BYTES);
	return bytes;
}

/* A process, or since Linux 6.9 any thread. */
static int open_task(pid_t task)
{
	int pidfd = pidfd_open(task, 0);

	return pidfd < 0 ? pidfd_open(task, O_EXCL) : pidfd;
}

int main(int argc, char **argv)
{
	long before, resident;
	struct stat st;
	off_t start;
	int fd;

	if (argc != 3)
		errx(EXIT_USAGE, "usage: window_of PID FD");
	fd = pidfd_getfd(open_task((pid_t)parse_size(argv[1])), (int)parse_size(argv[2]), 0);
	if (fd < 0 || fstat(fd, &st))
		err(EXIT_FAILURE, "cannot borrow the descriptor");
	start = st.st_size - REGION_BYTES;
	posix_fadvise(fd, start, REGION_BYTES, POSIX_FADV_DONTNEED);
	before = bytes_asked_of_disks();
	resident = fault(fd, start);
	/* Pages still being read are not resident yet, and holes cause no I/O. */
	printf("%ld\n", MAX(bytes_asked_of_disks() - before, resident) >> 10);
	/* Cause a cache hit too, or the kernel stops read-around after 100 misses (mmap_miss). */
	fault(fd, start);
	return EXIT_SUCCESS;
}
