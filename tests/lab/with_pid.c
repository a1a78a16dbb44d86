// SPDX-License-Identifier: GPL-2.0-only
/* with_pid PID COMMAND...: runs the command under a process number that has just become free. */
#include <linux/sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common.h"

int main(int argc, char **argv)
{
	pid_t wanted = argc > 2 ? (pid_t)parse_size(argv[1]) : 0;
	struct clone_args args = { .exit_signal = SIGCHLD,
				   .set_tid = (uintptr_t)&wanted,
				   .set_tid_size = 1 };
	long child;

	if (!wanted)
		errx(EXIT_USAGE, "usage: with_pid PID COMMAND...");
	child = syscall(SYS_clone3, &args, sizeof(args));
	if (!child)
		execvp(argv[2], argv + 2);
	if (child <= 0)
		err(EXIT_FAILURE, "cannot run %s as %d", argv[2], (int)wanted);
	return wait(NULL) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
