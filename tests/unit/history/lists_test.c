/* SPDX-License-Identifier: GPL-2.0-only */
/* Page sets, the order of a replay, the file format and the catalog's bounds. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "history/catalog.h"
#include "history/format.h"
#include "history/plan.h"
#include "history/store.h"
#include "seeded.h"

#define PAGE_BYTES (4 * KIB)

static struct history_entry *new_list(uint64_t id, uint32_t uid, size_t files)
{
	struct history_entry *entry = malloc(sizeof(*entry));

	assert_non_null(entry);
	*entry = (struct history_entry){ .id = id,
					 .kind = ENTRY_START,
					 .name = strdup("/bin/a"),
					 .useful_s = id,
					 .list = { .cgroup = strdup("/"),
						   .uid = uid,
						   .script = (uint16_t)id,
						   .page_shift = 12,
						   .count = files,
						   .files = calloc(files,
								   sizeof(struct listed_file)) } };
	for (size_t i = 0; i < files; i++)
		entry->list.files[i].path = strdup("/file");
	return entry;
}

static void add(struct history_entry *entry, size_t file, struct page_group group)
{
	assert_int_equal(page_set_append(&entry->list.files[file].pages, &group), 0);
}

static void merging_keeps_the_higher_heat_and_aging_lowers_it(void **state UNUSED)
{
	/* Page 4a + b has the heat a in one set and b in the other. */
	const struct page_group rows = { 7, 0, { 0xf0f0, 0xff00 } };
	struct page_group columns = { 7, 0, { 0xaaaa, 0xcccc } };
	struct page_set set = { 0 };

	page_set_append(&set, &rows);
	assert_int_equal(page_set_merge(&set, &(struct page_set){ &columns, 1, 1 }), 0);
	for (int age = 0; age < HEAT_MAX; age++) {
		for (int page = 0; page < 16; page++)
			for (int heat = 1; heat <= HEAT_MAX; heat++)
				assert_int_equal(
					page_group_from(set.groups, (unsigned int)heat) >> page & 1,
					MAX(page / 4, page % 4) - age >= heat);
		page_set_age(&set, 1, false);
	}
	assert_int_equal(set.count, 0);
	page_set_release(&set);
}

/* @expected has the file, the first page and the number of pages of each range. */
static void assert_plan(const struct history_entry *entry, uint64_t room_pages, uint64_t gap_pages,
			const uint64_t (*expected)[3], size_t count)
{
	const struct plan_limits limits = { room_pages * PAGE_BYTES, gap_pages * PAGE_BYTES, MIB,
					    false };
	struct plan plan;

	assert_int_equal(plan_make(&entry->list, &limits, &plan), 0);
	assert_int_equal(plan.count, count);
	for (size_t i = 0; i < count; i++) {
		assert_int_equal(plan.ranges[i].file, expected[i][0]);
		assert_int_equal(plan.ranges[i].offset_bytes, expected[i][1] * PAGE_BYTES);
		assert_int_equal(plan.ranges[i].bytes, expected[i][2] * PAGE_BYTES);
	}
	plan_release(&plan);
}

static void the_start_comes_first_then_the_hottest_while_there_is_room(void **state UNUSED)
{
	static const uint64_t order[][3] = {
		{ 1, 0, 2 }, { 0, 128, 4 }, { 0, 64, 4 }, { 0, 0, 4 }
	};
	static const uint64_t cut[][3] = { { 1, 0, 2 }, { 0, 128, 4 }, { 0, 64, 1 } };
	struct history_entry *entry = new_list(1, 0, 2);

	entry->list.files[0].flags = LISTED_MUTABLE;
	add(entry, 0, (struct page_group){ 0, 0xf, { 0xf, 0 } });
	add(entry, 0, (struct page_group){ 1, 0, { 0, 0xf } });
	add(entry, 0, (struct page_group){ 2, 0, { 0xf, 0xf } });
	add(entry, 1, (struct page_group){ 0, 0x3, { 0, 0 } });
	assert_plan(entry, 14, 0, order, 4);
	assert_plan(entry, 7, 0, cut, 3);
	entry_free(entry);
}

static void gaps_and_cooler_neighbours_are_read_along_only_with_room_to_spare(void **state UNUSED)
{
	struct history_entry *entry = new_list(1, 0, 1);

	/* Pages 0, 2 and 5 are hot, and page 1 is not. */
	add(entry, 0, (struct page_group){ 0, 0, { 0x27, 0x25 } });
	assert_plan(entry, 100, 2, (const uint64_t[][3]){ { 0, 0, 6 } }, 1);
	assert_plan(entry, 4, 2, (const uint64_t[][3]){ { 0, 0, 3 }, { 0, 5, 1 } }, 2);
	assert_plan(entry, 3, 2, (const uint64_t[][3]){ { 0, 0, 1 }, { 0, 2, 1 }, { 0, 5, 1 } }, 3);
	entry_free(entry);
}

static void any_cut_or_flipped_bit_is_refused(void **state UNUSED)
{
	struct history_entry *entry = new_list(9, 33, 2), *read = NULL;
	uint8_t bytes[512];
	size_t size;

	add(entry, 1, (struct page_group){ 5, 1, { 2, 4 } });
	size = format_size(entry);
	format_encode(entry, bytes);
	for (size_t i = 0; i < size; i++) {
		assert_int_equal(format_decode(bytes, i, &read), -EBADMSG);
		bytes[i] ^= 1;
		assert_int_not_equal(format_decode(bytes, size, &read), 0);
		bytes[i] ^= 1;
	}
	assert_null(read);
	assert_int_equal(format_decode(bytes, size, &read), 0);
	assert_int_equal(read->list.uid, 33);
	assert_memory_equal(read->list.files[1].pages.groups, entry->list.files[1].pages.groups,
			    sizeof(struct page_group));
	entry_free(read);
	entry_free(entry);
}

static int put_sized(struct catalog *catalog, uint64_t id, uint32_t uid, uint64_t mib)
{
	struct history_entry *entry = new_list(id, uid, 1);

	for (uint64_t group = 0; group < mib * MIB / FORMAT_GROUP_BYTES; group++)
		add(entry, 0, (struct page_group){ .group = group, .start = 1 });
	return catalog_put(catalog, entry, false);
}

static void the_least_recently_useful_goes_and_one_user_cannot_empty_the_store(void **state UNUSED)
{
	struct catalog catalog = { 0 };
	uint64_t id;

	put_sized(&catalog, 2, 0, 10);
	put_sized(&catalog, 1, 0, 10);
	for (id = 10; id < 16; id++)
		put_sized(&catalog, id, 1000, 10);
	assert_int_equal(table_count(&catalog.items), 5);
	assert_non_null(catalog_find(&catalog, 1));
	assert_true(catalog_next_change(&catalog, &id));
	assert_int_equal(id, 10);

	put_sized(&catalog, 20, 0, 20);
	assert_null(catalog_find(&catalog, 1));
	assert_non_null(catalog_find(&catalog, 2));
	assert_true(catalog.bytes <= STORE_BYTES_MAX);
	assert_int_equal(put_sized(&catalog, 21, 0, 25), -EFBIG);
	catalog_release(&catalog);
}

/* How many of one program's hot sets are kept, out of 40 in cgroups that start with @prefix. */
static size_t hot_sets_kept(const char *prefix)
{
	struct catalog catalog = { 0 };
	size_t count;

	for (unsigned int id = 1; id <= 40; id++) {
		struct history_entry *entry = new_list(id, 1000, 1);

		entry->kind = ENTRY_HOT_SET;
		entry->list.script = 0;
		free(entry->list.cgroup);
		assert_true(asprintf(&entry->list.cgroup, "%s%u.scope", prefix, id) > 0);
		assert_int_equal(catalog_put(&catalog, entry, false), 0);
	}
	count = table_count(&catalog.items);
	catalog_release(&catalog);
	return count;
}

static void hot_sets_of_login_sessions_do_not_pile_up(void **state UNUSED)
{
	assert_int_equal(hot_sets_kept("/user.slice/user-1000.slice/session-"), 16);
	assert_int_equal(hot_sets_kept("/system.slice/worker-"), 40);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(merging_keeps_the_higher_heat_and_aging_lowers_it),
		cmocka_unit_test(the_start_comes_first_then_the_hottest_while_there_is_room),
		cmocka_unit_test(gaps_and_cooler_neighbours_are_read_along_only_with_room_to_spare),
		cmocka_unit_test(any_cut_or_flipped_bit_is_refused),
		cmocka_unit_test(
			the_least_recently_useful_goes_and_one_user_cannot_empty_the_store),
		cmocka_unit_test(hot_sets_of_login_sessions_do_not_pile_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
