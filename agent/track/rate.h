/* SPDX-License-Identifier: GPL-2.0-only */
/* An amount per second, over about the last second. */
#pragma once

#include "util/base.h"

struct rate {
	uint64_t first_ns;
	uint64_t slot_ns; /* when the current one-second slot began */
	uint64_t current;
	uint64_t previous;
};

void rate_add(struct rate *rate, uint64_t now_ns, uint64_t amount);
/*
 * As rate_add(), for an amount that has just been added to @whole. The part is averaged over the
 * same time as the whole, so that the parts' rates add up to the whole's.
 */
void rate_add_part(struct rate *part, const struct rate *whole, uint64_t now_ns, uint64_t amount);
uint64_t rate_per_s(const struct rate *rate, uint64_t now_ns);
