/* SPDX-License-Identifier: GPL-2.0-only */
/* Fuzzes the reader of history entries, and the planner with whatever that accepts. */
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "history/format.h"
#include "history/plan.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_entry(const struct history_entry *entry, const uint8_t *bytes, size_t size)
{
	const struct plan_limits limits = { size * 64 * KIB, 16 * KIB, 128 * KIB, size % 2 };
	uint8_t *again = malloc(size + 1);
	struct plan plan;

	if (!again || format_size(entry) != size)
		abort();
	format_encode(entry, again);
	if (memcmp(again, bytes, size) != 0)
		abort();
	free(again);
	if (plan_make(&entry->list, &limits, &plan) || plan.bytes > limits.room_bytes ||
	    (!plan.cut && !limits.start_only && plan.bytes < entry_listed_bytes(entry)))
		abort();
	plan_release(&plan);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t *bytes = malloc(size ?: 1);
	struct history_entry *entry;

	if (!bytes)
		abort();
	memcpy(bytes, data, size);
	/* Next to no mutation would get past the checksum. */
	if (size >= FORMAT_HEADER_BYTES) {
		uLong sum = crc32_z(0, bytes + FORMAT_HEADER_BYTES, size - FORMAT_HEADER_BYTES);

		for (int i = 0; i < 4; i++)
			bytes[FORMAT_HEADER_BYTES - 4 + i] = (uint8_t)(sum >> 8 * i);
	}
	if (!format_decode(bytes, size, &entry)) {
		check_entry(entry, bytes, size);
		entry_free(entry);
	}
	free(bytes);
	return 0;
}
