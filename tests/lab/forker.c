// SPDX-License-Identifier: GPL-2.0-only
/*
 * forker COUNT SECONDS: forks COUNT children, one every SECONDS, and prints how many forks failed.
 * The children live until the last fork has been tried.
 */
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common.h"

int main(int argc, char **argv)
{
	uint64_t count, gap_ns, failed = 0;
	int alive[2];
	char byte;

	if (argc != 3)
		errx(EXIT_USAGE, "usage: forker COUNT SECONDS");
	count = parse_size(argv[1]);
	gap_ns = parse_seconds_ns(argv[2]);
	if (pipe(alive))
		err(EXIT_FAILURE, "pipe");
	while (count--) {
		pid_t child = fork();

		if (!child) {
			close(alive[1]);
			_exit(read(alive[0], &byte, 1) != 0);
		}
		failed += child < 0;
		sleep_until(now_ns() + gap_ns);
	}
	close(alive[1]);
	while (wait(NULL) > 0)
		;
	printf("%llu\n", (unsigned long long)failed);
	return EXIT_SUCCESS;
}
