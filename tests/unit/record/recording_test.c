/* SPDX-License-Identifier: GPL-2.0-only */
#include "record/recording.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "record/recorder.h"
#include "record/recording_format.h"
#include "seeded.h"

/* A type that no release has given a meaning. */
#define EVENT_UNKNOWN 999
#define EVENTS_PER_FLUSH 5

union any_event {
	struct event head;
	unsigned char bytes[EVENT_MAX_BYTES];
};

struct playback {
	int result;
	size_t events; /* after the start event */
	bool cut;
	char error[RECORDING_ERROR_BYTES];
};

static const struct start_event start = { .head = { EVENT_START, sizeof(start) },
					  .page_shift = 12 };
static size_t max_event_bytes;
static int fd = -1;

/* The same incompressible event for the same number. */
static const struct event *numbered_event(size_t number)
{
	static union any_event event;
	struct seeded seeded = SEEDED(number);

	event.head = (struct event){ .type = EVENT_UNKNOWN, .time_ns = number };
	event.head.size = seeded_between(&seeded, sizeof(event.head), max_event_bytes);
	for (size_t i = sizeof(event.head); i < event.head.size; i++)
		event.bytes[i] = nrand48(seeded.state) >> 8;
	return &event.head;
}

static struct recorder *begin(void)
{
	struct recorder *recorder;

	if (fd >= 0)
		close(fd);
	fd = memfd_create("recording", 0);
	assert_int_equal(recorder_new(fd, &recorder), 0);
	return recorder;
}

static off_t finish(struct recorder *recorder)
{
	assert_int_equal(recorder_finish(recorder), 0);
	assert_int_equal(recorder_written_bytes(recorder), lseek(fd, 0, SEEK_END));
	recorder_free(recorder);
	return lseek(fd, 0, SEEK_END);
}

/* With flushed_at, flushes now and then and notes the file's length each time. */
static off_t record(size_t events, size_t max_bytes, off_t *flushed_at)
{
	struct recorder *recorder = begin();

	max_event_bytes = max_bytes;
	assert_int_equal(recorder_add(recorder, &start.head), 0);
	for (size_t i = 0; i < events; i++) {
		assert_int_equal(recorder_add(recorder, numbered_event(i)), 0);
		if (flushed_at && (i + 1) % EVENTS_PER_FLUSH == 0) {
			assert_int_equal(recorder_flush(recorder), 0);
			*flushed_at++ = lseek(fd, 0, SEEK_END);
		}
	}
	return finish(recorder);
}

/* Fails the test if any event differs from the one that was recorded. */
static struct playback play(void)
{
	struct playback playback = { 0 };
	struct recording *recording;
	const struct event *event;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	playback.result = recording_open(path, &recording, playback.error);
	if (playback.result)
		return playback;
	while ((playback.result = recording_next(recording, &event, playback.error)) > 0)
		assert_memory_equal(event,
				    event->type == EVENT_START ? &start.head :
								 numbered_event(playback.events++),
				    event->size);
	playback.cut = recording_was_cut(recording);
	recording_close(recording);
	return playback;
}

static void assert_refused(int result, const char *words)
{
	struct playback playback = play();

	assert_int_equal(playback.result, result);
	assert_non_null(strstr(playback.error, words));
}

static void overwrite(off_t offset, const void *data, size_t bytes)
{
	assert_int_equal(pwrite(fd, data, bytes, offset), bytes);
}

static void events_of_any_size_come_back_unchanged(UNUSED void **state)
{
	struct playback playback;

	record(300, EVENT_MAX_BYTES, NULL);
	playback = play();
	assert_int_equal(playback.result, 0);
	assert_int_equal(playback.events, 300);
	assert_false(playback.cut);
}

static void a_cut_at_any_byte_keeps_every_block_before_it(UNUSED void **state)
{
	off_t flushed_at[4];
	size_t blocks = ARRAY_SIZE(flushed_at);

	for (off_t bytes = record(blocks * EVENTS_PER_FLUSH, 40, flushed_at) - 1; bytes; bytes--) {
		struct playback playback;

		assert_int_equal(ftruncate(fd, bytes), 0);
		if (blocks && bytes < flushed_at[blocks - 1])
			blocks--;
		playback = play();
		assert_int_equal(playback.result, blocks ? 0 : -ENODATA);
		assert_int_equal(playback.events, blocks * EVENTS_PER_FLUSH);
		assert_true(playback.cut || strstr(playback.error, "cut short"));
	}
}

static void a_flipped_bit_anywhere_is_an_error_and_no_wrong_event(UNUSED void **state)
{
	off_t flushed_at[4], bytes = record(4 * EVENTS_PER_FLUSH, 40, flushed_at);

	for (off_t at = 0; at < bytes; at++) {
		unsigned char byte, flipped;

		assert_int_equal(pread(fd, &byte, 1, at), 1);
		flipped = byte ^ 1 << at % 8;
		overwrite(at, &flipped, 1);
		if (at < (off_t)strlen(RECORDING_MAGIC))
			assert_refused(-EMEDIUMTYPE, "not a pagepilot recording");
		else
			assert_refused(-EBADMSG, "damaged");
		overwrite(at, &byte, 1);
	}
}

static void a_missing_block_is_damage(UNUSED void **state)
{
	off_t flushed_at[4], bytes = record(4 * EVENTS_PER_FLUSH, 40, flushed_at);
	char rest[1024];

	assert_int_equal(pread(fd, rest, sizeof(rest), flushed_at[1]), bytes - flushed_at[1]);
	overwrite(flushed_at[0], rest, bytes - flushed_at[1]);
	assert_refused(-EBADMSG, "a block fails its checksum");
}

static void bytes_after_the_end_are_damage(UNUSED void **state)
{
	overwrite(record(3, 40, NULL), "x", 1);
	assert_refused(-EBADMSG, "follows its end");
}

static void a_block_may_not_declare_more_than_the_reader_holds(UNUSED void **state)
{
	struct recording_block block = { .stored_bytes = RECORDING_BLOCK_STORED_BYTES + 1 };

	record(300, EVENT_MAX_BYTES, NULL);
	block.header_crc = RECORDING_HEADER_CRC(&block);
	overwrite(sizeof(struct recording_header), &block, sizeof(block));
	assert_refused(-EBADMSG, "too large");
}

static void a_newer_version_is_named(UNUSED void **state)
{
	struct recording_header header = { RECORDING_MAGIC, RECORDING_VERSION + 1, 0 };

	record(3, 40, NULL);
	header.header_crc = RECORDING_HEADER_CRC(&header);
	overwrite(0, &header, sizeof(header));
	assert_refused(-EPROTONOSUPPORT, "version 2");
}

static void a_recording_needs_exactly_one_sound_start_event(UNUSED void **state)
{
	struct start_event huge_pages = { .head = start.head, .page_shift = 64 };
	struct event stub = { EVENT_START, sizeof(stub), 0, 0 };
	struct event tick = { EVENT_TICK, sizeof(tick), 0, 0 };
	const struct event *pairs[][2] = { { &huge_pages.head, &tick },
					   { &stub, &tick },
					   { &tick, &start.head },
					   { &start.head, &start.head } };

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		struct recorder *recorder = begin();

		assert_int_equal(recorder_add(recorder, pairs[i][0]), 0);
		assert_int_equal(recorder_add(recorder, pairs[i][1]), 0);
		finish(recorder);
		assert_refused(-EBADMSG, "start event");
	}
}

static void a_failed_write_fails_every_later_call(UNUSED void **state)
{
	int full = open("/dev/full", O_WRONLY);
	struct recorder *recorder;

	assert_int_equal(recorder_new(full, &recorder), 0);
	assert_int_equal(recorder_add(recorder, &start.head), 0);
	assert_int_equal(recorder_flush(recorder), -ENOSPC);
	assert_int_equal(recorder_add(recorder, &start.head), -ENOSPC);
	assert_int_equal(recorder_finish(recorder), -ENOSPC);
	recorder_free(recorder);
	close(full);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(events_of_any_size_come_back_unchanged),
		cmocka_unit_test(a_cut_at_any_byte_keeps_every_block_before_it),
		cmocka_unit_test(a_flipped_bit_anywhere_is_an_error_and_no_wrong_event),
		cmocka_unit_test(a_missing_block_is_damage),
		cmocka_unit_test(bytes_after_the_end_are_damage),
		cmocka_unit_test(a_block_may_not_declare_more_than_the_reader_holds),
		cmocka_unit_test(a_newer_version_is_named),
		cmocka_unit_test(a_recording_needs_exactly_one_sound_start_event),
		cmocka_unit_test(a_failed_write_fails_every_later_call),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
