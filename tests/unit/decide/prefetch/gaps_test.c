/* SPDX-License-Identifier: GPL-2.0-only */
/* When a strided reader's gaps are read too, on disks that take a fixed time for an element. */
#include "decide/prefetch/gaps.h"

#include "seeded.h"

#define ISSUED_AHEAD 32

struct disk {
	uint64_t skipping_us;
	uint64_t reading_us;
};

/* What was ordered before a change of mind still takes the old time. */
static void read_elements(struct gaps *gaps, struct gaps_reader *reader, struct disk disk,
			  int64_t count)
{
	bool filled[ISSUED_AHEAD] = { 0 };

	for (int64_t end = reader->passed + count; reader->passed < end;) {
		bool *next = &filled[++reader->passed % ISSUED_AHEAD];

		reader->now_ns += (*next ? disk.reading_us : disk.skipping_us) * NS_PER_US;
		reader->issued = reader->passed + ISSUED_AHEAD - 1;
		gaps_review(gaps, reader);
		*next = gaps_are_read(gaps);
	}
}

static enum gaps_state outcome(struct gaps_reader reader, struct disk disk)
{
	struct gaps gaps = { 0 };

	read_elements(&gaps, &reader, disk, 5000);
	return gaps.state;
}

static const struct gaps_reader waiting = { .stride_bytes = 64 * KIB, .streams = 1, .waits = true };

static void gaps_are_read_where_that_is_much_faster_than_seeking(void **state UNUSED)
{
	assert_int_equal(outcome(waiting, (struct disk){ 8000, 400 }), GAPS_READ);
	assert_int_equal(outcome(waiting, (struct disk){ 8000, 6000 }), GAPS_REFUSED);
}

static void they_are_not_tried_for_a_fast_disk_a_slow_reader_or_a_long_stride(void **state UNUSED)
{
	struct gaps_reader paced = waiting, far = waiting, one_of_many = waiting;

	paced.waits = false;
	far.stride_bytes = MIB;
	one_of_many.streams = 32;
	assert_int_equal(outcome(waiting, (struct disk){ 330, 100 }), GAPS_SKIPPED);
	assert_int_equal(outcome(paced, (struct disk){ 8000, 400 }), GAPS_SKIPPED);
	assert_int_equal(outcome(far, (struct disk){ 8000, 400 }), GAPS_SKIPPED);
	assert_int_equal(outcome(one_of_many, (struct disk){ 8000, 400 }), GAPS_SKIPPED);
}

static void one_stall_starts_no_trial(void **state UNUSED)
{
	struct gaps_reader reader = waiting;
	struct gaps gaps = { 0 };

	read_elements(&gaps, &reader, (struct disk){ 60, 10 }, 100);
	reader.now_ns += NS_PER_S;
	read_elements(&gaps, &reader, (struct disk){ 60, 10 }, 1);
	assert_int_equal(gaps.state, GAPS_SKIPPED);
	read_elements(&gaps, &reader, (struct disk){ 60, 10 }, 5000);
	assert_int_equal(gaps.state, GAPS_SKIPPED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(gaps_are_read_where_that_is_much_faster_than_seeking),
		cmocka_unit_test(they_are_not_tried_for_a_fast_disk_a_slow_reader_or_a_long_stride),
		cmocka_unit_test(one_stall_starts_no_trial),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
