// SPDX-License-Identifier: GPL-2.0-only
/* The ways to read a range of a file. */
#include <fcntl.h>
#include <liburing.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>

#include "workload.h"

static void *buffer;
static int null_fd = -1, pipe_fds[2];
static struct io_uring ring;
static bool has_ring;

void method_prepare(const struct phase *phase)
{
	free(buffer);
	/* O_DIRECT needs the alignment. */
	if (posix_memalign(&buffer, getpagesize(), phase->request_bytes))
		errx(EXIT_FAILURE, "no memory for a request");
	if ((phase->method == SENDFILE || phase->method == SPLICE) && null_fd < 0) {
		null_fd = open("/dev/null", O_WRONLY);
		if (null_fd < 0 || pipe(pipe_fds))
			err(EXIT_FAILURE, "cannot make a sink");
	}
	if (phase->method == URING && !has_ring) {
		errno = -io_uring_queue_init(1, &ring, 0);
		if (errno)
			err(EXIT_FAILURE, "io_uring");
		has_ring = true;
	}
}

static ssize_t read_at_position(struct source *source, off_t offset, size_t bytes, bool vectored)
{
	struct iovec halves[] = { { buffer, bytes / 2 },
				  { (char *)buffer + bytes / 2, bytes - bytes / 2 } };
	ssize_t done;

	if (source->position != (uint64_t)offset && lseek(source->fd, offset, SEEK_SET) < 0)
		return -1;
	done = vectored ? readv(source->fd, halves, 2) : read(source->fd, buffer, bytes);
	source->position = offset + MAX(done, 0);
	return done;
}

static ssize_t touch_mapping(const struct source *source, off_t offset, size_t bytes)
{
	const volatile char *map = source->map;
	size_t page_bytes = getpagesize();

	for (size_t at = offset; at < offset + bytes; at += page_bytes - at % page_bytes)
		(void)map[at];
	return (ssize_t)bytes;
}

static ssize_t splice_away(int fd, off_t offset, size_t bytes)
{
	ssize_t done = splice(fd, &offset, pipe_fds[1], NULL, bytes, 0);

	if (done > 0 && splice(pipe_fds[0], NULL, null_fd, NULL, done, 0) != done)
		err(EXIT_FAILURE, "cannot drain the pipe");
	return done;
}

static ssize_t read_through_ring(int fd, off_t offset, size_t bytes)
{
	struct io_uring_cqe *completion = NULL;
	int result;

	io_uring_prep_read(io_uring_get_sqe(&ring), fd, buffer, bytes, offset);
	result = io_uring_submit(&ring);
	while (result > 0 || result == -EINTR)
		result = io_uring_wait_cqe(&ring, &completion);
	if (completion) {
		result = completion->res;
		io_uring_cqe_seen(&ring, completion);
	}
	errno = -result;
	return result;
}

static ssize_t read_some(enum method method, struct source *source, off_t offset, size_t bytes)
{
	switch (method) {
	case READ:
	case READV:
		return read_at_position(source, offset, bytes, method == READV);
	case MMAP:
		return touch_mapping(source, offset, bytes);
	case SENDFILE:
		return sendfile(null_fd, source->fd, &offset, bytes);
	case SPLICE:
		return splice_away(source->fd, offset, bytes);
	case URING:
		return read_through_ring(source->fd, offset, bytes);
	default:
		return pread(source->fd, buffer, bytes, offset);
	}
}

void method_read(enum method method, struct source *source, struct request request)
{
	while (request.bytes) {
		ssize_t done = read_some(method, source, (off_t)request.offset, request.bytes);

		if (done < 0 && errno == EINTR)
			continue;
		if (done < 0)
			err(EXIT_FAILURE, "cannot read %s", source->path);
		if (!done)
			errx(EXIT_FAILURE, "%s has shrunk", source->path);
		request.offset += done;
		request.bytes -= done;
	}
}
