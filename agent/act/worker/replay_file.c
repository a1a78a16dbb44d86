/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/replay_file.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Polling starts at this interval and slows to a quarter of the time waited. */
#define POLL_MIN_NS (400 * NS_PER_US)
/* A page that has not come by then has failed, or has been evicted again. */
#define ARRIVAL_NS (2 * NS_PER_S)

static bool is_lasting(int err)
{
	return err == -ENOENT || err == -ENOTDIR || err == -EXDEV || err == -EACCES ||
	       err == -ENAMETOOLONG;
}

/* overlayfs does not tell the generation, so there the inode number must do. */
static bool has_generation(int fd, const struct listed_file *file)
{
	long generation = 0;

	return !(file->flags & LISTED_MUTABLE) || ioctl(fd, FS_IOC_GETVERSION, &generation) ||
	       (uint32_t)generation == file->version.generation;
}

int replay_file_open(const struct reader_view *view, const struct listed_file *file)
{
	struct reader_entry entry;
	char path[2 * PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s%s", view->root_path, file->path);
	fd = reader_view_resolve(view, path, &entry);
	if (fd < 0)
		return is_lasting(fd) ? -ESTALE : fd;
	fd = -ESTALE;
	if (S_ISREG(entry.mode) &&
	    listed_file_is(file, &(struct file_version){ .size_bytes = entry.size_bytes,
							 .mtime_ns = (uint64_t)entry.mtime_ns,
							 .ino = entry.ino,
							 .generation = file->version.generation }))
		fd = reader_view_open_entry(view, &entry);
	close(entry.handle);
	if (fd >= 0 && !has_generation(fd, file)) {
		close(fd);
		return -ESTALE;
	}
	return is_lasting(fd) ? -ESTALE : fd;
}

/* A read would set the page's referenced flag, by which the replay is judged. mincore does not. */
static bool await_page(char *page, uint64_t began_ns)
{
	unsigned char cached = 0;

	while (!mincore(page, 1, &cached) && !(cached & 1)) {
		uint64_t waited_ns = monotonic_ns() - began_ns;

		if (waited_ns > ARRIVAL_NS)
			break;
		nanosleep(&(struct timespec){ .tv_nsec = (long)MAX(waited_ns / 4, POLL_MIN_NS) },
			  NULL);
	}
	return cached & 1;
}

static uint64_t await_ranges(int fd, const struct plan_range *ranges, size_t count, uint64_t size)
{
	uint64_t page_mask = (uint64_t)getpagesize() - 1, first = ranges->offset_bytes & ~page_mask;
	uint64_t length = minus(size, first), bytes = 0, began_ns = monotonic_ns();
	char *mapped =
		length ? mmap(NULL, length, PROT_NONE, MAP_PRIVATE, fd, (off_t)first) : MAP_FAILED;

	if (mapped == MAP_FAILED)
		return 0;
	for (size_t i = count; i--;) {
		uint64_t end = MIN(ranges[i].offset_bytes + ranges[i].bytes, size);

		if (end > ranges[i].offset_bytes &&
		    await_page(mapped + ((end - 1 - first) & ~page_mask), began_ns))
			bytes += ranges[i].bytes;
	}
	munmap(mapped, length);
	return bytes;
}

uint64_t replay_file_read(int fd, const struct plan_range *ranges, size_t count)
{
	struct stat st;

	/* Mapping a file would change its access time. */
	if (fstat(fd, &st) || fcntl(fd, F_SETFL, O_NOATIME))
		return 0;
	for (size_t i = 0; i < count; i++)
		posix_fadvise(fd, (off_t)ranges[i].offset_bytes, ranges[i].bytes,
			      POSIX_FADV_WILLNEED);
	return await_ranges(fd, ranges, count, (uint64_t)st.st_size);
}
