// SPDX-License-Identifier: GPL-2.0-only
/*
 * turncoat forward|backward FILE read|path OTHER: reads the first 16 MiB of FILE on descriptor 10
 * for good, from the disk. On SIGUSR1 it puts OTHER at that number, prints "swapped", and reads on
 * through another. With "path", OTHER is opened with O_PATH, which takes no permission.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

#include "common.h"

#define NUMBER 10
#define BLOCK_BYTES 4096L
#define BLOCKS 4096L
#define BLOCK_NS 2000000

static volatile sig_atomic_t told;

static void on_signal(int number)
{
	told = number;
}

int main(int argc, char **argv)
{
	char block[BLOCK_BYTES];
	int fd, other;
	bool backward;

	if (argc != 5)
		errx(EXIT_USAGE, "usage: turncoat forward|backward FILE read|path OTHER");
	signal(SIGUSR1, on_signal);
	backward = !strcmp(argv[1], "backward");
	other = open(argv[4], strcmp(argv[3], "path") ? O_RDONLY : O_PATH);
	fd = open(argv[2], O_RDONLY);
	if (other < 0 || fd < 0 || dup2(fd, NUMBER) < 0 || close(fd))
		err(EXIT_FAILURE, "cannot open the files");
	fd = NUMBER;
	for (long i = 0;; i = (i + 1) % BLOCKS) {
		if (!i)
			posix_fadvise(fd, 0, BLOCKS * BLOCK_BYTES, POSIX_FADV_DONTNEED);
		if (told && fd == NUMBER) {
			fd = dup(NUMBER);
			if (dup2(other, NUMBER) < 0 || puts("swapped") < 0 || fflush(stdout))
				err(EXIT_FAILURE, "cannot swap");
		}
		if (pread(fd, block, sizeof(block), (backward ? BLOCKS - 1 - i : i) * BLOCK_BYTES) <
		    0)
			err(EXIT_FAILURE, "%s", argv[2]);
		sleep_until(now_ns() + BLOCK_NS);
	}
}
