// SPDX-License-Identifier: GPL-2.0-only
/*
 * For LD_PRELOAD: holds a worker at a moment that otherwise lasts microseconds. While the file
 * $STALL_DIR/POINT exists, a worker that reaches POINT writes its pid to POINT.reached and waits.
 *
 *   flip     the device has the value that is meant for one file; also lasts $STALL_FLIP_US
 *   advised  the file has its new limit, and the worker has yet to say so
 *   borrow   a retune worker has chosen a pid and a descriptor number, and not yet used them
 *   reopen   a prefetch worker has done the same
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <unistd.h>

#define NEXT(function) ((typeof(function) *)dlsym(RTLD_NEXT, #function))
#define POLL_US 5000

static void stall(const char *point)
{
	char gate[PATH_MAX], reached[PATH_MAX];
	FILE *note;

	snprintf(gate, sizeof(gate), "%s/%s", getenv("STALL_DIR") ?: "", point);
	snprintf(reached, sizeof(reached), "%s.reached", gate);
	note = access(gate, F_OK) ? NULL : fopen(reached, "we");
	if (!note)
		return;
	fprintf(note, "%d\n", (int)getpid());
	fclose(note);
	while (!access(gate, F_OK))
		usleep(POLL_US);
}

int posix_fadvise(int fd, off_t offset, off_t len, int advise)
{
	int err;

	if (advise != POSIX_FADV_NORMAL && advise != POSIX_FADV_SEQUENTIAL)
		return NEXT(posix_fadvise)(fd, offset, len, advise);
	stall("flip");
	usleep((useconds_t)strtoul(getenv("STALL_FLIP_US") ?: "0", NULL, 10));
	err = NEXT(posix_fadvise)(fd, offset, len, advise);
	stall("advised");
	return err;
}

int pidfd_open(pid_t pid, unsigned int flags)
{
	char name[16] = "";

	prctl(PR_GET_NAME, name);
	if (!strcmp(name, "pagepilot-tune"))
		stall("borrow");
	return NEXT(pidfd_open)(pid, flags);
}

int open(const char *file, int oflag, ...)
{
	mode_t mode = 0;
	va_list rest;

	va_start(rest, oflag);
	if (oflag & O_CREAT)
		mode = va_arg(rest, mode_t);
	va_end(rest);
	if (!strncmp(file, "/proc/", strlen("/proc/")) && strstr(file, "/fd/") &&
	    !strstr(file, "/self/"))
		stall("reopen");
	return NEXT(open)(file, oflag, mode);
}
