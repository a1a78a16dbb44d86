/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/fetch_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/*
 * Looking for a hole takes the inode's lock and may read its whole extent tree, so it is done only
 * for files that have fewer blocks than their size needs.
 */
void fetch_file_attach(struct fetch_file *file, int fd, const struct fetch_request *attach)
{
	struct stat st;

	*file = (struct fetch_file){ .fd = fd, .piece_bytes = attach->piece_bytes };
	file->sparse =
		!attach->borrowed && !fstat(fd, &st) && st.st_blocks * S_BLKSIZE < st.st_size;
}

static void advise(const struct fetch_file *file, int64_t start, int64_t end)
{
	int64_t piece = (int64_t)file->piece_bytes;

	for (start = MAX(start, 0) / getpagesize() * getpagesize(); start < end; start += piece)
		posix_fadvise(file->fd, start, MIN(piece, end - start), POSIX_FADV_WILLNEED);
}

/*
 * Returns the first byte of data at or after @byte, or INT64_MAX if there is none. Sets data_end to
 * the end of that run of data.
 */
static int64_t find_data(struct fetch_file *file, int64_t byte)
{
	if (byte >= file->data_start && byte < file->data_end)
		return byte;
	file->data_start = lseek(file->fd, byte, SEEK_DATA);
	file->data_end = file->data_start < 0 ? -1 : lseek(file->fd, file->data_start, SEEK_HOLE);
	if (file->data_start < 0 && errno == ENXIO)
		return INT64_MAX;
	/* The file system cannot find holes, or the file has just changed: treat it all as data. */
	if (file->data_end <= file->data_start) {
		file->data_start = 0;
		file->data_end = INT64_MAX;
	}
	return MAX(byte, file->data_start);
}

static int64_t advise_data(struct fetch_file *file, int64_t start, int64_t end)
{
	while ((start = find_data(file, start)) < end) {
		advise(file, start, MIN(end, file->data_end));
		start = MIN(end, file->data_end);
	}
	return start;
}

uint64_t fetch_file_read(struct fetch_file *file, const struct prefetch_order *order)
{
	int64_t length = (int64_t)order->length_bytes;

	if (order->bulk && file->sparse)
		return (uint64_t)advise_data(file, order->start_byte, order->start_byte + length);
	for (uint32_t i = 0; i < order->count; i++) {
		int64_t start = order->start_byte + i * order->stride_bytes;

		advise(file, start, start + length);
	}
	return (uint64_t)(order->start_byte + length);
}
