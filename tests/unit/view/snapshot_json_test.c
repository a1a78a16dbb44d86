/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "view/snapshot_json.h"

#include <cmocka.h>

static struct snapshot *parse(const char *text)
{
	struct snapshot *snapshot = NULL;

	assert_int_equal(snapshot_from_json(text, strlen(text), &snapshot), 0);
	return snapshot;
}

static void a_snapshot_survives_the_round_trip(void **state UNUSED)
{
	struct snapshot *sent = calloc(1, sizeof(*sent)), *got;
	struct snapshot_file *file = snapshot_append(sent, files);
	char *text, *again;

	*file = (struct snapshot_file){ .id = UINT64_MAX,
					.path = strdup("/data/\"a\"\n\033[2J"),
					.comm = "postgres",
					.pid = 7,
					.pattern = PATTERN_STRIDED,
					.thrashing = true,
					.reads = { .wasted_bytes = 5 * GIB } };
	snapshot_append(sent, marks)->window_case = CASE_PREFETCH;
	snapshot_append(sent, actions)->outcome = OUTCOME_DRY_RUN;
	snapshot_append(sent, findings)->kind = "thrashing";
	for (uint32_t i = 0; i < 5; i++)
		snapshot_append(sent, devices)->read_ahead_kb = i;
	sent->swap.readahead_hits = 9;

	text = snapshot_to_json(sent, false);
	assert_null(strpbrk(text, "\n\033"));
	got = parse(text);
	assert_true(got->files[0].id == UINT64_MAX);
	assert_string_equal(got->files[0].path, file->path);
	assert_string_equal(got->files[0].cgroup, "");
	assert_int_equal(got->files[0].pattern, PATTERN_STRIDED);
	assert_int_equal(got->files[0].reads.wasted_bytes, 5 * GIB);
	assert_int_equal(got->devices[4].read_ahead_kb, 4);
	assert_int_equal(got->swap.readahead_hits, 9);
	again = snapshot_to_json(got, false);
	assert_string_equal(again, text);
	free(text);
	free(again);
	snapshot_free(sent);
	snapshot_free(got);
}

static void bytes_that_are_not_utf8_are_spelled_out(void **state UNUSED)
{
	struct snapshot_file file = { .path = (char[]){ "/\xff\xc3\xa9\xed\xa0\x80" } };
	char *text = window_to_json(&file, &(struct container_names){ 0 },
				    &(struct window_row){ .marker_bytes = -1 });

	assert_non_null(strstr(text, "\"path\":\"/\\\\xff\xc3\xa9\\\\xed\\\\xa0\\\\x80\""));
	assert_non_null(strstr(text, "\"marker_bytes\":-1"));
	free(text);
}

static void fields_and_words_of_another_release_are_tolerated(void **state UNUSED)
{
	struct snapshot *got = parse("{\"version\":1,\"new\":[1],\"files\":[{\"pattern\":\"new\"}],"
				     "\"findings\":[{\"kind\":\"new\"}]}\n");

	assert_int_equal(got->files[0].pattern, PATTERN_UNKNOWN);
	assert_string_equal(got->files[0].path, "");
	assert_string_equal(got->findings[0].kind, "unknown");
	snapshot_free(got);
}

static void a_malformed_document_is_refused(void **state UNUSED)
{
	static const char *const texts[] = {
		"",
		"[]",
		"{}",
		"{\"version\":1",
		"{\"version\":1} x",
		"{\"version\":1,\"files\":{}}",
		"{\"version\":1,\"files\":[null]}",
		"{\"version\":1,\"files\":[{\"path\":\"a\",\"pid\":-1}]}",
		"{\"version\":1,\"files\":[{\"pid\":4294967296}]}",
		"{\"version\":1,\"swap\":{\"areas\":\"1\"}}",
	};
	const char *later = "{\"version\":2}";
	struct snapshot *got = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		assert_int_equal(snapshot_from_json(texts[i], strlen(texts[i]), &got), -EBADMSG);
	assert_int_equal(snapshot_from_json(later, strlen(later), &got), -EPROTONOSUPPORT);
	assert_null(got);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_snapshot_survives_the_round_trip),
		cmocka_unit_test(bytes_that_are_not_utf8_are_spelled_out),
		cmocka_unit_test(fields_and_words_of_another_release_are_tolerated),
		cmocka_unit_test(a_malformed_document_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
