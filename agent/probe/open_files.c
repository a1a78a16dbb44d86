/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/open_files.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "probe/process.h"

#ifndef PIDFD_THREAD
#define PIDFD_THREAD O_EXCL /* since Linux 6.9 */
#endif

#define ROWS_PER_READ 256

struct search {
	int fd; /* or -1, to search by cookie */
	uint64_t cookie;
	struct open_file *match;
	int result;
};

static int start_iterator(int iterator_fd, uint32_t pid)
{
	uint32_t thread = pid && pid != (uint32_t)getpid() ? process_living_thread(pid) : pid;
	/*
	 * If the main thread has exited, filter by thread ID. When filtering by pid, Linux 6.1
	 * skips the first live thread.
	 */
	union bpf_iter_link_info filter = { .task.pid = thread == pid ? pid : 0,
					    .task.tid = thread == pid ? 0 : thread };
	struct bpf_link_create_opts options = { .sz = sizeof(options),
						.iter_info = &filter,
						.iter_info_len = sizeof(filter) };
	int link = bpf_link_create(iterator_fd, 0, BPF_TRACE_ITER, &options), fd;

	if (link < 0)
		return link;
	fd = bpf_iter_create(link);
	close(link);
	return fd;
}

int open_files_for_each(int iterator_fd, uint32_t pid,
			void (*visit)(const struct open_file *file, void *context), void *context)
{
	struct open_file rows[ROWS_PER_READ];
	int fd = start_iterator(iterator_fd, pid), err;
	size_t held = 0;
	ssize_t got;

	if (fd < 0)
		return fd;
	/*
	 * Read on after EAGAIN, which the kernel returns after a million descriptors without a row.
	 */
	while ((got = read(fd, (char *)rows + held, sizeof(rows) - held)) > 0 ||
	       (got && errno == EAGAIN)) {
		size_t count = (held += (size_t)MAX(got, 0)) / sizeof(*rows);

		for (size_t i = 0; i < count; i++)
			visit(&rows[i], context);
		held %= sizeof(*rows);
		memmove(rows, rows + count, held);
	}
	err = got ? -errno : 0;
	close(fd);
	return err;
}

static void match(const struct open_file *file, void *context)
{
	struct search *search = context;

	if (search->fd < 0 ? file->cookie == search->cookie : file->fd == (uint32_t)search->fd) {
		*search->match = *file;
		search->result = 0;
	}
}

int open_files_describe(int iterator_fd, int fd, struct open_file *file)
{
	struct search search = { .fd = fd, .match = file, .result = -ENOENT };

	return open_files_for_each(iterator_fd, (uint32_t)getpid(), match, &search) ?:
										      search.result;
}

int open_files_find(int iterator_fd, uint32_t pid, uint64_t cookie, struct open_file *file)
{
	struct search search = { .fd = -1, .cookie = cookie, .match = file, .result = -ENOENT };

	if (!pid)
		return -ESRCH;
	return open_files_for_each(iterator_fd, pid, match, &search) ?: search.result;
}

static int borrow_from(uint32_t task, unsigned int flags, int fd)
{
	int process = pidfd_open((pid_t)task, flags), borrowed;

	if (process < 0)
		return -errno;
	borrowed = pidfd_getfd(process, fd, 0);
	if (borrowed < 0)
		borrowed = -errno;
	close(process);
	return borrowed;
}

int open_files_borrow(uint32_t pid, int fd)
{
	int borrowed = borrow_from(pid, 0, fd);
	uint32_t thread =
		borrowed == -EBADF || borrowed == -ESRCH ? process_living_thread(pid) : pid;

	if (thread == pid)
		return borrowed;
	borrowed = borrow_from(thread, PIDFD_THREAD, fd);
	return borrowed == -EINVAL ? OPEN_FILES_NO_MAIN_THREAD : borrowed;
}
