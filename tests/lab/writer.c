// SPDX-License-Identifier: GPL-2.0-only
/*
 * writer FILE STEP...: writes a file in the ways that write-behind must tell apart. It exits with
 * 1 at the first step that fails.
 *
 *   open=FLAG,...   create, truncate, append, sync, dsync, direct, tmpfile; or read or write alone
 *   block=SIZE      of each write (64K); rate=SIZE, bytes a second; text=TEXT, what is written
 *   write=SIZE      in order; uring=SIZE, through io_uring; map=SIZE, through a mapping
 *   scatter=SIZE    every block below SIZE once, out of order
 *   close, seek=SIZE, truncate=SIZE, advise-random, flock, lease, fsync
 *   say=PATH        creates that file; await=PATH waits for one
 *   hold            waits to be killed
 *   state[=SIZE]    prints the bytes that are dirty and under writeback, below SIZE, as JSON
 */
#include <fcntl.h>
#include <inttypes.h>
#include <liburing.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common.h"

#define BLOCK_MAX_BYTES (4 << 20)
/* A prime, so that stepping by it visits every block of any smaller or coprime count. */
#define SCATTER_STEP 7919
#define AWAIT_POLL_US 5000
#define PAGEMAP_FRAME_MASK ((1ull << 55) - 1)
#define FRAME_DIRTY (1ull << 4)
#define FRAME_WRITEBACK (1ull << 8)
#define FRAME_TAIL (1ull << 16)

static char block[BLOCK_MAX_BYTES] __attribute__((aligned(1 << 16)));
static uint64_t block_bytes = 64 << 10, bytes_per_s;
static const char *path;
static int fd = -1;

static void check(bool succeeded, const char *what)
{
	if (!succeeded)
		err(EXIT_FAILURE, "%s", what);
}

static void open_file(char *names)
{
	static const struct {
		const char *name;
		int flag;
	} known[] = { { "create", O_CREAT },
		      { "truncate", O_TRUNC },
		      { "append", O_APPEND },
		      { "sync", O_SYNC },
		      { "dsync", O_DSYNC },
		      { "direct", O_DIRECT },
		      { "read", 0 },
		      { "write", 0 },
		      { "tmpfile", O_TMPFILE },
		      { NULL, 0 } };
	int flags = !strcmp(names, "read") ? O_RDONLY : !strcmp(names, "write") ? O_WRONLY : O_RDWR;

	for (const char *name; *(name = strsep(&names, ",") ?: "");) {
		size_t i = 0;

		while (known[i].name && strcmp(known[i].name, name) != 0)
			i++;
		if (!known[i].name)
			errx(EXIT_USAGE, "no flag '%s'", name);
		flags |= known[i].flag;
	}
	fd = open(path, flags, 0644);
	check(fd >= 0, path);
}

static void fill(const char *text)
{
	size_t length = strlen(text);

	for (size_t i = 0; length && i < sizeof(block); i++)
		block[i] = text[i % length];
}

static void write_in_order(uint64_t bytes)
{
	uint64_t start_ns = now_ns();

	for (uint64_t done = 0; done < bytes; done += block_bytes) {
		size_t length = MIN(block_bytes, bytes - done);

		if (bytes_per_s)
			sleep_until(start_ns + done * NS_PER_S / bytes_per_s);
		check(write(fd, block, length) == (ssize_t)length, "write");
	}
}

static void write_through_ring(uint64_t bytes)
{
	struct io_uring_cqe *completion;
	struct io_uring ring;

	errno = -io_uring_queue_init(1, &ring, 0);
	check(!errno, "io_uring");
	for (uint64_t done = 0; done < bytes; done += block_bytes) {
		io_uring_prep_write(io_uring_get_sqe(&ring), fd, block, block_bytes, done);
		io_uring_submit(&ring);
		check(!io_uring_wait_cqe(&ring, &completion) && completion->res > 0, "io_uring");
		io_uring_cqe_seen(&ring, completion);
	}
	io_uring_queue_exit(&ring);
}

static void write_through_mapping(uint64_t bytes)
{
	char *area = mmap(NULL, bytes, PROT_WRITE, MAP_SHARED, fd, 0);

	check(area != MAP_FAILED && !ftruncate(fd, (off_t)bytes), "mmap");
	memset(area, 1, bytes);
	munmap(area, bytes);
}

static void scatter(uint64_t bytes)
{
	uint64_t blocks = bytes / block_bytes;

	for (uint64_t i = 1; i <= blocks; i++) {
		off_t offset = (off_t)(i * SCATTER_STEP % blocks * block_bytes);

		check(pwrite(fd, block, block_bytes, offset) > 0, "pwrite");
	}
}

static uint64_t word_at(int table, uint64_t index)
{
	uint64_t word;

	check(pread(table, &word, sizeof(word), (off_t)(index * sizeof(word))) > 0, "page table");
	return word;
}

/* Without cachestat(2): maps what is cached, and reads the flags of its page frames. */
static void count_by_frames(uint64_t bytes, uint64_t *dirty_pages, uint64_t *writeback_pages)
{
	int pagemap = open("/proc/self/pagemap", O_RDONLY);
	int frames = open("/proc/kpageflags", O_RDONLY);
	char *area = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, 0);
	uint64_t page_bytes = (uint64_t)getpagesize();

	check(area != MAP_FAILED && pagemap >= 0 && frames >= 0, "page flags");
	for (char *page = area; page < area + bytes; page += page_bytes) {
		uint64_t frame, flags;
		unsigned char cached;

		if (mincore(page, 1, &cached) || !(cached & 1))
			continue;
		(void)*(volatile char *)page;
		frame = word_at(pagemap, (uintptr_t)page / page_bytes) & PAGEMAP_FRAME_MASK;
		while ((flags = word_at(frames, frame)) & FRAME_TAIL)
			frame--;
		*dirty_pages += !!(flags & FRAME_DIRTY);
		*writeback_pages += !!(flags & FRAME_WRITEBACK);
	}
	munmap(area, bytes);
	close(pagemap);
	close(frames);
}

static void print_state(uint64_t bytes)
{
	struct page_counts pages = { 0 };
	struct stat status;

	check(!fstat(fd, &status), "fstat");
	if (count_pages(fd, bytes, &pages) && status.st_size)
		count_by_frames(bytes ?: (uint64_t)status.st_size, &pages.dirty, &pages.writeback);
	printf("{\"dirty_bytes\": %" PRIu64 ", \"writeback_bytes\": %" PRIu64 "}\n",
	       pages.dirty * getpagesize(), pages.writeback * getpagesize());
}

static void take_step(const char *step, char *value)
{
	if (!strcmp(step, "open"))
		open_file(value);
	else if (!strcmp(step, "close"))
		check(!close(fd), step);
	else if (!strcmp(step, "block"))
		block_bytes = MAX(1, MIN(parse_size(value), sizeof(block)));
	else if (!strcmp(step, "rate"))
		bytes_per_s = parse_size(value);
	else if (!strcmp(step, "text"))
		fill(value);
	else if (!strcmp(step, "write"))
		write_in_order(parse_size(value));
	else if (!strcmp(step, "uring"))
		write_through_ring(parse_size(value));
	else if (!strcmp(step, "map"))
		write_through_mapping(parse_size(value));
	else if (!strcmp(step, "scatter"))
		scatter(parse_size(value));
	else if (!strcmp(step, "seek"))
		check(lseek(fd, (off_t)parse_size(value), SEEK_SET) >= 0, step);
	else if (!strcmp(step, "truncate"))
		check(!ftruncate(fd, (off_t)parse_size(value)), step);
	else if (!strcmp(step, "advise-random"))
		check(!posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM), step);
	else if (!strcmp(step, "flock"))
		check(!flock(fd, LOCK_EX | LOCK_NB), step);
	else if (!strcmp(step, "lease")) /* a break sends SIGIO, which ends the program */
		check(!fcntl(fd, F_SETLEASE, F_WRLCK), step);
	else if (!strcmp(step, "fsync"))
		check(!fsync(fd), step);
	else if (!strcmp(step, "say"))
		check(!close(creat(value, 0644)), value);
	else if (!strcmp(step, "await"))
		while (access(value, F_OK))
			usleep(AWAIT_POLL_US);
	else if (!strcmp(step, "hold"))
		pause();
	else if (!strcmp(step, "state"))
		print_state(*value ? parse_size(value) : 0);
	else
		errx(EXIT_USAGE, "no step '%s'", step);
}

int main(int argc, char **argv)
{
	if (argc < 3)
		errx(EXIT_USAGE, "usage: writer FILE STEP...");
	path = argv[1];
	for (int i = 2; i < argc; i++) {
		char *value = argv[i], *step = strsep(&value, "=");

		take_step(step, value ?: (char[]){ "" });
	}
	return EXIT_SUCCESS;
}
