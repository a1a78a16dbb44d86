/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/text.h"

#include <string.h>

#include "seeded.h"

static void assert_escaped(const char *name, enum text_mode mode, const char *expected)
{
	char out[64];

	assert_string_equal(text_escape(out, sizeof(out), name, mode), expected);
}

static void controls_and_broken_sequences_become_text(void **state UNUSED)
{
	assert_escaped("a\033[2J\n", TEXT_TERMINAL, "a\\x1b[2J\\x0a");
	assert_escaped("\xc2\x9b\xe2\x80\xae", TEXT_TERMINAL, "\\xc2\\x9b\\xe2\\x80\\xae");
	assert_escaped("\xc0\xaf\xed\xa0\x80\xe2\x82", TEXT_UTF8,
		       "\\xc0\\xaf\\xed\\xa0\\x80\\xe2\\x82");
	assert_escaped("caf\xc3\xa9\n", TEXT_UTF8, "caf\xc3\xa9\n");
	assert_escaped("caf\xc3\xa9", TEXT_ASCII, "caf\\xc3\\xa9");
}

static void any_name_fits_any_buffer_and_escapes_to_itself_afterwards(void **state UNUSED)
{
	struct seeded seeded = SEEDED(1);

	for (int round = 0; round < 5000; round++) {
		size_t size = seeded_between(&seeded, 1, 40);
		char name[20] = "", again[64], *out = malloc(size);

		for (size_t i = 0; i + 1 < sizeof(name); i++)
			name[i] = (char)seeded_between(&seeded, 1, 255);
		text_escape(out, size, name, TEXT_TERMINAL);
		assert_string_equal(text_escape(again, sizeof(again), out, TEXT_TERMINAL), out);
		assert_null(strpbrk(out, "\033\n\r\b\177"));
		free(out);
	}
}

static void sizes_are_short_and_exact_where_they_can_be(void **state UNUSED)
{
	assert_string_equal(text_bytes(0), "0 B");
	assert_string_equal(text_bytes(128 * KIB), "128 KiB");
	assert_string_equal(text_bytes(1536 * KIB), "1.5 MiB");
	assert_string_equal(text_bytes(UINT64_MAX), "16 EiB");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(controls_and_broken_sequences_become_text),
		cmocka_unit_test(any_name_fits_any_buffer_and_escapes_to_itself_afterwards),
		cmocka_unit_test(sizes_are_short_and_exact_where_they_can_be),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
