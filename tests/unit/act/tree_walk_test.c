/* SPDX-License-Identifier: GPL-2.0-only */
/* A tree worker's plans for made-up directories, whose jobs are all done at once. */
#include "act/worker/tree_walk.h"

#include <stdio.h>

#include "seeded.h"

#define FILE_BYTES (16 * KIB)
/* Coprime with every count below, so that directory order is not that of names or inodes. */
#define HASH_STEP 7919

static struct tree_walk *walk;
static uint32_t folders, files; /* /t has d0, d1, ..., and each of those f0.h, f1.c, ... */
static int watches;
static uint64_t misses, most_index_bytes, most_unused_bytes;

static uint64_t scattered_ino(uint32_t number)
{
	return table_key_pair(number, 2);
}

/* Rises with the number for a stretch, with other files in between. */
static uint64_t misleading_ino(uint32_t number)
{
	return number * 31 % files;
}

static uint64_t (*ino_of)(uint32_t number);

static void name_file(char name[32], uint32_t number)
{
	snprintf(name, 32, "f%u.%c", number, number % 10 ? 'c' : 'h');
}

static void list(struct tree_dir *dir)
{
	bool top = !strcmp(dir->path, "/t");
	uint32_t count = top ? folders : files;
	struct tree_listing listing = { 0 };
	char name[32];

	assert_memory_equal(dir->path, "/t", 2);
	for (uint32_t i = 0; i < count; i++) {
		uint32_t number = (uint32_t)((uint64_t)i * HASH_STEP % count);

		if (top)
			snprintf(name, sizeof(name), "d%u", number);
		else
			name_file(name, number);
		assert_int_equal(listing_add(&listing, name, ino_of(number),
					     top ? ENTRY_DIRECTORY : ENTRY_REGULAR),
				 0);
	}
	assert_int_equal(listing_finish(&listing), 0);
	walk_note_listing(walk, dir, &listing, ++watches);
}

static void work(void)
{
	do {
		walk_plan(walk, true);
		while (walk->next_job < walk->job_count) {
			const struct tree_job *job = &walk->jobs[walk->next_job++];
			uint32_t bytes;

			if (job->kind == JOB_LIST) {
				list(job->dir);
				continue;
			}
			job->entry->flags |= ENTRY_LOOKED_UP;
			job->entry->size_bytes = FILE_BYTES;
			walk->sized_files++;
			walk->sized_bytes += FILE_BYTES;
			bytes = job->kind == JOB_READ ? walk_bytes_to_fetch(walk, job->entry) : 0;
			if (bytes)
				walk_note_fetch(walk, job->entry, bytes);
		}
	} while (walk->changed && walk->job_count);
	most_index_bytes = MAX(most_index_bytes, walk->index.bytes);
	most_unused_bytes = MAX(most_unused_bytes, walk->report.unused_bytes);
}

/* Tells the worker as the kernel would: by a miss unless it is cached, and by any watches. */
static void read_file(uint32_t folder, uint32_t number)
{
	struct tree_miss miss = { .wait_ns = NS_PER_MS, .kind = MISS_DATA, .end_byte = FILE_BYTES };
	const struct tree_dir *top = table_find(&walk->index.dirs, table_key_of("/t")), *dir;
	uint32_t place;
	char name[32];

	snprintf(miss.path, sizeof(miss.path), "/t/d%u", folder);
	if (top && top->watch)
		walk_note_use(walk, top->watch, miss.path + strlen("/t/"));
	dir = table_find(&walk->index.dirs, table_key_of(miss.path));
	name_file(name, number);
	place = dir ? listing_find(&dir->listing, name) : NO_ENTRY;
	if (place != NO_ENTRY && dir->listing.entries[place].fetched_bytes) {
		walk_note_use(walk, dir->watch, name);
	} else {
		snprintf(miss.path, sizeof(miss.path), "/t/d%u/%s", folder, name);
		walk_note_miss(walk, &miss);
		misses++;
	}
	work();
}

static int set_up(void **state UNUSED)
{
	walk = calloc(1, sizeof(*walk));
	walk->index.inotify = -1;
	ino_of = scattered_ino;
	walk->limits = (struct tree_limits){ .unused_bytes = GIB,
					     .in_flight_bytes = MIB,
					     .request_bytes = 32 * KIB,
					     .bytes_per_s = 500 * MIB };
	misses = most_index_bytes = most_unused_bytes = 0;
	return 0;
}

static int tear_down(void **state UNUSED)
{
	index_release(&walk->index);
	assert_int_equal(walk->index.bytes, 0);
	free(walk);
	return 0;
}

static void a_walk_by_number_misses_only_at_its_start(void **state UNUSED)
{
	folders = 1, files = 2000;
	for (uint32_t i = 0; i < files; i++)
		read_file(0, i);
	assert_in_range(misses, 4, 8);
	assert_string_equal(habits_order_name(&walk->habits), "by name");
	assert_int_equal(walk->report.used_bytes, walk->report.fetched_bytes);
}

static void a_wrong_guess_of_the_order_is_got_over(void **state UNUSED)
{
	folders = 1, files = 2000;
	ino_of = misleading_ino;
	for (uint32_t i = 0; i < files; i++)
		read_file(0, i);
	assert_in_range(misses, 9, 100);
}

static void a_backward_walk_is_followed_too(void **state UNUSED)
{
	folders = 1, files = 2000;
	for (uint32_t i = files; i--;)
		read_file(0, i);
	assert_in_range(misses, 4, 8);
}

static void sorted_files_in_unsorted_directories_are_followed(void **state UNUSED)
{
	folders = 200, files = 20;
	for (uint32_t i = 0; i < folders * files; i++)
		read_file(i / files * HASH_STEP % folders, i % files);
	assert_in_range(misses, 4, 100);
}

static void a_filter_by_suffix_wastes_nothing(void **state UNUSED)
{
	folders = 1, files = 5000;
	for (uint32_t i = 0; i < files; i += 10)
		read_file(0, i);
	assert_in_range(misses, 4, 10);
	assert_int_equal(walk->report.used_bytes, walk->report.fetched_bytes);
}

static void a_filter_that_cannot_be_learned_gets_next_to_nothing(void **state UNUSED)
{
	folders = 1, files = 5000;
	for (uint32_t i = 1; i < files; i += 10)
		read_file(0, i);
	assert_in_range(walk->report.fetched_bytes, 0, MIB);
}

static void a_large_tree_takes_no_more_memory_than_a_small_one(void **state UNUSED)
{
	folders = 1500, files = 100;
	for (uint32_t i = 0; i < folders * files; i++)
		read_file(i / files, i % files);
	assert_in_range(misses, 4, 300);
	assert_in_range(most_index_bytes, 1, 2 * MIB);
	assert_in_range(most_unused_bytes, 1, 33 * MIB);
}

static void read_shuffled(void)
{
	uint32_t order[3000];

	folders = 10, files = ARRAY_SIZE(order) / 10;
	for (uint32_t i = 0; i < ARRAY_SIZE(order); i++) {
		uint32_t other = (uint32_t)(table_key_pair(i, 1) % (i + 1));

		order[i] = other == i ? i : order[other];
		order[other] = i;
	}
	for (size_t i = 0; i < ARRAY_SIZE(order) && !walk->give_up; i++)
		read_file(order[i] / files, order[i] % files);
}

/* 3,000 requests take the device 190 ms, and each miss 1 ms. */
static void a_shuffled_set_is_read_once_half_its_price_has_been_waited(void **state UNUSED)
{
	read_shuffled();
	assert_in_range(misses, 80, 130);
	assert_null(walk->give_up);
}

static void a_shuffled_set_is_left_if_its_waits_are_short(void **state UNUSED)
{
	walk->limits.set_wait_ns = 3 * NS_PER_MS / 2;
	read_shuffled();
	assert_in_range(walk->report.fetched_bytes, 0, 2 * MIB);
	assert_non_null(walk->give_up);
	assert_true(walk->backs_off);
}

static void a_shuffled_set_that_does_not_fit_is_given_up(void **state UNUSED)
{
	walk->limits.unused_bytes = 32 * MIB;
	read_shuffled();
	assert_non_null(walk->give_up);
	assert_true(walk->backs_off);
	assert_in_range(walk->report.fetched_bytes, 0, 2 * MIB);
}

static void long_files_are_left_to_readahead_where_that_is_faster(void **state UNUSED)
{
	const struct tree_entry small = { .flags = ENTRY_LOOKED_UP, .size_bytes = 64 * KIB };
	const struct tree_entry large = { .flags = ENTRY_LOOKED_UP, .size_bytes = 256 * KIB };

	walk->habits.head_bytes = 8 * MIB;
	assert_int_equal(walk_bytes_to_fetch(walk, &large), 256 * KIB);
	walk->limits.stream_bytes = 128 * KIB;
	assert_int_equal(walk_bytes_to_fetch(walk, &large), 0);
	assert_int_equal(walk_bytes_to_fetch(walk, &small), 64 * KIB);
	walk->sized_files = 1;
	walk->sized_bytes = 256 * KIB;
	assert_int_equal(walk_bytes_to_fetch(walk, &(struct tree_entry){ 0 }), 256 * KIB);
	/* A walker that reads only the head of each file makes no stream. */
	walk->habits.head_bytes = 16 * KIB;
	assert_int_equal(walk_bytes_to_fetch(walk, &large), 16 * KIB);
}

static void giving_up_on_a_walker_with_an_order_asks_for_no_backoff(void **state UNUSED)
{
	folders = 1, files = 100;
	/* Every file is left to readahead, so the worker has read none, as during a survey. */
	walk->limits.stream_bytes = FILE_BYTES / 2;
	for (uint32_t i = 0; i < files; i++)
		read_file(0, i);
	assert_int_equal(walk->report.files, 0);
	walk_give_up(walk, "its directories take too much memory");
	assert_false(walk->backs_off);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_walk_by_number_misses_only_at_its_start),
		TEST(a_wrong_guess_of_the_order_is_got_over),
		TEST(a_backward_walk_is_followed_too),
		TEST(sorted_files_in_unsorted_directories_are_followed),
		TEST(a_filter_by_suffix_wastes_nothing),
		TEST(a_filter_that_cannot_be_learned_gets_next_to_nothing),
		TEST(long_files_are_left_to_readahead_where_that_is_faster),
		TEST(a_large_tree_takes_no_more_memory_than_a_small_one),
		TEST(a_shuffled_set_is_read_once_half_its_price_has_been_waited),
		TEST(a_shuffled_set_is_left_if_its_waits_are_short),
		TEST(a_shuffled_set_that_does_not_fit_is_given_up),
		TEST(giving_up_on_a_walker_with_an_order_asks_for_no_backoff),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
