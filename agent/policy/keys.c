/* SPDX-License-Identifier: GPL-2.0-only */
#include "policy/keys.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "policy/policy.h"
#include "util/duration.h"
#include "util/text.h"

/* The smallest page size of any machine. A smaller size is refused as a mistake in the unit. */
#define SMALLEST_SIZE_BYTES (4 * KIB)
/* These are far beyond any useful size, so a larger value is refused as a mistake in the unit. */
#define LARGEST_READAHEAD_BYTES GIB
#define LARGEST_WINDOW_BYTES (64 * GIB)
/* This page-cluster value reads 1,024 pages for one fault. */
#define LARGEST_PAGE_CLUSTER 10
/*
 * The range of latency_budget. No device serves a request faster than the shortest budget, and no
 * reader would choose to wait longer than the longest.
 */
#define SHORTEST_BUDGET_NS (10 * NS_PER_US)
#define LONGEST_BUDGET_NS (10 * NS_PER_S)
/* Longer than any key's name. Only this much of an unknown name is compared and shown. */
#define NAME_BYTES 48

/* A keyword and its value. Where several words have the same value, the first one is printed. */
struct word {
	const char *text;
	uint64_t value;
};

#define WORDS_FOR_OFF                              \
	{ "off", 0 }, { "no", 0 }, { "false", 0 }, \
	{                                          \
		"0", 0                             \
	}
#define WORDS_FOR_ON                              \
	{ "on", 1 }, { "yes", 1 }, { "true", 1 }, \
	{                                         \
		"1", 1                            \
	}

static const struct word no_words[] = { { 0 } };
static const struct word tuning_words[] = { { "auto", VALUE_AUTO }, { "keep", VALUE_KEEP }, { 0 } };
static const struct word prefetch_words[] = { { "auto", 1 }, WORDS_FOR_ON, WORDS_FOR_OFF, { 0 } };
static const struct word switch_words[] = { WORDS_FOR_ON, WORDS_FOR_OFF, { 0 } };
/* "0" is not a word for off here, since it could mean either no budget or no delay. */
static const struct word budget_words[] = {
	{ "auto", LATENCY_BUDGET_AUTO },
	{ "off", LATENCY_BUDGET_OFF },
	{ "no", LATENCY_BUDGET_OFF },
	{ "false", LATENCY_BUDGET_OFF },
	{ 0 },
};
static const struct word write_behind_words[] = {
	WORDS_FOR_OFF,
	{ "append", WRITE_BEHIND_APPEND },
	{ "sequential", WRITE_BEHIND_SEQUENTIAL },
	{ 0 },
};

static const struct key_spec {
	const char *name;
	uint64_t built_in;
	const struct word *words;
	const char *takes;
	uint64_t largest_size; /* 0 unless it takes a size */
	uint64_t largest_count; /* 0 unless it takes a count */
} specs[KEY_COUNT] = {
	[KEY_READAHEAD] = { "readahead", VALUE_AUTO, tuning_words,
			    "auto, keep or a size such as 2M (0 turns readahead off)",
			    LARGEST_READAHEAD_BYTES, 0 },
	[KEY_READAHEAD_MIN] = { "readahead_min", 16 * KIB, no_words, "a size such as 16K",
				LARGEST_READAHEAD_BYTES, 0 },
	[KEY_READAHEAD_MAX] = { "readahead_max", 16 * MIB, no_words, "a size such as 16M",
				LARGEST_READAHEAD_BYTES, 0 },
	[KEY_PREFETCH] = { "prefetch", true, prefetch_words, "auto or off", 0, 0 },
	[KEY_PREFETCH_SCATTERED] = { "prefetch_scattered", true, prefetch_words, "auto or off", 0,
				     0 },
	[KEY_PREFETCH_TREES] = { "prefetch_trees", true, prefetch_words, "auto or off", 0, 0 },
	[KEY_PREFETCH_HISTORY] = { "prefetch_history", true, prefetch_words, "auto or off", 0, 0 },
	[KEY_LATENCY_BUDGET] = { "latency_budget", LATENCY_BUDGET_AUTO, budget_words,
				 "auto, off or a time such as 2ms", 0, 0 },
	[KEY_WRITE_BEHIND] = { "write_behind", WRITE_BEHIND_OFF, write_behind_words,
			       "off, append or sequential", 0, 0 },
	[KEY_WRITE_BEHIND_WINDOW] = { "write_behind_window", 16 * MIB, no_words,
				      "a size such as 16M", LARGEST_WINDOW_BYTES, 0 },
	[KEY_WRITE_BEHIND_THROTTLE] = { "write_behind_throttle", false, switch_words, "on or off",
					0, 0 },
	[KEY_SWAP_READAHEAD] = { "swap_readahead", VALUE_AUTO, tuning_words,
				 "auto, keep or a page-cluster value from 0 to 10", 0,
				 LARGEST_PAGE_CLUSTER },
};

const char *key_name(enum policy_key key)
{
	return specs[key].name;
}

uint64_t key_built_in(enum policy_key key)
{
	return specs[key].built_in;
}

bool key_forbids(enum policy_key key, uint64_t value)
{
	if (specs[key].words == tuning_words)
		return value == VALUE_KEEP;
	return key != KEY_READAHEAD_MIN && key != KEY_READAHEAD_MAX && !value;
}

const char *key_scope_beyond_file(enum policy_key key)
{
	if (key == KEY_LATENCY_BUDGET)
		return "a device's queue";
	if (key == KEY_WRITE_BEHIND_THROTTLE)
		return "every writer on a device";
	return key == KEY_SWAP_READAHEAD ? "the whole machine" : NULL;
}

/* Returns the edit distance from @name to the nearest key: 0 for an exact match. */
static size_t find_nearest(const char *name, enum policy_key *nearest)
{
	size_t least = SIZE_MAX;
	char folded[NAME_BYTES];

	text_copy(folded, sizeof(folded), name);
	for (char *c = folded; *c; c++)
		*c = *c == '-' ? '_' : *c;
	for (enum policy_key key = 0; key < KEY_COUNT; key++) {
		size_t distance = text_edit_distance(folded, specs[key].name, NAME_BYTES);

		if (distance < least) {
			least = distance;
			*nearest = key;
		}
	}
	return least;
}

static int parse_size(const struct key_spec *spec, const char *text, uint64_t *value, char *error)
{
	int err = size_parse(text, value);
	char limit[SIZE_TEXT_BYTES];

	if (err == -ERANGE || (!err && *value > spec->largest_size))
		snprintf(error, KEY_ERROR_BYTES, "%s: '%.64s' is too large: the limit is %s",
			 spec->name, text, size_format(limit, spec->largest_size));
	else if (err)
		snprintf(error, KEY_ERROR_BYTES, "%s: '%.64s' %s", spec->name, text,
			 size_error(err));
	else if (*value < SMALLEST_SIZE_BYTES && (*value || spec == &specs[KEY_READAHEAD_MAX]))
		snprintf(error, KEY_ERROR_BYTES,
			 "%s: '%.64s' is less than a page: give at least %s", spec->name, text,
			 size_format(limit, SMALLEST_SIZE_BYTES));
	else
		return 0;
	return -EINVAL;
}

static int parse_budget(const char *text, uint64_t *value, char *error)
{
	char shortest[DURATION_TEXT_BYTES], longest[DURATION_TEXT_BYTES];
	const char *name = specs[KEY_LATENCY_BUDGET].name;
	int err = duration_parse(text, value);

	if (err && err != -ERANGE)
		snprintf(error, KEY_ERROR_BYTES, "%s: '%.64s' %s", name, text, duration_error(err));
	else if (err || *value < SHORTEST_BUDGET_NS || *value > LONGEST_BUDGET_NS)
		snprintf(error, KEY_ERROR_BYTES,
			 "%s: '%.64s' is out of range: give %s to %s, or off for no limit", name,
			 text, duration_format(shortest, SHORTEST_BUDGET_NS),
			 duration_format(longest, LONGEST_BUDGET_NS));
	else
		return 0;
	return -EINVAL;
}

int key_parse(const char *name, const char *text, enum policy_key *key, uint64_t *value,
	      char error[KEY_ERROR_BYTES])
{
	const struct key_spec *spec;

	if (find_nearest(name, key)) {
		snprintf(error, KEY_ERROR_BYTES, "unknown key '%.*s'; did you mean '%s'?",
			 NAME_BYTES, name, specs[*key].name);
		return -EINVAL;
	}
	spec = &specs[*key];
	for (const struct word *word = spec->words; word->text; word++) {
		if (!strcasecmp(text, word->text)) {
			*value = word->value;
			return 0;
		}
	}
	if (spec->largest_size && isdigit((unsigned char)*text))
		return parse_size(spec, text, value, error);
	if (*key == KEY_LATENCY_BUDGET && (isdigit((unsigned char)*text) || *text == '.'))
		return parse_budget(text, value, error);
	if (spec->largest_count && !text_to_u64(text, value) && *value <= spec->largest_count)
		return 0;
	snprintf(error, KEY_ERROR_BYTES, "%s takes %s, not '%.64s'", spec->name, spec->takes, text);
	return -EINVAL;
}

_Static_assert(SIZE_TEXT_BYTES >= DURATION_TEXT_BYTES, "key_format() writes times too");

const char *key_format(enum policy_key key, uint64_t value, char buffer[SIZE_TEXT_BYTES])
{
	for (const struct word *word = specs[key].words; word->text; word++)
		if (word->value == value)
			return word->text;
	if (key == KEY_LATENCY_BUDGET)
		return duration_format(buffer, value);
	if (specs[key].largest_size)
		return size_format(buffer, value);
	snprintf(buffer, SIZE_TEXT_BYTES, "%" PRIu64, value);
	return buffer;
}
