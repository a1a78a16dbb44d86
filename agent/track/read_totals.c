/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/read_totals.h"

#include <string.h>

#define TOTALS_FIELDS (sizeof(struct read_totals) / sizeof(uint64_t))

void read_totals_add_difference(struct read_totals *sum, const struct read_totals *now,
				const struct read_totals *before)
{
	uint64_t fields[3][TOTALS_FIELDS];

	memcpy(fields[0], sum, sizeof(*sum));
	memcpy(fields[1], now, sizeof(*now));
	memcpy(fields[2], before, sizeof(*before));
	for (size_t i = 0; i < TOTALS_FIELDS; i++)
		fields[0][i] += fields[1][i] - fields[2][i];
	memcpy(sum, fields[0], sizeof(*sum));
}

void read_totals_add(struct read_totals *sum, const struct read_totals *part)
{
	read_totals_add_difference(sum, part, &(struct read_totals){ 0 });
}
