/* SPDX-License-Identifier: GPL-2.0-only */
/* The processor time that prefetch takes, which bounds its speed however fast the device is. */
#pragma once

#include "model/device.h"

/*
 * FADV_WILLNEED adds pages to the cache one at a time, whereas the kernel's readahead for a stream
 * can use large folios and takes a fraction of this time.
 */
#define PREFETCH_NS_PER_BYTE 1.0
/* To look up a file, open it and start a read. */
#define PREFETCH_FILE_NS (40 * NS_PER_US)
/*
 * Where the worker cannot tell which files come next, it handles several for each wait that it
 * saves, and that processor time slows the walker too. So each wait must be at least this long.
 */
#define PREFETCH_GUESSED_FILES_NS (6 * PREFETCH_FILE_NS)
/* A miss quicker than this costs the reader no more than competing with a worker for the CPU. */
#define PREFETCH_LEAST_MISS_NS (15 * NS_PER_US)

/*
 * Whether the device answers so quickly that the kernel's readahead, with a window of
 * @window_bytes, serves a stream faster than prefetch could. Returns false until the latency has
 * been measured.
 */
static inline bool readahead_outruns_prefetch(const struct device_model *model,
					      uint64_t window_bytes)
{
	/*
	 * The kernel keeps two windows in flight, so a stream gets two in each round trip. A short
	 * stream does not reach a larger window than the default.
	 */
	return model->latency_ns &&
	       (double)device_small_read_ns(model) <
		       2.0 * (double)MIN(window_bytes, DEFAULT_WINDOW_BYTES) * PREFETCH_NS_PER_BYTE;
}

/* Whether the device reads about as fast as a worker can submit, so that little queues there. */
static inline bool device_outruns_prefetch(const struct device_model *model)
{
	return model->latency_ns && device_small_read_ns(model) < 75 * NS_PER_US;
}
