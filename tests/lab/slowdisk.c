// SPDX-License-Identifier: GPL-2.0-only
/*
 * A FUSE file, MOUNT/disk, held in RAM and answering as slowly as a real disk. A loop device on
 * top of it gives the kernel a block device with a known cost model. The program returns once the
 * file is there, and its daemon ends when MOUNT is unmounted.
 *
 * With CHANNELS above 1, that many channels share the IOPS and the bandwidth. Each request goes to
 * one of them, so requests are served in parallel and complete out of order, as on an SSD.
 *
 * One command a write to MOUNT/control, in force when the write returns:
 *   fast, slow    turn the delays off and on
 *   speed MB_PER_S change the bandwidth, as when a volume runs out of burst credits
 *   hang, resume  hold every answer back, and let them go
 *   fail TEXT     answer EIO to writes that contain TEXT
 *   heal          stop failing writes
 */
#define FUSE_USE_VERSION 35
#include <errno.h>
#include <fuse_lowlevel.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/queue.h>

#include "common.h"

enum {
	DISK_INODE = 2,
	CONTROL_INODE
};

/* Nothing about the two files ever changes. */
#define ATTRIBUTE_TIMEOUT_S 1e6
/* More than a loop device keeps in flight, so that FUSE never becomes the queue. */
#define BACKGROUND_REQUESTS 1024
#define COMMAND_BYTES 128
#define CHANNELS_MAX 64

struct pending {
	TAILQ_ENTRY(pending) link;
	fuse_req_t request;
	uint64_t due_ns;
	off_t offset;
	size_t bytes;
	bool write;
};

static char *store;
static uint64_t size_bytes, latency_ns, seek_ns, operation_ns, bytes_per_s, channels = 1;
static bool delays = true;
static char poison[COMMAND_BYTES];

/* In the order of their due times. The lock covers `hung` too. */
static TAILQ_HEAD(pendings, pending) queue = TAILQ_HEAD_INITIALIZER(queue);
static bool hung;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

/* Hashes the offset to two channels, and returns the one that is free sooner. */
static uint64_t *channel_for(off_t offset)
{
	static uint64_t busy_until_ns[CHANNELS_MAX];
	uint64_t hash = (uint64_t)offset * 0x9e3779b97f4a7c15;
	uint64_t *one = &busy_until_ns[(hash >> 32) % channels];
	uint64_t *other = &busy_until_ns[(hash >> 48) % channels];

	return *other < *one ? other : one;
}

/* Seek, IOPS and transfer time occupy a channel; latency overlaps between requests. */
static uint64_t due_time_ns(off_t offset, size_t bytes)
{
	static off_t position;
	uint64_t transfer_ns = bytes_per_s ? bytes * NS_PER_S / bytes_per_s : 0;
	uint64_t cost_ns =
		MAX(operation_ns, transfer_ns) * channels + (offset == position ? 0 : seek_ns);
	uint64_t start_ns = now_ns(), *busy_until_ns = channel_for(offset);

	position = offset + (off_t)bytes;
	if (!delays || !(cost_ns + latency_ns))
		return 0;
	*busy_until_ns = MAX(*busy_until_ns, start_ns) + cost_ns;
	return *busy_until_ns + latency_ns;
}

static void answer(const struct pending *io)
{
	if (io->write)
		fuse_reply_write(io->request, io->bytes);
	else
		fuse_reply_buf(io->request, store + io->offset, io->bytes);
}

static void submit(fuse_req_t request, off_t offset, size_t bytes, bool write)
{
	struct pending io = { .request = request,
			      .due_ns = due_time_ns(offset, bytes),
			      .offset = offset,
			      .bytes = bytes,
			      .write = write };
	struct pending *queued, *earlier;

	if (!io.due_ns && !hung) {
		answer(&io);
		return;
	}
	queued = allocate(1, sizeof(*queued));
	*queued = io;
	pthread_mutex_lock(&lock);
	TAILQ_FOREACH_REVERSE(earlier, &queue, pendings, link)
	{
		if (earlier->due_ns <= io.due_ns)
			break;
	}
	if (earlier) {
		TAILQ_INSERT_AFTER(&queue, earlier, queued, link);
	} else {
		TAILQ_INSERT_HEAD(&queue, queued, link);
		pthread_cond_signal(&changed);
	}
	pthread_mutex_unlock(&lock);
}

static struct pending *take_when_due(void)
{
	struct pending *io;

	pthread_mutex_lock(&lock);
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): TAILQ_REMOVE does move the head. */
	while (!(io = hung ? NULL : TAILQ_FIRST(&queue)) || now_ns() < io->due_ns) {
		if (io)
			pthread_cond_clockwait(&changed, &lock, CLOCK_MONOTONIC,
					       &(struct timespec){ (time_t)(io->due_ns / NS_PER_S),
								   (long)(io->due_ns % NS_PER_S) });
		else
			pthread_cond_wait(&changed, &lock);
	}
	TAILQ_REMOVE(&queue, io, link);
	pthread_mutex_unlock(&lock);
	return io;
}

static void *answer_when_due(void *unused)
{
	(void)unused;
	prctl(PR_SET_TIMERSLACK, 1);
	for (;;) {
		struct pending *io = take_when_due();

		answer(io);
		free(io);
	}
	return NULL;
}

static int obey(const char *text, size_t bytes)
{
	char command[COMMAND_BYTES] = "";

	if (bytes >= sizeof(command))
		return -EINVAL;
	memcpy(command, text, bytes);
	command[strcspn(command, "\n")] = '\0';

	if (!strcmp(command, "fast") || !strcmp(command, "slow")) {
		delays = !strcmp(command, "slow");
	} else if (!strcmp(command, "hang") || !strcmp(command, "resume")) {
		pthread_mutex_lock(&lock);
		hung = !strcmp(command, "hang");
		pthread_cond_signal(&changed);
		pthread_mutex_unlock(&lock);
	} else if (!strncmp(command, "fail ", strlen("fail "))) {
		snprintf(poison, sizeof(poison), "%s", command + strlen("fail "));
	} else if (!strncmp(command, "speed ", strlen("speed "))) {
		bytes_per_s = strtoull(command + strlen("speed "), NULL, 10) * 1000000;
	} else if (!strcmp(command, "heal")) {
		poison[0] = '\0';
	} else {
		return -EINVAL;
	}
	return 0;
}

static struct stat attributes(fuse_ino_t inode)
{
	return (struct stat){ .st_ino = inode,
			      .st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600,
			      .st_nlink = 1,
			      .st_size = inode == DISK_INODE ? (off_t)size_bytes : 0 };
}

static void on_init(void *unused, struct fuse_conn_info *connection)
{
	(void)unused;
	connection->max_background = connection->congestion_threshold = BACKGROUND_REQUESTS;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct fuse_entry_param entry = { .attr_timeout = ATTRIBUTE_TIMEOUT_S,
					  .entry_timeout = ATTRIBUTE_TIMEOUT_S };

	(void)parent;
	if (!strcmp(name, "disk")) {
		entry.ino = DISK_INODE;
	} else if (!strcmp(name, "control")) {
		entry.ino = CONTROL_INODE;
	} else {
		fuse_reply_err(request, ENOENT);
		return;
	}
	entry.attr = attributes(entry.ino);
	fuse_reply_entry(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	struct stat status = attributes(inode);

	(void)file;
	fuse_reply_attr(request, &status, ATTRIBUTE_TIMEOUT_S);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
	file->direct_io = inode == CONTROL_INODE;
	fuse_reply_open(request, file);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t bytes, off_t offset,
		    struct fuse_file_info *file)
{
	(void)file;
	if (inode != DISK_INODE || offset + bytes > size_bytes)
		fuse_reply_err(request, EIO);
	else
		submit(request, offset, bytes, false);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t bytes,
		     off_t offset, struct fuse_file_info *file)
{
	(void)file;
	if (inode == CONTROL_INODE) {
		int error = obey(data, bytes);

		if (error)
			fuse_reply_err(request, -error);
		else
			fuse_reply_write(request, bytes);
	} else if (offset + bytes > size_bytes) {
		fuse_reply_err(request, ENOSPC);
	} else if (poison[0] && memmem(data, bytes, poison, strlen(poison))) {
		fuse_reply_err(request, EIO);
	} else {
		/* Zeros written over zeros take no memory, and most test files are zeros. */
		if (memcmp(store + offset, data, bytes) != 0)
			memcpy(store + offset, data, bytes);
		submit(request, offset, bytes, true);
	}
}

int main(int argc, char **argv)
{
	static const struct fuse_lowlevel_ops operations = { .init = on_init,
							     .lookup = on_lookup,
							     .getattr = on_getattr,
							     .open = on_open,
							     .read = on_read,
							     .write = on_write };
	struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);
	struct fuse_session *session;
	pthread_t answerer;
	uint64_t iops;

	if (argc != 7 && argc != 8)
		errx(EXIT_USAGE,
		     "usage: slowdisk MOUNT SIZE LATENCY_US SEEK_US IOPS MB_PER_S [CHANNELS] "
		     "(0: no delay, no limit)");
	size_bytes = parse_size(argv[2]);
	latency_ns = parse_size(argv[3]) * 1000;
	seek_ns = parse_size(argv[4]) * 1000;
	iops = parse_size(argv[5]);
	operation_ns = iops ? NS_PER_S / iops : 0;
	bytes_per_s = parse_size(argv[6]) * 1000000;

	if (argc == 8)
		channels = parse_size(argv[7]);
	if (!channels || channels > CHANNELS_MAX)
		errx(EXIT_USAGE, "CHANNELS goes from 1 to %d", CHANNELS_MAX);
	store = mmap(NULL, size_bytes, PROT_READ | PROT_WRITE,
		     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (store == MAP_FAILED)
		err(EXIT_FAILURE, "cannot map %s", argv[2]);
	madvise(store, size_bytes, MADV_HUGEPAGE);

	session = fuse_session_new(&arguments, &operations, sizeof(operations), NULL);
	if (!session || fuse_session_mount(session, argv[1]) || fuse_daemonize(false))
		errx(EXIT_FAILURE, "cannot serve %s", argv[1]);
	/* This process serves a disk, so its own allocations must not wait for I/O to that disk. */
	prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
	if (pthread_create(&answerer, NULL, answer_when_due, NULL))
		return EXIT_FAILURE;
	return fuse_session_loop(session) ? EXIT_FAILURE : EXIT_SUCCESS;
}
