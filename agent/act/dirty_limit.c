/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/dirty_limit.h"

#include <errno.h>

#include "act/knob.h"

/* Unless this is set, a device's limit applies only when the machine nears its global limit. */
#define KNOB_STRICT "strict_limit"
/*
 * The kernel stores the limit in this form: millionths of the machine's dirty threshold. max_bytes
 * and max_ratio are rounded views of it, and max_bytes drifts with free memory, so neither could be
 * restored exactly.
 */
#define KNOB_RATIO "max_ratio_fine"
#define RATIO_WHOLE 1000000
/*
 * The kernel also applies the ratio to the device's share of recent writeback, in whole 1024ths. A
 * ratio below 1/1024 rounds that share to 0, and on Linux 6.12 a strict limit then lets the
 * device's writers dirty next to nothing. So the agent sets no lower ratio.
 */
#define RATIO_MIN howmany(RATIO_WHOLE, 1024)

/* Converts *bytes to a ratio. Raises *bytes if the kernel cannot keep so low a limit. */
static uint64_t ratio_for(uint64_t *bytes, uint64_t present_bytes, uint64_t present_ratio)
{
	double bytes_per_ratio = (double)present_bytes / (double)present_ratio;
	uint64_t ratio = (uint64_t)((double)*bytes / bytes_per_ratio) + 1;

	if (ratio < RATIO_MIN) {
		ratio = MIN(RATIO_MIN, present_ratio);
		*bytes = (uint64_t)((double)ratio * bytes_per_ratio);
	}
	return ratio;
}

static int set_limit(struct journal *journal, const char *bdi, uint64_t identity, uint64_t *bytes)
{
	struct journal_knob *strict, *ratio;
	uint64_t present_bytes, reserved_ratio;
	int err = knob_claim(journal, bdi, identity, KNOB_STRICT, &strict);

	err = err ?: knob_claim(journal, bdi, identity, KNOB_RATIO, &ratio);
	err = err ?: knob_read(bdi, "max_bytes", &present_bytes);
	err = err ?: knob_read(bdi, "min_ratio_fine", &reserved_ratio);
	if (err || strict->yielded || ratio->yielded)
		return err ?: -EBUSY;
	if (*bytes < present_bytes && ratio->value) {
		uint64_t wanted = ratio_for(bytes, present_bytes, ratio->value);

		/* The kernel refuses a maximum below the share that somebody has reserved. */
		if (wanted < reserved_ratio)
			return -EBUSY;
		err = knob_set(journal, bdi, identity, KNOB_RATIO, wanted);
	}
	err = err ?: knob_set(journal, bdi, identity, KNOB_STRICT, 1);
	if (err)
		dirty_limit_reset(journal, bdi);
	return err;
}

int dirty_limit_set(struct journal *journal, const char *bdi, uint64_t identity, uint64_t *bytes)
{
	int err = set_limit(journal, bdi, identity, bytes);

	/*
	 * The sysfs files are missing both on an old kernel and when the device has just been
	 * removed. Check the device to tell the two apart.
	 */
	return err == -ENOENT ? knob_check_device(bdi, identity) ?: err : err;
}

int dirty_limit_check(struct journal *journal, const char *bdi)
{
	uint64_t theirs;

	return knob_check(journal, bdi, KNOB_STRICT, &theirs) ?:
		       knob_check(journal, bdi, KNOB_RATIO, &theirs);
}

int dirty_limit_reset(struct journal *journal, const char *bdi)
{
	int strict_err = knob_reset(journal, bdi, KNOB_STRICT);
	int ratio_err = knob_reset(journal, bdi, KNOB_RATIO);

	return strict_err ?: ratio_err;
}
