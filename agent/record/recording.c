/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reading a recording. Nothing in a block is used before both of its checksums have been verified.
 */
#include "record/recording.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "record/recording_format.h"

/* Linux has pages of 4 to 256 KiB. */
#define MIN_PAGE_SHIFT 12
#define MAX_PAGE_SHIFT 18

struct recording {
	FILE *file;
	z_stream stream;
	uint64_t file_bytes; /* read so far */
	uint64_t block_at_bytes;
	uint32_t stream_crc;
	size_t event_bytes;
	size_t next_event_at;
	bool started;
	bool ended;
	bool cut;
	unsigned char stored[RECORDING_BLOCK_STORED_BYTES];
	/*
	 * The spare byte makes it possible to detect a block that inflates to more than it
	 * declares.
	 */
	unsigned char events[RECORDING_BLOCK_EVENT_BYTES + 1];
	/* Each event is copied to the very end of this buffer, so that ASan catches overruns. */
	uint64_t current[];
};

static int fail(char *error, int code, const char *text)
{
	snprintf(error, RECORDING_ERROR_BYTES, "%s", text);
	return code;
}

static int damaged(const struct recording *recording, char *error, const char *how)
{
	snprintf(error, RECORDING_ERROR_BYTES, "the recording is damaged at byte %" PRIu64 ": %s",
		 recording->block_at_bytes, how);
	return -EBADMSG;
}

/* Returns 1, 0 if the file ends first, or -errno. */
static int read_whole(struct recording *recording, void *buffer, size_t bytes, char *error)
{
	size_t got = fread(buffer, 1, bytes, recording->file);

	recording->file_bytes += got;
	if (got < bytes && ferror(recording->file))
		return fail(error, -EIO, strerror(errno));
	return got == bytes;
}

static int read_header(struct recording *recording, char *error)
{
	struct recording_header header = { 0 };
	int result = read_whole(recording, &header, sizeof(header), error);

	if (result < 0)
		return result;
	if (!recording->file_bytes)
		return fail(error, -ENODATA, "the file is empty, not a pagepilot recording");
	if (memcmp(header.magic, RECORDING_MAGIC,
		   MIN(recording->file_bytes, sizeof(header.magic))) != 0)
		return fail(error, -EMEDIUMTYPE, "not a pagepilot recording");
	if (!result)
		return fail(error, -ENODATA, "the recording was cut short inside its header");
	if (header.header_crc != RECORDING_HEADER_CRC(&header) || !header.version) {
		snprintf(error, RECORDING_ERROR_BYTES,
			 "the recording's header is damaged (it claims format version %u)",
			 header.version);
		return -EBADMSG;
	}
	if (header.version > RECORDING_VERSION) {
		snprintf(error, RECORDING_ERROR_BYTES,
			 "the recording has format version %u and this pagepilot reads up to %u; "
			 "use a newer pagepilot",
			 header.version, RECORDING_VERSION);
		return -EPROTONOSUPPORT;
	}
	return 0;
}

static int inflate_block(struct recording *recording, const struct recording_block *block,
			 char *error)
{
	z_stream *stream = &recording->stream;
	int status;

	stream->next_in = recording->stored;
	stream->avail_in = block->stored_bytes;
	stream->next_out = recording->events;
	stream->avail_out = block->event_bytes + 1;
	status = inflate(stream, Z_SYNC_FLUSH);
	if (status == Z_MEM_ERROR)
		return fail(error, -ENOMEM, strerror(ENOMEM));
	if (status != (block->event_bytes ? Z_OK : Z_STREAM_END) || stream->avail_in ||
	    stream->avail_out != 1)
		return damaged(recording, error, "a block does not decompress");
	recording->event_bytes = block->event_bytes;
	recording->next_event_at = 0;
	recording->ended = !block->event_bytes;
	if (recording->ended && getc(recording->file) != EOF) {
		recording->block_at_bytes = recording->file_bytes;
		return damaged(recording, error, "something follows its end");
	}
	return 1;
}

/* Returns as read_whole() does. */
static int read_block(struct recording *recording, char *error)
{
	struct recording_block block;
	int result;

	recording->block_at_bytes = recording->file_bytes;
	result = read_whole(recording, &block, sizeof(block), error);
	if (result <= 0)
		return result;
	if (block.header_crc != RECORDING_HEADER_CRC(&block))
		return damaged(recording, error, "a block header fails its checksum");
	if (block.stored_bytes > RECORDING_BLOCK_STORED_BYTES ||
	    block.event_bytes > RECORDING_BLOCK_EVENT_BYTES)
		return damaged(recording, error, "a block is too large");
	result = read_whole(recording, recording->stored, block.stored_bytes, error);
	if (result <= 0)
		return result;
	recording->stream_crc = crc32(recording->stream_crc, recording->stored, block.stored_bytes);
	if (block.stream_crc != recording->stream_crc)
		return damaged(recording, error, "a block fails its checksum");
	return inflate_block(recording, &block, error);
}

/* Returns 1 once an event is waiting, 0 at the end, or -errno. */
static int fill(struct recording *recording, char *error)
{
	while (recording->next_event_at == recording->event_bytes) {
		int result;

		if (recording->ended)
			return 0;
		result = read_block(recording, error);
		if (result < 0)
			return result;
		if (!result)
			recording->ended = recording->cut = true;
	}
	return 1;
}

int recording_open(const char *path, struct recording **recording,
		   char error[RECORDING_ERROR_BYTES])
{
	struct recording *opened = calloc(1, sizeof(*opened) + EVENT_MAX_BYTES);
	int result;

	if (!opened || inflateInit(&opened->stream) != Z_OK) {
		free(opened);
		return fail(error, -ENOMEM, strerror(ENOMEM));
	}
	opened->file = fopen(path, "rbe");
	if (!opened->file) {
		result = -errno;
		recording_close(opened);
		return fail(error, result, strerror(-result));
	}
	result = read_header(opened, error);
	if (!result)
		result = fill(opened, error);
	if (!result)
		result =
			fail(error, -ENODATA, "the recording was cut short before its first event");
	if (result < 0) {
		recording_close(opened);
		return result;
	}
	*recording = opened;
	return 0;
}

void recording_close(struct recording *recording)
{
	if (!recording)
		return;
	if (recording->file)
		fclose(recording->file);
	inflateEnd(&recording->stream);
	free(recording);
}

static bool is_sound_start(const struct event *event)
{
	const struct start_event *start = EVENT_AS(struct start_event, event);

	return event->type == EVENT_START && start && start->page_shift >= MIN_PAGE_SHIFT &&
	       start->page_shift <= MAX_PAGE_SHIFT;
}

int recording_next(struct recording *recording, const struct event **event,
		   char error[RECORDING_ERROR_BYTES])
{
	int result = fill(recording, error);
	const unsigned char *stored = recording->events + recording->next_event_at;
	size_t left_bytes = recording->event_bytes - recording->next_event_at, bytes;
	struct event head = { 0 }, *current;

	if (result <= 0)
		return result;
	memcpy(&head, stored, MIN(left_bytes, sizeof(head)));
	bytes = recording_padded_bytes(head.size);
	if (head.size < sizeof(head) || bytes > MIN(left_bytes, EVENT_MAX_BYTES))
		return damaged(recording, error, "an event has an impossible size");
	current = memcpy((char *)recording->current + EVENT_MAX_BYTES - bytes, stored, bytes);
	if (recording->started ? head.type == EVENT_START : !is_sound_start(current))
		return damaged(recording, error, "its start event is invalid or out of place");
	recording->started = true;
	recording->next_event_at += bytes;
	*event = current;
	return 1;
}

bool recording_was_cut(const struct recording *recording)
{
	return recording->cut;
}
