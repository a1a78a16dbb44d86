// SPDX-License-Identifier: GPL-2.0-only
/*
 * try_lease PID FD: takes a write lease on that process's open file, as the process itself could.
 * It fails if the kernel refuses. The lease stays with the file; /proc/PID/fdinfo/FD shows it.
 */
#include <fcntl.h>
#include <sys/pidfd.h>

#include "common.h"

int main(int argc, char **argv)
{
	int fd;

	if (argc != 3)
		errx(EXIT_USAGE, "usage: try_lease PID FD");
	fd = pidfd_getfd(pidfd_open((pid_t)parse_size(argv[1]), 0), (int)parse_size(argv[2]), 0);
	if (fd < 0)
		err(EXIT_FAILURE, "cannot borrow the descriptor");
	if (fcntl(fd, F_SETLEASE, F_WRLCK))
		err(EXIT_FAILURE, "F_SETLEASE");
	return EXIT_SUCCESS;
}
