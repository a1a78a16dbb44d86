// SPDX-License-Identifier: GPL-2.0-only
/*
 * reclaimed FILE...: prints how many of their bytes reclaim has evicted, and nobody has read again
 * or dropped since. It prints 0 before Linux 6.5, which cannot tell.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#include "common.h"

int main(int argc, char **argv)
{
	uint64_t evicted_pages = 0;

	for (int i = 1; i < argc; i++) {
		int fd = open(argv[i], O_RDONLY | O_NONBLOCK);
		struct page_counts pages = { 0 };

		if (fd < 0 || (count_pages(fd, 0, &pages) && errno != ENOSYS))
			err(EXIT_FAILURE, "%s", argv[i]);
		evicted_pages += pages.evicted;
		close(fd);
	}
	printf("%" PRIu64 "\n", evicted_pages * getpagesize());
	return 0;
}
