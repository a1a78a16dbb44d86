/* SPDX-License-Identifier: GPL-2.0-only */
/* The keys of a policy and the values that each one takes. */
#pragma once

#include "util/base.h"
#include "util/size.h"

enum policy_key {
	KEY_READAHEAD,
	KEY_READAHEAD_MIN,
	KEY_READAHEAD_MAX,
	KEY_PREFETCH,
	KEY_PREFETCH_SCATTERED,
	KEY_PREFETCH_TREES,
	KEY_PREFETCH_HISTORY,
	KEY_LATENCY_BUDGET,
	KEY_WRITE_BEHIND,
	KEY_WRITE_BEHIND_WINDOW,
	KEY_WRITE_BEHIND_THROTTLE,
	KEY_SWAP_READAHEAD,
	KEY_COUNT,
};

/* A value is bytes, a count, a bool, a write_behind_mode, a latency_budget_ns, or one of these. */
#define VALUE_AUTO UINT64_MAX
#define VALUE_KEEP (UINT64_MAX - 1)

#define KEY_ERROR_BYTES 320

const char *key_name(enum policy_key key);
uint64_t key_built_in(enum policy_key key);

/* Whether this value, in a [device] section, forbids the feature to every cgroup on that device. */
bool key_forbids(enum policy_key key, uint64_t value);

/* Returns what the key applies to if that cannot be a single file, or else NULL. */
const char *key_scope_beyond_file(enum policy_key key);

/* Parses "@name = @text" into @key and @value. Returns 0, or -EINVAL with the cause in @error. */
int key_parse(const char *name, const char *text, enum policy_key *key, uint64_t *value,
	      char error[KEY_ERROR_BYTES]);

/* Returns the value as a policy file spells it: a static string, or @buffer. */
const char *key_format(enum policy_key key, uint64_t value, char buffer[SIZE_TEXT_BYTES]);
