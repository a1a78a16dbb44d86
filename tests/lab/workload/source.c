// SPDX-License-Identifier: GPL-2.0-only
/* Open files, and the record of which of their pages were touched. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <unistd.h>

#include "workload.h"

struct entry {
	SLIST_ENTRY(entry) link;
	struct source source;
	uint64_t nth;
};

static SLIST_HEAD(, entry) entries;
static uint64_t touched_pages;

static void close_descriptor(struct source *source)
{
	if (source->fd >= 0)
		close(source->fd);
	source->fd = -1;
}

/* Opens and maps whatever the phase needs and the source lacks. */
static void make_ready(struct source *source, const struct phase *phase)
{
	bool direct = phase->method == DIRECT;

	if (source->direct != direct)
		close_descriptor(source);
	if (source->fd < 0 && !(source->map && phase->close_mapped)) {
		source->fd = open(source->path, O_RDONLY | (direct ? O_DIRECT : 0));
		if (source->fd < 0)
			err(EXIT_FAILURE, "%s", source->path);
		source->direct = direct;
		source->position = 0;
	}
	if (!source->size_bytes) {
		/* Unlike fstat, this knows the size of a block device too. */
		off_t size = lseek(source->fd, 0, SEEK_END);

		if (size <= 0 || lseek(source->fd, 0, SEEK_SET))
			errx(EXIT_FAILURE, "%s is empty or cannot seek", source->path);
		source->size_bytes = size;
	}
	if (phase->method == MMAP && !source->map) {
		source->map = mmap(NULL, source->size_bytes, PROT_READ, MAP_SHARED, source->fd, 0);
		if (source->map == MAP_FAILED)
			err(EXIT_FAILURE, "cannot map %s", source->path);
	}
	if (phase->close_mapped)
		close_descriptor(source);
}

struct source *source_get(const char *path, uint64_t nth, const struct phase *phase)
{
	uint8_t *touched = NULL;
	struct entry *entry;

	SLIST_FOREACH(entry, &entries, link)
	{
		if (strcmp(entry->source.path, path) != 0)
			continue;
		touched = entry->source.touched;
		if (entry->nth == nth)
			break;
	}
	if (!entry) {
		entry = allocate(1, sizeof(*entry));
		entry->nth = nth;
		entry->source = (struct source){ .path = path, .fd = -1 };
		SLIST_INSERT_HEAD(&entries, entry, link);
	}
	make_ready(&entry->source, phase);
	if (!touched)
		touched = allocate(howmany(entry->source.size_bytes, getpagesize()), 1);
	entry->source.touched = touched;
	return &entry->source;
}

void source_reopen(struct source *source, const struct phase *phase)
{
	if (source->map)
		munmap(source->map, source->size_bytes);
	source->map = NULL;
	close_descriptor(source);
	make_ready(source, phase);
}

void source_evict(struct source *source)
{
	int fd = source->fd >= 0 ? source->fd : open(source->path, O_RDONLY);

	/* Mapped pages cannot be dropped. */
	if (source->map && madvise(source->map, source->size_bytes, MADV_DONTNEED))
		err(EXIT_FAILURE, "cannot unmap the pages of %s", source->path);
	if (fd < 0 || posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED))
		errx(EXIT_FAILURE, "cannot evict %s", source->path);
	if (fd != source->fd)
		close(fd);
}

void source_advise(struct source *source, const struct phase *phase, uint64_t offset,
		   uint64_t bytes)
{
	static const struct {
		int file, mapping;
	} hints[] = {
		[ADVISE_NORMAL] = { POSIX_FADV_NORMAL, MADV_NORMAL },
		[ADVISE_RANDOM] = { POSIX_FADV_RANDOM, MADV_RANDOM },
		[ADVISE_SEQUENTIAL] = { POSIX_FADV_SEQUENTIAL, MADV_SEQUENTIAL },
		[NOREUSE] = { POSIX_FADV_NOREUSE, MADV_NORMAL },
		[WILLNEED] = { POSIX_FADV_WILLNEED, MADV_WILLNEED },
	};
	enum advice advice = phase->advice;
	uint64_t slack = offset % getpagesize();
	int failed;

	if (advice == NO_ADVICE)
		return;
	if (phase->method == MMAP)
		failed =
			madvise(source->map + offset - slack, bytes + slack, hints[advice].mapping);
	else
		failed = posix_fadvise(source->fd, (off_t)offset, (off_t)bytes, hints[advice].file);
	if (failed)
		errx(EXIT_FAILURE, "the hint for %s was refused", source->path);
}

void source_mark_touched(struct source *source, struct request request)
{
	uint64_t last = (request.offset + request.bytes - 1) / getpagesize();

	for (uint64_t page = request.offset / getpagesize(); page <= last; page++) {
		touched_pages += !source->touched[page];
		source->touched[page] = 1;
	}
}

uint64_t sources_touched_bytes(void)
{
	return touched_pages * getpagesize();
}
