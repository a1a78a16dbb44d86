/* SPDX-License-Identifier: GPL-2.0-only */
/* Which pods and containers get one another's lists. */
#include "history/workload.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "history/catalog.h"
#include "history/format.h"
#include "seeded.h"
#include "util/text.h"

#define LONG_NAME "a-release-with-a-very-long-name-and-its-long-service"
#define POD_CGROUP "/kubepods/pod0123"

struct pair {
	const char *a;
	const char *b;
	enum workload_relation relation;
};

static void check_pairs(const struct pair *pairs, size_t count, bool pods)
{
	for (size_t i = 0; i < count; i++) {
		struct container_names a = { 0 }, b = { 0 };

		text_copy(pods ? a.pod : a.container, sizeof(a.container), pairs[i].a);
		text_copy(pods ? b.pod : b.container, sizeof(b.container), pairs[i].b);
		if (workload_compare(&a, &b) != pairs[i].relation ||
		    workload_compare(&b, &a) != pairs[i].relation)
			fail_msg("%s and %s", pairs[i].a, pairs[i].b);
	}
}

static void a_controllers_next_pod_is_the_same_workload(void **state UNUSED)
{
	static const struct pair pairs[] = {
		{ "web-7d4b9c6f5-x2k9p", "web-5f8d67b9c4-qq7zt", WORKLOAD_SAME },
		{ "fluent-bit-x2k9p", "fluent-bit-8mzlw", WORKLOAD_SAME },
		{ "backup-29345678-x2k9p", "backup-29347110-8mzlw", WORKLOAD_SAME },
		{ "train-29345678-3-x2k9p", "train-29347110-3-8mzlw", WORKLOAD_SAME },
		{ "db-0", "db-0", WORKLOAD_SAME },
		{ LONG_NAME "-7d4b9x2k9p", LONG_NAME "-5f8d6qq7zt", WORKLOAD_SAME },
		{ LONG_NAME "-servex2k9p", LONG_NAME "-serveqq7zt", WORKLOAD_SAME },
		{ "db-0", "db-1", WORKLOAD_UNRELATED },
		{ "train-3-x2k9p", "train-4-8mzlw", WORKLOAD_UNRELATED },
		{ "web-7d4b9c6f5-x2k9p", "web-api-7d4b9c6f5-x2k9p", WORKLOAD_UNRELATED },
		{ "web-7d4b9c6f5-x2k9p", "web-x2k9p", WORKLOAD_UNRELATED },
		{ "shop-db-x2k9p", "shop-cdc-x2k9p", WORKLOAD_UNRELATED },
		{ "shop-redis", "shop-nginx", WORKLOAD_UNRELATED },
		{ "x2k9p", "-x2k9p", WORKLOAD_UNRELATED },
	};

	check_pairs(pairs, ARRAY_SIZE(pairs), true);
}

static void a_container_made_again_is_the_same_workload(void **state UNUSED)
{
	static const struct pair pairs[] = {
		{ "shop-db-1", "shop-db-1", WORKLOAD_SAME },
		{ "shop-web-run-5f1c0a9be3d2", "shop-web-run-0b7e44c1a9f0", WORKLOAD_SAME },
		{ "web.1.qx3v8k2m9z7w1n5r4t6y0uabc", "web.1.m4n8b2v6c0x9z3l7k1j5hgfds",
		  WORKLOAD_SAME },
		{ "eager_turing", "sad_hopper3", WORKLOAD_UNKNOWN },
		{ "shop-db-1", "shop-db-2", WORKLOAD_UNRELATED },
		{ "shop-elasticsearch7", "shop-elasticsearch8", WORKLOAD_UNRELATED },
		{ "db", "eager_turing", WORKLOAD_UNRELATED },
	};

	check_pairs(pairs, ARRAY_SIZE(pairs), false);
}

/* Adds a list as it would come back from the store. */
static void put(struct catalog *catalog, uint64_t id, enum entry_kind kind, const char *cgroup,
		struct container_names names)
{
	char program[] = "/bin/a", path[64];
	const struct history_entry entry = {
		.id = id,
		.kind = kind,
		.name = program,
		.useful_s = id,
		.list = { .cgroup = path, .names = names, .page_shift = 12 }
	};
	struct history_entry *stored;
	uint8_t bytes[1024];

	text_copy(path, sizeof(path), cgroup);
	format_encode(&entry, bytes);
	assert_int_equal(format_decode(bytes, format_size(&entry), &stored), 0);
	assert_string_equal(stored->list.cgroup, cgroup);
	assert_memory_equal(&stored->list.names, &names, sizeof(names));
	assert_int_equal(catalog_put(catalog, stored, false), 0);
}

static uint64_t match(const struct catalog *catalog, bool no_arguments,
		      struct container_names names)
{
	char program[] = "/bin/a", cgroup[] = "/new";
	const struct catalog_item *item =
		catalog_match(catalog, &(struct program_key){ .program = program,
							      .cgroup = cgroup,
							      .names = names,
							      .page_shift = 12,
							      .no_arguments = no_arguments });

	return item ? item->node.key : 0;
}

#define NAMES(...) ((struct container_names){ __VA_ARGS__ })

static void a_list_stays_within_its_namespace_workload_and_container(void **state UNUSED)
{
	struct catalog catalog = { 0 };

	put(&catalog, 1, ENTRY_HOT_SET, POD_CGROUP, NAMES("shop", "web-x2k9p", "app"));
	put(&catalog, 2, ENTRY_HOT_SET, POD_CGROUP, NAMES("shop", "web-x2k9p", "side/car\n"));
	put(&catalog, 3, ENTRY_HOT_SET, POD_CGROUP, NAMES("test", "web-x2k9p", "app"));
	assert_int_equal(match(&catalog, false, NAMES("shop", "web-8mzlw", "app")), 1);
	assert_int_equal(match(&catalog, true, NAMES("shop", "web-8mzlw", "app")), 1);
	assert_int_equal(match(&catalog, false, NAMES("shop", "web-8mzlw", "")), 2);
	assert_int_equal(match(&catalog, false, NAMES("other", "web-8mzlw", "app")), 0);
	assert_int_equal(match(&catalog, false, NAMES("", "", "app")), 0);
	assert_int_equal(match(&catalog, false, NAMES("", "", "")), 0);

	put(&catalog, 4, ENTRY_HOT_SET, "/a.service", NAMES("", "", ""));
	assert_int_equal(match(&catalog, false, NAMES("other", "web-8mzlw", "app")), 0);
	put(&catalog, 5, ENTRY_HOT_SET, POD_CGROUP, NAMES("", "", ""));
	assert_int_equal(match(&catalog, false, NAMES("other", "web-8mzlw", "app")), 5);
	assert_int_equal(match(&catalog, false, NAMES("shop", "web-8mzlw", "app")), 1);
	catalog_release(&catalog);
}

static void many_workloads_of_one_program_each_keep_their_start(void **state UNUSED)
{
	struct catalog catalog = { 0 };

	for (unsigned int id = 1; id <= 40; id++) {
		struct container_names names = { "shop", "", "app" };

		snprintf(names.pod, sizeof(names.pod), "job%u-x2k9p", id);
		put(&catalog, id, ENTRY_START, POD_CGROUP, names);
	}
	assert_int_equal(match(&catalog, false, NAMES("shop", "job1-8mzlw", "app")), 1);
	catalog_release(&catalog);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_controllers_next_pod_is_the_same_workload),
		cmocka_unit_test(a_container_made_again_is_the_same_workload),
		cmocka_unit_test(a_list_stays_within_its_namespace_workload_and_container),
		cmocka_unit_test(many_workloads_of_one_program_each_keep_their_start),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
