/* SPDX-License-Identifier: GPL-2.0-only */
/* cmocka, and repeatable random numbers for property tests. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

struct seeded {
	unsigned short state[3];
};

#define SEEDED(seed) ((struct seeded){ { 0x330e, (seed), 0 } })

/* From low to high, both included. */
static inline uint64_t seeded_between(struct seeded *seeded, uint64_t low, uint64_t high)
{
	uint64_t value = (uint64_t)nrand48(seeded->state) << 31;

	return low + (value | (uint64_t)nrand48(seeded->state)) % (high - low + 1);
}
