/* SPDX-License-Identifier: GPL-2.0-only */
/* The [file] and [pod] sections: what they match, and how they rank against the others. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "policy/path_filter.h"
#include "policy/rules.h"

#include <cmocka.h>

static char error[POLICY_ERROR_BYTES];

/* Every [device] is bound to the bdi "a". Returns NULL if @text is refused. */
static struct policy *parse(const char *text)
{
	static const char bdi[1][EVENT_BDI_BYTES] = { "a" };
	struct policy *policy = policy_new();

	*error = '\0';
	if (policy_parse(policy, "f", text, strlen(text), error) ||
	    policy_validate(policy, error)) {
		policy_free(policy);
		return NULL;
	}
	for (size_t i = 0; policy_device_path(policy, i); i++)
		policy_bind_device(policy, i, bdi, 1);
	return policy;
}

/* Also checks that a worker's filter agrees with the lookup. */
static struct policy_values look_up(const char *text, struct policy_subject subject)
{
	struct policy *policy = parse(text);
	const char *file = subject.file;
	struct policy_values values;

	assert_string_equal(error, "");
	policy_lookup(policy, &subject, &values);
	if (file && *file == '/') {
		struct path_filter *filter;

		subject.file = NULL;
		filter = path_filter_new(policy, &subject, KEY_PREFETCH_TREES);
		assert_int_equal(path_filter_allows(filter, file, subject.is_directory),
				 values.prefetch_trees);
		free(filter);
	}
	policy_free(policy);
	return values;
}

#define LOOK_UP(text, ...) look_up(text, (struct policy_subject){ __VA_ARGS__ })

static void a_glob_matches_whole_names_and_covers_what_is_below(void **state UNUSED)
{
	/* A path that ends in a slash is a directory. */
	static const struct {
		const char *glob, *path;
		bool covers;
	} cases[] = {
		{ "/v/*", "/v/a", true },
		{ "/v/*", "/v/a/b/.c", true },
		{ "/v/*", "/v/", true },
		{ "/v/*", "/v", false },
		{ "/v/*", "/vault/a", false },
		{ "/v/*", "/", false },
		{ "/v", "/v/a/b", true },
		{ "//v/", "/v", true },
		{ "/v", "/va", false },
		{ "/v", "/a/v", false },
		{ "/v/*.db", "/v/a.db", true },
		{ "/v/*.db", "/v/a/b.db", false },
		{ "/v/*.db", "/v/", false },
		{ "/v/**/*.db", "/v/a.db", true },
		{ "/v/**/*.db", "/v/a/b/c.db", true },
		{ "/v/**", "/v/", true },
		{ "*.db", "/a/b/c.db", true },
		{ "*.db", "/a/c.db-wal", false },
		{ ".git", "/a/.git/b", true },
		{ "**/a/b", "/a/a/b", true },
		{ "/h/*/.ssh", "/h/u/.ssh/k", true },
		{ "/h/*/*", "/h/u", false },
		{ "/v/[a-c]?", "/v/bx", true },
		{ "/v/[[]a]", "/v/[a]", true },
		{ "/a b/\\n", "/a b/\\n", true },
		{ "/", "/a", true },
		{ "*", "/a", true },
		{ "/V", "/v", false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *path = cases[i].path;
		char text[128];

		snprintf(text, sizeof(text), "[file %s]\nprefetch=off", cases[i].glob);
		if (LOOK_UP(text, .file = path, .is_directory = path[strlen(path) - 1] == '/')
			    .prefetch == cases[i].covers)
			fail_msg("%s and %s", cases[i].glob, path);
	}
}

static void the_deepest_match_wins_and_then_the_later_line(void **state UNUSED)
{
	static const char text[] =
		"[file *.key]\nprefetch=off\n[file /v/pub]\nprefetch=auto\n"
		"[file /v/*]\nprefetch=off\n[file /v]\nprefetch=auto\n"
		"[file /v/pub/a.*]\nprefetch=auto\n[file /v/pub/t]\nprefetch_trees=off";

	assert_false(LOOK_UP(text, .file = "/v/a").prefetch);
	assert_true(LOOK_UP(text, .file = "/v/pub/b").prefetch_trees);
	assert_false(LOOK_UP(text, .file = "/v/pub/b.key").prefetch);
	assert_true(LOOK_UP(text, .file = "/v/pub/a.key").prefetch);
	assert_false(LOOK_UP(text, .file = "/v/pub/t/a").prefetch_trees);
	assert_true(LOOK_UP(text, .file = "/v/pub/t/a").prefetch_history);
}

static void a_file_overrides_all_but_what_its_device_or_its_reader_forbids(void **state UNUSED)
{
	static const char text[] = "[file /f]\nreadahead=4M\nprefetch=auto\nwrite_behind=append\n"
				   "[default]\nprefetch=off\n[cgroup /sized]\nreadahead=1M\n"
				   "[cgroup /kept]\nreadahead=keep\nprefetch=off\n"
				   "[pod n/p]\nprefetch_trees=off\n"
				   "[device /a]\nreadahead_max=2M\nwrite_behind=off";

	assert_int_equal(LOOK_UP(text, .file = "/f", .cgroup = "/sized").readahead_bytes, 4 * MIB);
	assert_true(LOOK_UP(text, .file = "/f").prefetch_trees);
	assert_false(LOOK_UP(text, .file = "/g").prefetch_trees);
	assert_true(LOOK_UP(text, .any_file = true).prefetch_trees);
	assert_int_equal(LOOK_UP(text, .file = "/f", .cgroup = "/kept").readahead, TUNING_KEEP);
	assert_false(LOOK_UP(text, .file = "/f", .cgroup = "/kept").prefetch);
	assert_false(LOOK_UP(text, .any_file = true, .cgroup = "/kept").prefetch);
	assert_false(LOOK_UP(text, .file = "/f", .pod_namespace = "n", .pod = "p").prefetch_trees);
	assert_int_equal(LOOK_UP(text, .file = "/f").write_behind, WRITE_BEHIND_APPEND);
	assert_int_equal(LOOK_UP(text, .file = "/f", .bdi = "a").write_behind, WRITE_BEHIND_OFF);
	assert_int_equal(LOOK_UP(text, .file = "/f", .bdi = "a").readahead_bytes, 2 * MIB);
}

static void a_pod_overrides_its_cgroup_and_the_more_specific_glob_wins(void **state UNUSED)
{
	static const char text[] = "[pod shop/db-0]\nreadahead=1M\n[pod shop/db-*]\nreadahead=2M\n"
				   "[pod shop/*]\nreadahead=3M\n[pod */web]\nreadahead=4M\n"
				   "[cgroup /k/deep/er]\nreadahead=keep";
	static const struct {
		const char *pod_namespace, *pod;
		uint64_t mib;
	} cases[] = { { "shop", "db-0", 1 }, { "shop", "db-1", 2 },  { "shop", "x", 3 },
		      { "shop", "web", 4 },  { "shop2", "db-0", 0 }, { NULL, NULL, 0 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(LOOK_UP(text, .cgroup = "/k/deep/er", .pod = cases[i].pod,
					 .pod_namespace = cases[i].pod_namespace)
					 .readahead_bytes,
				 cases[i].mib * MIB);
}

static void what_is_not_known_gets_the_strictest_values(void **state UNUSED)
{
	static const char text[] =
		"[default]\nwrite_behind=append\n"
		"[file /a]\nprefetch_scattered=off\n[file /b]\nreadahead_max=1M\n"
		"[pod a/*]\nswap_readahead=keep\n[pod b/*]\nwrite_behind=off";
	struct policy_values cut = LOOK_UP(text, .file = ".../c");
	struct policy_subject subject = { .cgroup = "/kubepods/burstable/pod1" };
	struct container_names names = { 0 };

	assert_false(cut.prefetch_scattered);
	assert_true(cut.prefetch);
	assert_int_equal(cut.readahead, TUNING_KEEP);
	assert_int_equal(cut.write_behind, WRITE_BEHIND_APPEND);

	policy_subject_set_pod(&subject, &names);
	assert_int_equal(look_up(text, subject).swap_readahead, TUNING_KEEP);
	assert_int_equal(look_up(text, subject).write_behind, WRITE_BEHIND_OFF);
	assert_int_equal(look_up(text, subject).readahead, TUNING_AUTO);
	names = (struct container_names){ .pod_namespace = "c", .pod = "p" };
	policy_subject_set_pod(&subject, &names);
	assert_int_equal(look_up(text, subject).write_behind, WRITE_BEHIND_APPEND);
	subject.cgroup = "/system.slice/a.service";
	policy_subject_set_pod(&subject, &(struct container_names){ 0 });
	assert_int_equal(look_up(text, subject).write_behind, WRITE_BEHIND_APPEND);
}

static void a_glob_also_matches_where_its_links_lead(void **state UNUSED)
{
	static const char text[] = "[file /link/d/*.db]\nprefetch=off";
	struct policy *old = parse(text), *policy = parse(text);
	struct path_filter *filter;

	assert_string_equal(old->file_sections.items[0].prefix, "/link/d");
	assert_int_equal(policy_bind_file(old->file_sections.items, "/real/[*]"), 0);
	policy_inherit(policy, old);
	assert_int_not_equal(policy_files_version(policy), policy_files_version(old));
	filter = path_filter_new(policy, &(struct policy_subject){ 0 }, KEY_PREFETCH_HISTORY);
	assert_false(path_filter_allows(filter, "/link/d/a.db", false));
	assert_false(path_filter_allows(filter, "/real/[*]/a.db", false));
	assert_true(path_filter_allows(filter, "/real/*/a.db", false));
	free(filter);
	policy_free(old);
	policy_free(policy);
}

static void these_sections_count_for_the_policy_as_a_whole(void **state UNUSED)
{
	static const char *const headers[] = { "[file /a]", "[pod a/b]" };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(headers); i++) {
		bool window = i % 2;
		struct policy *policy;
		char text[64];

		snprintf(text, sizeof(text), "%s\n%s", headers[i / 2],
			 window ? "readahead=keep" : "write_behind=append");
		policy = parse(text);
		assert_int_equal(policy_restricts_a_window(policy), window);
		assert_int_equal(policy_has_write_behind(policy), !window);
		policy_free(policy);
	}
}

static void a_mistake_is_refused_with_its_line_and_cause(void **state UNUSED)
{
	static const char *const cases[][2] = {
		{ "[file]", "f:1: [file] takes a path" },
		{ "[file var/lib]", "f:1: [file] takes a path" },
		{ "[file /a/../b]", "f:1: [file] takes a path" },
		{ "[file /a]\nswap_readahead=keep", "f:2: swap_readahead applies to the whole" },
		{ "[file /a]\nlatency_budget=1ms", "f:2: latency_budget applies to a device" },
		{ "[file /a]\nwrite_behind_throttle=on", "f:2: write_behind_throttle applies to" },
		{ "[file /a]\nreadahead_min=32M", "f:2: readahead_min 32M is above" },
		{ "[pod shop]", "f:1: [pod] takes NAMESPACE/NAME" },
		{ "[pod shop/]", "f:1: [pod] takes NAMESPACE/NAME" },
		{ "[pod shop/db/main]", "f:1: [pod] takes NAMESPACE/NAME" },
	};
	char deep[256] = "[file ";

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_null(parse(cases[i][0]));
		error[strlen(cases[i][1])] = '\0';
		assert_string_equal(error, cases[i][1]);
	}
	for (size_t i = 0, at = strlen(deep); i <= PATH_GLOB_NAMES_MAX; i++, at += 2)
		snprintf(deep + at, sizeof(deep) - at, "/a]");
	assert_null(parse(deep));
	assert_non_null(strstr(error, "63 names"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_glob_matches_whole_names_and_covers_what_is_below),
		cmocka_unit_test(the_deepest_match_wins_and_then_the_later_line),
		cmocka_unit_test(a_file_overrides_all_but_what_its_device_or_its_reader_forbids),
		cmocka_unit_test(a_pod_overrides_its_cgroup_and_the_more_specific_glob_wins),
		cmocka_unit_test(what_is_not_known_gets_the_strictest_values),
		cmocka_unit_test(a_glob_also_matches_where_its_links_lead),
		cmocka_unit_test(these_sections_count_for_the_policy_as_a_whole),
		cmocka_unit_test(a_mistake_is_refused_with_its_line_and_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
