/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Keeps the log short. Lines are grouped by subject, such as "window for postgres". The first line
 * of each kind in a group is logged. The others are counted, and summarised from time to time.
 */
#pragma once

#include "util/table.h"

/* Further subjects share one group, until a group has been quiet for a whole period. */
#define LOG_REPEATS_GROUPS_MAX 32
/* The time before a group's first summary. It doubles with each summary, up to the maximum. */
#define LOG_REPEATS_PERIOD_NS (60 * NS_PER_S)
#define LOG_REPEATS_PERIOD_MAX_NS (16 * LOG_REPEATS_PERIOD_NS)

/* Starts as zeros. */
struct log_repeats {
	struct table groups;
	uint64_t now_ns;
};

/*
 * Logs @line, or counts it as a repeat. @kind is a static string such as "kept". With --verbose,
 * every line is logged.
 */
void log_repeats_add(struct log_repeats *repeats, const char *subject, const char *kind,
		     const char *line);

/* Advances the time, and logs the summaries that are due. */
void log_repeats_tick(struct log_repeats *repeats, uint64_t now_ns);

/* Logs every pending summary, and frees the groups. @repeats can be used again afterwards. */
void log_repeats_flush(struct log_repeats *repeats);
