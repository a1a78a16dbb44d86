/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Changed bytes would nearly always fail a checksum. So most mutations change events and record
 * them anew, and some change the compressed bytes and mend the checksums. Every input stays a file
 * that pagepilot itself can be given.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "record/recorder.h"
#include "record/recording.h"
#include "record/recording_format.h"
#include "recording_fuzz.h"

/* Longer seeds are cut: short inputs find more in a second. */
#define MAX_EVENTS 200
#define MAX_CHANGES 8
/* Past the last type in use. */
#define EVENT_TYPES (EVENT_FIRST_MEMORY + 16)

union any_event {
	struct event head;
	uint8_t bytes[EVENT_MAX_BYTES];
};

static union any_event events[MAX_EVENTS];
static size_t events_count;

static size_t below(size_t limit)
{
	return (size_t)random() % limit;
}

static void load(const uint8_t *data, size_t size)
{
	char error[RECORDING_ERROR_BYTES];
	struct recording *recording;
	const struct event *event;

	events_count = 0;
	if (recording_open(fuzz_file(data, size), &recording, error))
		return;
	while (events_count < MAX_EVENTS && recording_next(recording, &event, error) > 0)
		memcpy(&events[events_count++], event, event->size);
	recording_close(recording);
}

static size_t store(uint8_t *data, size_t max_size)
{
	int fd = memfd_create("mutant", 0);
	struct recorder *recorder;
	ssize_t size;

	if (fd < 0 || recorder_new(fd, &recorder))
		abort();
	for (size_t i = 0; i < events_count; i++)
		if (recorder_add(recorder, &events[i].head))
			abort();
	recorder_finish(recorder);
	recorder_free(recorder);
	size = pread(fd, data, max_size, 0);
	close(fd);
	return MAX(size, 0);
}

/* Zero, a power of two or the largest value, or one beside it, in a field of 32 or 64 bits. */
static void set_edge_value(union any_event *event)
{
	size_t width = below(2) ? sizeof(uint32_t) : sizeof(uint64_t);
	size_t first = offsetof(struct event, time_ns);
	uint64_t value = (below(2) ? UINT64_C(1) << below(8 * width) : 0) + below(3) - 1;

	memcpy(event->bytes + first + below((event->head.size - first) / width) * width, &value,
	       width);
}

static void change_an_event(void)
{
	union any_event *event = &events[below(events_count)];
	const union any_event *other = &events[below(events_count)];
	size_t body_bytes = event->head.size - sizeof(event->head);

	switch (below(10)) {
	case 0:
		memmove(event, other, other->head.size);
		break;
	case 1:
		if (events_count < MAX_EVENTS && other != events)
			memcpy(&events[events_count++], other, other->head.size);
		break;
	case 2:
		event->head.type = below(EVENT_TYPES);
		break;
	case 3:
		event->head.size =
			sizeof(event->head) + below(below(2) ? 256 : EVENT_PATH_BYTES * 2 - 16);
		break;
	case 4:
		/* Names without their terminators. */
		for (size_t i = below(body_bytes + 1); i < body_bytes; i++)
			if (!event->bytes[sizeof(event->head) + i])
				event->bytes[sizeof(event->head) + i] = 'x';
		break;
	case 5:
		if (body_bytes)
			LLVMFuzzerMutate(event->bytes + sizeof(event->head), body_bytes,
					 body_bytes);
		break;
	default:
		set_edge_value(event);
	}
}

static void mend_checksums(uint8_t *data, size_t size)
{
	size_t at = sizeof(struct recording_header);
	struct recording_block block;
	uint32_t crc = 0;

	for (; at + sizeof(block) <= size; at += sizeof(block) + block.stored_bytes) {
		memcpy(&block, data + at, sizeof(block));
		crc = crc32(crc, data + at + sizeof(block),
			    MIN(block.stored_bytes, size - at - sizeof(block)));
		block.stream_crc = crc;
		block.header_crc = RECORDING_HEADER_CRC(&block);
		memcpy(data + at, &block, sizeof(block));
	}
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned int seed)
{
	srandom(seed);
	load(data, size);
	if (!events_count || !below(8)) {
		size = LLVMFuzzerMutate(data, size, max_size);
		if (below(4))
			mend_checksums(data, size);
		return size;
	}
	for (size_t changes = 1 + below(MAX_CHANGES); changes; changes--)
		change_an_event();
	return store(data, max_size);
}
