/* SPDX-License-Identifier: GPL-2.0-only */
#include "record/recorder.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "record/recording_format.h"

struct recorder {
	int fd;
	int failure;
	z_stream stream;
	uint64_t written_bytes;
	size_t event_bytes;
	unsigned char events[RECORDING_BLOCK_EVENT_BYTES];
	struct {
		struct recording_block head;
		unsigned char stored[RECORDING_BLOCK_STORED_BYTES];
	} block;
};

int recorder_new(int fd, struct recorder **recorder)
{
	struct recorder *made = calloc(1, sizeof(*made));

	/* Use the fastest level, since the ring buffers keep filling while the agent compresses. */
	if (!made || deflateInit(&made->stream, Z_BEST_SPEED) != Z_OK) {
		free(made);
		return -ENOMEM;
	}
	made->fd = fd;
	*recorder = made;
	return 0;
}

void recorder_free(struct recorder *recorder)
{
	if (recorder)
		deflateEnd(&recorder->stream);
	free(recorder);
}

static void write_whole(struct recorder *recorder, const void *data, size_t bytes)
{
	for (size_t done = 0; done < bytes && !recorder->failure;) {
		ssize_t written = write(recorder->fd, (const char *)data + done, bytes - done);

		if (written > 0) {
			done += written;
			recorder->written_bytes += written;
		} else if (!written || errno != EINTR) {
			recorder->failure = written ? -errno : -EIO;
		}
	}
}

static void write_header(struct recorder *recorder)
{
	struct recording_header header = { .version = RECORDING_VERSION };

	memcpy(header.magic, RECORDING_MAGIC, sizeof(header.magic));
	header.header_crc = RECORDING_HEADER_CRC(&header);
	write_whole(recorder, &header, sizeof(header));
}

static void write_block(struct recorder *recorder, int flush)
{
	struct recording_block *head = &recorder->block.head;
	z_stream *stream = &recorder->stream;

	if (!recorder->written_bytes)
		write_header(recorder);
	if (recorder->failure)
		return;
	stream->next_in = recorder->events;
	stream->avail_in = recorder->event_bytes;
	stream->next_out = recorder->block.stored;
	stream->avail_out = sizeof(recorder->block.stored);
	if (deflate(stream, flush) < 0 || !stream->avail_out) {
		recorder->failure = -EOVERFLOW;
		return;
	}
	head->stored_bytes = sizeof(recorder->block.stored) - stream->avail_out;
	head->event_bytes = recorder->event_bytes;
	head->stream_crc = crc32(head->stream_crc, recorder->block.stored, head->stored_bytes);
	head->header_crc = RECORDING_HEADER_CRC(head);
	recorder->event_bytes = 0;
	write_whole(recorder, &recorder->block, sizeof(*head) + head->stored_bytes);
}

int recorder_flush(struct recorder *recorder)
{
	if (recorder->event_bytes)
		write_block(recorder, Z_SYNC_FLUSH);
	return recorder->failure;
}

int recorder_add(struct recorder *recorder, const struct event *event)
{
	size_t bytes = recording_padded_bytes(event->size);
	unsigned char *place;

	if (event->size < sizeof(*event) || event->size > EVENT_MAX_BYTES)
		return -EINVAL;
	if (recorder->event_bytes + bytes > sizeof(recorder->events))
		recorder_flush(recorder);
	if (recorder->failure)
		return recorder->failure;
	place = recorder->events + recorder->event_bytes;
	memcpy(place, event, event->size);
	memset(place + event->size, 0, bytes - event->size);
	recorder->event_bytes += bytes;
	return 0;
}

int recorder_finish(struct recorder *recorder)
{
	recorder_flush(recorder);
	write_block(recorder, Z_FINISH);
	return recorder->failure;
}

uint64_t recorder_written_bytes(const struct recorder *recorder)
{
	return recorder->written_bytes;
}
