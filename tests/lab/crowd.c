// SPDX-License-Identifier: GPL-2.0-only
/* Very many small readers. The files are all holes, so they cost the disk model nothing. */
#include <fcntl.h>
#include <inttypes.h>
#include <linux/sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common.h"

#define MIB (1L << 20)
#define FILE_BYTES (1024 * MIB)
#define REQUEST_BYTES 16384L
/* Avoids the end of each file, which window_of uses. */
#define STREAM_REQUESTS (FILE_BYTES / 2 / REQUEST_BYTES)
/* By then the kernel has recognised each stream as sequential. */
#define ROUNDS_TO_BEGIN 4
#define HINTS_PER_FILE 512
#define STEPS_PER_SLEEP 64

static const char usage[] =
	"usage: crowd MODE FOLDER COUNT PER_SECOND [CGROUP_FOLDER CGROUPS]\n"
	"  make       creates the files 0, 1, ... in FOLDER\n"
	"  files      reads the start of each\n"
	"  streams    keeps them open and reads them in turn until killed; prints 'begun'\n"
	"  processes  reads each in a process of its own, in turn in so many new cgroups\n"
	"  hints      advises one page in each of COUNT different MiB, and reads none\n"
	"PER_SECOND is a number of those steps; 0 for no limit.";

struct crowd {
	int folder;
	uint64_t count;
	uint64_t per_second;
	uint64_t start_ns;
	int cgroup_folder;
	uint64_t cgroups;
};

static void pace(const struct crowd *crowd, uint64_t step)
{
	if (crowd->per_second && step % STEPS_PER_SLEEP == 0)
		sleep_until(crowd->start_ns + step * (NS_PER_S / crowd->per_second));
}

static int open_number(int folder, uint64_t number, int flags)
{
	char name[24];
	int fd;

	snprintf(name, sizeof(name), "%" PRIu64, number);
	if (flags & O_DIRECTORY)
		mkdirat(folder, name, 0755);
	fd = openat(folder, name, flags, 0644);
	if (fd < 0)
		err(EXIT_FAILURE, "cannot open %s", name);
	return fd;
}

static void read_request(int fd, off_t offset)
{
	char data[REQUEST_BYTES];

	if (pread(fd, data, sizeof(data), offset) != sizeof(data))
		err(EXIT_FAILURE, "short read");
}

static void make_file(const struct crowd *crowd, uint64_t step)
{
	int fd = open_number(crowd->folder, step, O_WRONLY | O_CREAT);

	if (ftruncate(fd, FILE_BYTES) || close(fd))
		err(EXIT_FAILURE, "cannot make a file");
}

static void read_file(const struct crowd *crowd, uint64_t step)
{
	int fd = open_number(crowd->folder, step, O_RDONLY);

	read_request(fd, 0);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	close(fd);
}

static void read_in_process(const struct crowd *crowd, uint64_t step)
{
	struct clone_args args = { .exit_signal = SIGCHLD };
	int status = -1;
	long child;

	if (crowd->cgroups) {
		args.flags = CLONE_INTO_CGROUP;
		args.cgroup = open_number(crowd->cgroup_folder, step % crowd->cgroups, O_DIRECTORY);
	}
	child = syscall(SYS_clone3, &args, sizeof(args));
	if (!child) {
		read_file(crowd, step);
		_exit(EXIT_SUCCESS);
	}
	if (child < 0 || wait(&status) < 0 || status)
		err(EXIT_FAILURE, "a reading process failed");
	if (crowd->cgroups)
		close((int)args.cgroup);
}

static void hint(const struct crowd *crowd, uint64_t step)
{
	static int fd = -1;

	if (step % HINTS_PER_FILE == 0) {
		close(fd);
		fd = open_number(crowd->folder, step / HINTS_PER_FILE, O_RDONLY);
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	}
	posix_fadvise(fd, (off_t)(step % HINTS_PER_FILE) * MIB, 1, POSIX_FADV_WILLNEED);
}

static void read_streams(const struct crowd *crowd)
{
	struct rlimit limit = { crowd->count + 16, crowd->count + 16 };
	int *fds = allocate(crowd->count, sizeof(*fds));

	if (setrlimit(RLIMIT_NOFILE, &limit))
		err(EXIT_FAILURE, "cannot have so many descriptors");
	for (uint64_t i = 0; i < crowd->count; i++)
		fds[i] = open_number(crowd->folder, i, O_RDONLY);
	for (uint64_t round = 0;; round++) {
		off_t offset = (off_t)(round % STREAM_REQUESTS) * REQUEST_BYTES;

		if (round == ROUNDS_TO_BEGIN && (puts("begun") < 0 || fflush(stdout)))
			err(EXIT_FAILURE, "stdout");
		for (uint64_t i = 0; i < crowd->count; i++) {
			pace(crowd, round * crowd->count + i);
			read_request(fds[i], offset);
			if (round % ROUNDS_TO_BEGIN == ROUNDS_TO_BEGIN - 1)
				posix_fadvise(fds[i], 0, offset, POSIX_FADV_DONTNEED);
		}
	}
}

static const struct {
	const char *name;
	void (*step)(const struct crowd *crowd, uint64_t step);
} modes[] = { { "make", make_file },
	      { "files", read_file },
	      { "processes", read_in_process },
	      { "hints", hint },
	      { 0 } };

int main(int argc, char **argv)
{
	struct crowd crowd = { .start_ns = now_ns() };
	size_t mode = 0;

	if (argc != 5 && argc != 7)
		errx(EXIT_USAGE, "%s", usage);
	crowd.folder = open(argv[2], O_PATH | O_DIRECTORY);
	crowd.count = parse_size(argv[3]);
	crowd.per_second = parse_size(argv[4]);
	if (argc == 7) {
		crowd.cgroup_folder = open(argv[5], O_PATH | O_DIRECTORY);
		crowd.cgroups = parse_size(argv[6]);
	}
	if (crowd.folder < 0 || crowd.cgroup_folder < 0)
		err(EXIT_FAILURE, "cannot open a folder");
	if (!strcmp(argv[1], "streams"))
		read_streams(&crowd);
	while (modes[mode].name && strcmp(modes[mode].name, argv[1]) != 0)
		mode++;
	if (!modes[mode].name)
		errx(EXIT_USAGE, "%s", usage);
	for (uint64_t step = 0; step < crowd.count; step++) {
		pace(&crowd, step);
		modes[mode].step(&crowd, step);
	}
	return EXIT_SUCCESS;
}
