/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/replay_file.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "act/worker/worker.h"
#include "probe/probe.h"

/* The interval between polls is a quarter of the time waited, within these bounds. */
#define POLL_MIN_NS (400 * NS_PER_US)
#define POLL_MAX_NS (50 * NS_PER_MS)
/*
 * The kernel can split a range into requests that complete in any order. So one page is polled in
 * each piece of this size.
 */
#define PIECE_BYTES (32 * KIB)

static bool is_lasting(int err)
{
	return err == -ENOENT || err == -ENOTDIR || err == -EXDEV || err == -EACCES ||
	       err == -ENAMETOOLONG;
}

/*
 * Whether a mutable file's inode still has the listed generation. overlayfs does not report
 * generations, so there only the inode number is compared.
 */
static bool has_generation(int fd, const struct listed_file *file)
{
	long generation = 0;

	return !(file->flags & LISTED_MUTABLE) || ioctl(fd, FS_IOC_GETVERSION, &generation) ||
	       (uint32_t)generation == file->version.generation;
}

/*
 * Whether the pages of @fd are on one of @order's devices, since another might have been mounted at
 * the path after the list was made; and for a mutable file, whether they are the listed inode's.
 * stat(2) cannot tell that: after a copy-up, overlayfs goes on reporting the lower file's number.
 */
static bool has_listed_pages(int fd, const struct replay_order *order,
			     const struct listed_file *file)
{
	struct inode_query query = { .fd = (uint32_t)fd };

	if (probe_run(WORKER_INSPECTOR, &query, sizeof(query)) ||
	    ((file->flags & LISTED_MUTABLE) && query.ino != file->version.ino))
		return false;
	for (uint32_t i = 0; i < MIN(order->devices_count, REPLAY_DEVICES_MAX); i++)
		if (!strncmp(order->bdis[i], query.bdi, sizeof(query.bdi)))
			return true;
	return false;
}

void replay_directory_close(struct replay_directory *directory)
{
	if (directory->path)
		close(directory->entry.handle);
	directory->path = NULL;
}

/* Looks up the first @length bytes of @path, which starts at the program's root directory. */
static int resolve(const struct reader_view *view, const char *path, size_t length,
		   struct reader_entry *entry)
{
	char whole[2 * PATH_MAX];

	snprintf(whole, sizeof(whole), "%s%.*s", view->root_path, (int)length, path);
	return reader_view_resolve(view, whole, entry);
}

static int look_up(const struct reader_view *view, struct replay_directory *directory,
		   const char *path, struct reader_entry *entry)
{
	const char *slash = strrchr(path, '/');
	size_t length = slash ? (size_t)(slash - path) : 0;
	int err = slash ? 0 : -EXDEV;

	if (!err && (!directory->path || directory->length != length ||
		     memcmp(directory->path, path, length) != 0)) {
		replay_directory_close(directory);
		err = resolve(view, path, length, &directory->entry);
		directory->path = err ? NULL : path;
		directory->length = length;
	}
	if (!err)
		err = reader_view_lookup(&directory->entry, slash + 1, entry);
	/* The file itself may be a mount point, which only a lookup of the whole path enters. */
	return err == -EXDEV ? resolve(view, path, strlen(path), entry) : err;
}

int replay_file_open(const struct reader_view *view, const struct replay_order *order,
		     struct replay_directory *directory, const struct listed_file *file)
{
	struct reader_entry entry = { .handle = -1 };
	int fd = look_up(view, directory, file->path, &entry);

	if (fd < 0)
		return is_lasting(fd) ? -ESTALE : fd;
	fd = -ESTALE;
	if (S_ISREG(entry.mode) &&
	    listed_file_is(file, &(struct file_version){ .size_bytes = entry.size_bytes,
							 .mtime_ns = (uint64_t)entry.mtime_ns,
							 .ino = file->version.ino,
							 .generation = file->version.generation }))
		fd = reader_view_open_entry(view, &entry);
	close(entry.handle);
	if (fd >= 0 && (!has_generation(fd, file) || !has_listed_pages(fd, order, file))) {
		close(fd);
		return -ESTALE;
	}
	return is_lasting(fd) ? -ESTALE : fd;
}

/*
 * Polls until the page is no longer being read. Waiting with read(2) would set the page's
 * referenced flag, and the page would then seem to have been used by the program.
 */
static void await_byte(int fd, uint64_t byte, uint64_t began_ns)
{
	while (reader_view_is_reading(fd, byte)) {
		uint64_t pause_ns =
			clamp_u64((monotonic_ns() - began_ns) / 4, POLL_MIN_NS, POLL_MAX_NS);

		nanosleep(&(struct timespec){ .tv_nsec = (long)pause_ns }, NULL);
	}
}

void replay_file_start(int fd, const struct plan_range *ranges, size_t count)
{
	for (size_t i = 0; i < count; i++)
		posix_fadvise(fd, (off_t)ranges[i].offset_bytes, ranges[i].bytes,
			      POSIX_FADV_WILLNEED);
}

void replay_file_await(int fd, const struct plan_range *ranges, size_t count, uint64_t began_ns)
{
	for (size_t i = count; i--;) {
		for (uint64_t end = ranges[i].bytes; end; end = minus(end, PIECE_BYTES))
			await_byte(fd, ranges[i].offset_bytes + end - 1, began_ns);
		await_byte(fd, ranges[i].offset_bytes, began_ns);
	}
}
