/* SPDX-License-Identifier: GPL-2.0-only */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "policy/near_match.h"
#include "policy/rules.h"

#include <cmocka.h>

static char error[POLICY_ERROR_BYTES];

/* Each [device] is bound to the bdi that its path ends with, up to any dot: /dev/a.1 is on "a". */
static struct policy *parse(const char *bytes, size_t size)
{
	struct policy *policy = policy_new();
	const char *path;

	*error = '\0';
	if (policy_parse(policy, "f", bytes, size, error) || policy_validate(policy, error)) {
		policy_free(policy);
		return NULL;
	}
	for (size_t i = 0; (path = policy_device_path(policy, i)); i++) {
		char bdi[1][EVENT_BDI_BYTES] = { 0 };

		sscanf(basename(path), "%31[^.]", bdi[0]);
		assert_true(policy_bind_device(policy, i, bdi, 1));
		assert_false(policy_bind_device(policy, i, bdi, 1));
	}
	return policy;
}

static struct policy_values look_up(const char *text, const char *cgroup, const char *bdi)
{
	struct policy *policy = parse(text, strlen(text));
	struct policy_values values;

	assert_string_equal(error, "");
	policy_lookup(policy, &(struct policy_subject){ .cgroup = cgroup, .bdi = bdi }, &values);
	policy_free(policy);
	return values;
}

static bool matches(const char *glob, const char *cgroup)
{
	char text[2 * PATH_MAX];

	snprintf(text, sizeof(text), "[cgroup %s]\nprefetch=off", glob);
	return !look_up(text, cgroup, NULL).prefetch;
}

static void assert_refused(const char *bytes, size_t size, const char *start)
{
	assert_null(parse(bytes, size));
	error[strlen(start)] = '\0';
	assert_string_equal(error, start);
}

static void an_empty_policy_has_the_built_in_values(void **state UNUSED)
{
	struct policy_values values = look_up("", "/a", "a");

	assert_int_equal(values.readahead, TUNING_AUTO);
	assert_int_equal(values.readahead_min_bytes, 16 * KIB);
	assert_int_equal(values.readahead_max_bytes, 16 * MIB);
	assert_true(values.prefetch);
	assert_int_equal(values.write_behind, WRITE_BEHIND_OFF);
	assert_int_equal(values.write_behind_window_bytes, 16 * MIB);
	assert_false(values.write_behind_throttle);
	assert_int_equal(values.swap_readahead, TUNING_AUTO);
}

static void every_key_takes_effect_in_every_kind_of_section(void **state UNUSED)
{
	static const char *const headers[] = { "default", "cgroup /a", "device /dev/a" };

	for (size_t i = 0; i < ARRAY_SIZE(headers); i++) {
		struct policy_values values;
		char text[512];

		snprintf(text, sizeof(text),
			 "[%s]\nreadahead=1M\nreadahead_min=32K\nreadahead_max=1.5M\nprefetch=no\n"
			 "write_behind=sequential\nwrite_behind_window=2G\n"
			 "write_behind_throttle=yes\nswap_readahead=0\n",
			 headers[i]);
		values = look_up(text, "/a", "a");
		assert_int_equal(values.readahead, TUNING_FIXED);
		assert_int_equal(values.readahead_bytes, MIB);
		assert_int_equal(values.readahead_min_bytes, 32 * KIB);
		assert_int_equal(values.readahead_max_bytes, 1536 * KIB);
		assert_false(values.prefetch);
		assert_int_equal(values.write_behind, WRITE_BEHIND_SEQUENTIAL);
		assert_int_equal(values.write_behind_window_bytes, 2 * GIB);
		assert_true(values.write_behind_throttle);
		assert_int_equal(values.swap_readahead, TUNING_FIXED);
		assert_int_equal(values.page_cluster, 0);
		assert_int_equal(look_up(text, "/b", "b").readahead,
				 i ? TUNING_AUTO : TUNING_FIXED);
	}
}

static void a_file_means_the_same_however_it_was_saved(void **state UNUSED)
{
	static const char *const texts[] = {
		"[cgroup /a]\nreadahead = 2M",
		"\xef\xbb\xbf[cgroup /a]\r\nreadahead = 2 MiB\r\n",
		"[cgroup /a]\rreadahead = 2048k\r",
		"  [ CGroup\t/a/ ]\n\tprefetch = AUTO\n\tREADAHEAD = 2mb\n",
		"[cgroup /a] # see [1]\nreadahead = 2M # two\n",
		"[cgroup /a];x\nreadahead=2M;two\n",
		"# caf\xe9\n[cgroup \"/a\"]\nreadahead: '2\xc2\xa0M'\n",
		"[cgroup /sys/fs/cgroup//a]\nreadahead = 1M\nreadahead = 2097152 B\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		assert_int_equal(look_up(texts[i], "/a", NULL).readahead_bytes, 2 * MIB);
}

static void wide_encodings_are_read_with_and_without_a_mark(void **state UNUSED)
{
	static const uint16_t text[] = u"\xfeff[cgroup /\u00e9]\r\nreadahead=2M";

	for (unsigned int form = 0; form < 8; form++) {
		size_t width = form & 1 ? 4 : 2, size = 0;
		char bytes[4 * ARRAY_SIZE(text)];
		struct policy_values values;
		struct policy *policy;

		for (const uint16_t *code = text + !!(form & 2); *code; code++)
			for (size_t i = 0; i < width; i++)
				bytes[size++] = (char)(*code >> 8 * (form & 4 ? width - 1 - i : i));
		policy = parse(bytes, size);
		assert_string_equal(error, "");
		policy_lookup(policy, &(struct policy_subject){ .cgroup = "/\xc3\xa9" }, &values);
		assert_int_equal(values.readahead_bytes, 2 * MIB);
		policy_free(policy);
		assert_refused(bytes, size - 1, "f:2: this cannot be read as text");
	}
}

static void globs_match_whole_names_and_cover_descendants(void **state UNUSED)
{
	char path[3000] = "/", other[sizeof(path)];

	assert_true(matches("/", "/"));
	assert_true(matches("/", "/a/b"));
	assert_true(matches("/a", "/a/b/c"));
	assert_false(matches("/a", "/ab"));
	assert_false(matches("/a", "/A"));
	assert_false(matches("/a/b", "/a"));
	assert_true(matches("/a/b-*.service", "/a/b-1.service/c"));
	assert_false(matches("/a/*.service", "/a/b/c.service"));
	assert_false(matches("/*", "/"));
	assert_true(matches("/db[12]", "/db2"));
	assert_false(matches("/db[12]", "/db3"));
	assert_true(matches("/a#b c", "/a#b c"));
	assert_true(matches("/a\\x2db", "/a\\x2db"));
	assert_true(matches("/a\\\\x2db", "/a\\x2db"));
	assert_true(matches("/a-b", "/a\\x2db"));
	assert_true(matches("/a\\x20b", "/a\\x20b"));
	assert_false(matches("/a\\x2db", "/ax2db"));
	memset(path + 1, 'x', sizeof(path) - 2);
	memcpy(other, path, sizeof(path));
	other[sizeof(other) - 2] = 'y';
	assert_true(matches(path, path));
	assert_false(matches(path, other));
}

static void the_deepest_cgroup_wins_and_then_the_later_line(void **state UNUSED)
{
	const char *text = "[cgroup /a/b]\nreadahead=1M\n[cgroup /a/*]\nreadahead=2M\n"
			   "[cgroup /a/c]\nreadahead=3M\n[cgroup /a]\nreadahead=4M\nprefetch=off\n"
			   "[default]\nreadahead=5M\n";

	assert_int_equal(look_up(text, "/a/b", NULL).readahead_bytes, 2 * MIB);
	assert_int_equal(look_up(text, "/a/c", NULL).readahead_bytes, 3 * MIB);
	assert_false(look_up(text, "/a/c", NULL).prefetch);
	assert_int_equal(look_up(text, "/a", NULL).readahead_bytes, 4 * MIB);
	assert_int_equal(look_up(text, NULL, NULL).readahead_bytes, 5 * MIB);
}

static void a_device_limits_every_cgroup_on_it(void **state UNUSED)
{
	const char *text = "[device /dev/a]\nreadahead=keep\nprefetch=off\nwrite_behind=off\n"
			   "write_behind_throttle=off\nswap_readahead=keep\n"
			   "[device /dev/b]\nreadahead=256K\nreadahead_min=64K\nreadahead_max=1M\n"
			   "write_behind_window=0\n"
			   "[cgroup /]\nreadahead=8M\nreadahead_min=4K\nreadahead_max=32M\n"
			   "prefetch=on\nwrite_behind=append\nwrite_behind_window=1M\n"
			   "write_behind_throttle=on\nswap_readahead=5\n"
			   "[cgroup /small]\nreadahead=8K\nreadahead_max=128K\n";
	struct policy_values on_a = look_up(text, "/x", "a"), on_b = look_up(text, "/x", "b");

	assert_int_equal(on_a.readahead, TUNING_KEEP);
	assert_false(on_a.prefetch);
	assert_int_equal(on_a.write_behind, WRITE_BEHIND_OFF);
	assert_false(on_a.write_behind_throttle);
	assert_int_equal(on_a.swap_readahead, TUNING_KEEP);
	assert_int_equal(on_b.readahead_bytes, MIB);
	assert_int_equal(on_b.readahead_min_bytes, 64 * KIB);
	assert_int_equal(on_b.readahead_max_bytes, MIB);
	assert_int_equal(on_b.write_behind, WRITE_BEHIND_OFF);
	assert_int_equal(look_up(text, "/small", "b").readahead_bytes, 64 * KIB);
	assert_int_equal(look_up(text, "/small", "b").readahead_max_bytes, 128 * KIB);
	assert_int_equal(look_up(text, NULL, "b").readahead_bytes, 256 * KIB);
	assert_int_equal(look_up(text, "/x", "c").readahead_bytes, 8 * MIB);
}

static void only_a_line_for_the_same_path_lifts_a_limit(void **state UNUSED)
{
	const char *same = "[device /dev/a]\nprefetch=off\n[device /dev/a/]\nprefetch=on\n";
	const char *sibling = "[device /dev/a.1]\nprefetch=off\n[device /dev/a.2]\nprefetch=on\n";

	assert_true(look_up(same, "/", "a").prefetch);
	assert_false(look_up(sibling, "/", "a").prefetch);
}

static void bounds_are_judged_with_what_a_section_inherits(void **state UNUSED)
{
	const char *nested = "[cgroup /a/b]\nreadahead_min=32M\n[cgroup /a]\nreadahead_max=64M\n";
	const char *crossing = "[cgroup /a*]\nreadahead_min=4M\n[cgroup /*b]\nreadahead_max=1M\n";

	assert_int_equal(look_up(nested, "/a/b", NULL).readahead_min_bytes, 32 * MIB);
	assert_int_equal(look_up(crossing, "/ab", NULL).readahead_min_bytes, MIB);
	assert_int_equal(look_up("[device /a]\nreadahead_max=8K", "/", "a").readahead_min_bytes,
			 8 * KIB);
}

static void a_mistake_is_refused_with_its_line_and_cause(void **state UNUSED)
{
	static const char *const cases[][2] = {
		{ "[default]\n\nreadahed=1M",
		  "f:3: unknown key 'readahed'; did you mean 'readahead'" },
		{ "[default]\r\nwritebehind=off",
		  "f:2: unknown key 'writebehind'; did you mean 'write_behind'?" },
		{ "[default]\nreadahead=2048", "f:2: readahead: '2048' has no unit" },
		{ "[default]\nreadahead=18446744073709551617K",
		  "f:2: readahead: '18446744073709551617K' is too large" },
		{ "[default]\nreadahead=16777216T", "f:2: readahead: '16777216T' is too large" },
		{ "[default]\nreadahead=2G", "f:2: readahead: '2G' is too large" },
		{ "[default]\nreadahead=128B", "f:2: readahead: '128B' is less than a page" },
		{ "[default]\nreadahead=1.024M", "f:2: readahead: '1.024M' is not a size" },
		{ "[default]\nreadahead=1,5M", "f:2: readahead: '1,5M' is not a size" },
		{ "[default]\nreadahead=-1M", "f:2: readahead takes auto, keep or a size" },
		{ "[default]\nreadahead=", "f:2: readahead takes" },
		{ "[default]\nwrite_behind=on",
		  "f:2: write_behind takes off, append or sequential" },
		{ "[default]\nswap_readahead=11", "f:2: swap_readahead takes" },
		{ "[default]\nreadahead_min=4M\nreadahead_max=1M",
		  "f:3: readahead_min 4M is above readahead_max 1M (the minimum is from f:2)" },
		{ "[cgroup /a[12]]\nreadahead_min=32M", "f:2: readahead_min 32M is above" },
		{ "[device /a]\nreadahead_max=1M\nreadahead_min=2M",
		  "f:3: readahead_min 2M is above" },
		{ "prefetch=off", "f:1: prefetch is outside any section" },
		{ "[default]\nprefetch off\nx=y", "f:2: expected KEY = VALUE" },
		{ "[default", "f:1: a section's header must end" },
		{ "[default] prefetch=off", "f:1: a section's header must end" },
		{ "[defaults]", "f:1: unknown section 'defaults'" },
		{ "[default /a]", "f:1: [default] takes no path" },
		{ "[cgroup]", "f:1: [cgroup] takes a path" },
		{ "[cgroup db.service]", "f:1: [cgroup] takes a path" },
		{ "[cgroup /a/../b]", "f:1: [cgroup] takes a path" },
		{ "[device sda]", "f:1: [device] takes an absolute path" },
		{ "[device /dev/sd*]", "f:1: [device] takes no globs" },
	};
	static const char binary[] = "[default]\nprefetch=on\0\nprefetch=off";

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1]);
	assert_refused(binary, sizeof(binary) - 1, "f:2: this cannot be read as text");
}

static void sizes_and_counts_are_bounded(void **state UNUSED)
{
	char *text = malloc(POLICY_FILE_BYTES_MAX + 1);
	struct policy *policy;
	size_t used = 0;

	memset(text, '#', POLICY_FILE_BYTES_MAX + 1);
	policy = parse(text, POLICY_FILE_BYTES_MAX);
	assert_non_null(policy);
	policy_free(policy);
	assert_refused(text, POLICY_FILE_BYTES_MAX + 1, "f:1: the file is too large");
	memset(text, '=', 1000);
	assert_refused(text, 1000, "f:1: the line is too long");
	for (int i = 0; i <= POLICY_CGROUPS_MAX; i++)
		used += (size_t)snprintf(text + used, 32, "[cgroup /%d]\n", i);
	assert_refused(text, used, "f:2049: more than 2048 sections");
	free(text);
}

static void the_policy_knows_what_its_sections_ask_for(void **state UNUSED)
{
	static const struct {
		const char *text;
		bool restricts, writes_behind;
	} cases[] = {
		{ "[default]\nreadahead=keep\n[cgroup /a]\nreadahead=auto\nwrite_behind=off", 0,
		  0 },
		{ "[cgroup /a]\nreadahead=keep\n[device /a]\nwrite_behind=append", 1, 1 },
		{ "[cgroup /a]\nreadahead_max=1M", 1, 0 },
		{ "[cgroup /a]\nwrite_behind=sequential", 0, 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct policy *policy = parse(cases[i].text, strlen(cases[i].text));

		assert_int_equal(policy_restricts_a_window(policy), cases[i].restricts);
		assert_int_equal(policy_has_write_behind(policy), cases[i].writes_behind);
		policy_free(policy);
	}
}

static void a_size_below_one_page_becomes_one_page_and_only_0_is_off(void **state UNUSED)
{
	static const char text[] = "[default]\nreadahead=8K\nreadahead_min=4K\nreadahead_max=8K\n"
				   "[cgroup /off]\nreadahead=0\n"
				   "[cgroup /large]\nreadahead=1M\n"
				   "[device /dev/a]\nreadahead_max=4K";
	struct policy *policy = parse(text, strlen(text));
	struct policy_values values;

	for (policy->page_bytes = 4 * KIB; policy->page_bytes <= 64 * KIB;
	     policy->page_bytes *= 4) {
		policy_lookup(policy, &(struct policy_subject){ .cgroup = "/" }, &values);
		assert_int_equal(values.readahead_bytes, MAX(8 * KIB, policy->page_bytes));
		assert_int_equal(values.readahead_min_bytes, policy->page_bytes);
		assert_int_equal(values.readahead_max_bytes, MAX(8 * KIB, policy->page_bytes));
		policy_lookup(policy, &(struct policy_subject){ .cgroup = "/large" }, &values);
		assert_int_equal(values.readahead_bytes, MIB);
		policy_lookup(policy, &(struct policy_subject){ .cgroup = "/large", .bdi = "a" },
			      &values);
		assert_int_equal(values.readahead_bytes, policy->page_bytes);
		policy_lookup(policy, &(struct policy_subject){ .cgroup = "/off" }, &values);
		assert_int_equal(values.readahead, TUNING_FIXED);
		assert_int_equal(values.readahead_bytes, 0);
	}
	policy_free(policy);
}

static void the_near_match_of_a_cgroup_has_a_like_name_or_there_is_none(void **state UNUSED)
{
	static const char *const cgroups[] = {
		"/system.slice",
		"/user.slice/user-0.slice/nginx.service",
		"/system.slice/nginx.service",
		"/system.slice/docker.service",
		"/system.slice/backup-home.service",
		"/system.slice/ssh.service",
		"/system.slice/system-postgresql.slice/postgresql@15-main.service",
	};
	const char *const cases[][2] = {
		{ "/nginx.service", cgroups[2] },
		{ "/system.slice/nginx", cgroups[2] },
		{ "/system.slice/ngnix.service", cgroups[2] },
		{ "/system.slice/SSH.service", cgroups[5] },
		{ "/backup-*.service", cgroups[4] },
		{ "/postgresql.service", cgroups[6] },
		{ "/sytem.slice/*.service", cgroups[0] },
		{ "/system.slice/docker-*.scope", "" },
		{ "/system.slice/mongod.service", "" },
		{ "/system.slice/zsh.service", "" },
		{ "/*/*", "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct near_match match = { 0 };

		for (size_t j = 0; j < ARRAY_SIZE(cgroups); j++)
			near_match_offer(&match, cases[i][0], cgroups[j]);
		assert_string_equal(match.path, cases[i][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_empty_policy_has_the_built_in_values),
		cmocka_unit_test(every_key_takes_effect_in_every_kind_of_section),
		cmocka_unit_test(a_file_means_the_same_however_it_was_saved),
		cmocka_unit_test(wide_encodings_are_read_with_and_without_a_mark),
		cmocka_unit_test(globs_match_whole_names_and_cover_descendants),
		cmocka_unit_test(the_deepest_cgroup_wins_and_then_the_later_line),
		cmocka_unit_test(a_device_limits_every_cgroup_on_it),
		cmocka_unit_test(only_a_line_for_the_same_path_lifts_a_limit),
		cmocka_unit_test(bounds_are_judged_with_what_a_section_inherits),
		cmocka_unit_test(a_mistake_is_refused_with_its_line_and_cause),
		cmocka_unit_test(sizes_and_counts_are_bounded),
		cmocka_unit_test(the_policy_knows_what_its_sections_ask_for),
		cmocka_unit_test(a_size_below_one_page_becomes_one_page_and_only_0_is_off),
		cmocka_unit_test(the_near_match_of_a_cgroup_has_a_like_name_or_there_is_none),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
