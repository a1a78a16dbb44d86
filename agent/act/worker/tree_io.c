/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/tree_io.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A file counts when it is closed, since only that tells a reader from a writer. */
#define WATCHED_EVENTS (IN_OPEN | IN_CLOSE_NOWRITE | IN_ONLYDIR)
#define DIRENTS_BYTES (32 * KIB)

/* Before 6.10, and 6.1.96, closing an O_PATH descriptor looks like closing a file that was read. */
static bool reports_lookups(int inotify)
{
	static const char own[] = "/proc/self/statm";
	int watch = inotify_add_watch(inotify, own, IN_CLOSE_NOWRITE), handle;
	struct inotify_event event;
	bool reported;

	handle = open(own, O_PATH | O_CLOEXEC);
	if (handle >= 0)
		close(handle);
	reported = read(inotify, &event, sizeof(event)) > 0;
	inotify_rm_watch(inotify, watch);
	return watch < 0 || handle < 0 || reported;
}

void tree_io_start_watching(struct tree_io *io)
{
	io->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
	/*
	 * An unusable inotify descriptor is left open, because closing it would take milliseconds.
	 */
	if (io->inotify >= 0 && reports_lookups(io->inotify))
		io->inotify = -1;
}

bool tree_io_allows(const struct tree_io *io, const char *path, const char *name, bool directory)
{
	char joined[PATH_MAX];

	return snprintf(joined, sizeof(joined), "%s/%s", path, name) < (int)sizeof(joined) &&
	       path_filter_allows(io->filter, joined, directory);
}

static int handle_of_directory(const struct tree_io *io, const struct reader_entry *dir)
{
	if (S_ISDIR(dir->mode) && dir->mount_id == io->mount_id)
		return dir->handle;
	close(dir->handle);
	return -EXDEV;
}

int tree_io_find(const struct tree_io *io, const char *path)
{
	struct reader_entry dir;

	return reader_view_resolve(&io->view, path, &dir) ?: handle_of_directory(io, &dir);
}

int tree_io_look_up(const struct tree_io *io, int handle, const char *name,
		    struct reader_entry *file)
{
	const struct reader_entry dir = { .handle = handle, .mount_id = io->mount_id };

	return reader_view_lookup(&dir, name, file);
}

int tree_io_find_in(const struct tree_io *io, int parent, const char *name)
{
	struct reader_entry dir;

	return tree_io_look_up(io, parent, name, &dir) ?: handle_of_directory(io, &dir);
}

int tree_io_stat(int handle, const char *name, struct reader_entry *file)
{
	struct statx status;

	if (statx(handle, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC,
		  STATX_TYPE | STATX_SIZE, &status))
		return -errno;
	*file = (struct reader_entry){ .handle = -1,
				       .mode = status.stx_mode,
				       .size_bytes = status.stx_size };
	return 0;
}

static uint16_t flags_of(unsigned char type)
{
	if (type == DT_DIR)
		return ENTRY_DIRECTORY;
	return type == DT_REG || type == DT_UNKNOWN ? ENTRY_REGULAR : 0;
}

static int read_entries(int fd, int64_t offset, uint64_t room_bytes, struct tree_listing *listing)
{
	uint64_t buffer[DIRENTS_BYTES / sizeof(uint64_t)];
	ssize_t size;

	if (offset && lseek(fd, offset, SEEK_SET) < 0)
		return -errno;
	while ((size = getdents64(fd, buffer, sizeof(buffer))) > 0) {
		const struct dirent64 *entry;

		for (ssize_t at = 0; at < size; at += entry->d_reclen, offset = entry->d_off) {
			entry = (const void *)((const char *)buffer + at);
			if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
				continue;
			if (listing->count == LISTING_ENTRIES_MAX ||
			    (listing->count && listing_bytes(listing) > room_bytes)) {
				listing->next_offset = offset;
				return 0;
			}
			if (listing_add(listing, entry->d_name, entry->d_ino,
					flags_of(entry->d_type)))
				return -ENOMEM;
		}
	}
	return size ? -errno : 0;
}

int tree_io_list(const struct tree_io *io, int handle, int64_t offset, uint64_t room_bytes,
		 struct tree_listing *listing)
{
	const struct reader_entry dir = { .handle = handle, .mode = S_IFDIR };
	int fd = reader_view_open_entry(&io->view, &dir), err;
	char link[32];

	if (fd < 0)
		return fd;
	err = read_entries(fd, offset, room_bytes, listing) ?: listing_finish(listing);
	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
	if (err)
		listing_release(listing);
	else if (io->inotify >= 0)
		err = inotify_add_watch(io->inotify, link, WATCHED_EVENTS);
	close(fd);
	return listing->by_name ? MAX(err, 0) : err;
}

int tree_io_open(const struct tree_io *io, const struct reader_entry *file, uint16_t *own_events)
{
	struct reader_entry opened = *file;
	int err;

	if (!S_ISREG(file->mode))
		return -EINVAL;
	if (reader_view_is_cached(file))
		return -EALREADY;
	opened.handle = reader_view_open_entry(&io->view, file);
	if (opened.handle < 0)
		return opened.handle;
	__atomic_fetch_add(own_events, 1, __ATOMIC_RELAXED);
	if (!reader_view_may_read(&io->view, &opened))
		err = -EXDEV;
	else if (reader_view_is_cached(&opened))
		err = -EALREADY;
	else
		return opened.handle;
	close(opened.handle);
	return err;
}

uint64_t tree_io_locate(int fd)
{
	uint64_t buffer[(sizeof(struct fiemap) + sizeof(struct fiemap_extent)) /
			sizeof(uint64_t)] = { 0 };
	struct fiemap *map = (void *)buffer;

	map->fm_length = 1;
	map->fm_extent_count = 1;
	if (ioctl(fd, FS_IOC_FIEMAP, map) || !map->fm_mapped_extents)
		return 0;
	return map->fm_extents[0].fe_physical;
}

void tree_io_advise(int fd, uint64_t start_byte, uint64_t bytes, uint64_t piece_bytes)
{
	for (uint64_t done = 0; done < bytes; done += piece_bytes)
		posix_fadvise(fd, (off_t)(start_byte + done), (off_t)MIN(piece_bytes, bytes - done),
			      POSIX_FADV_WILLNEED);
}
