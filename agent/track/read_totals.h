/* SPDX-License-Identifier: GPL-2.0-only */
/* Sums and differences of struct read_totals, over all of its fields. */
#pragma once

#include "track/snapshot.h"

/* Adds @now less @before to @sum. */
void read_totals_add_difference(struct read_totals *sum, const struct read_totals *now,
				const struct read_totals *before);

void read_totals_add(struct read_totals *sum, const struct read_totals *part);
