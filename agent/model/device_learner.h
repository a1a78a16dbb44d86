/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Learns a device's model from the reads that programs issue anyway. The latency comes from the
 * fastest reads of each size. IOPS, seek time and bandwidth can be measured only at saturation,
 * when the gap between two completions is the service time of the second read. A device counts as
 * saturated when reads keep taking longer than earlier reads of the same size did.
 */
#pragma once

#include "model/device.h"

/* Sizes are told apart by powers of two: up to 4 KiB, up to 8 KiB, ..., over 1 MiB. */
#define LEARNER_SIZES 10

/* One completed read. */
struct device_request {
	uint64_t start_ns;
	uint64_t end_ns;
	uint64_t offset_bytes;
	uint64_t bytes;
	bool first; /* the completion before this one was not seen, or was not a read */
};

/* The latency of reads of one size on the idle device: a moving low quantile. */
struct idle_latency {
	double ns; /* 0 before the first read */
	double bytes;
	bool alone; /* at least one of those reads had the device to itself */
};

/*
 * Sums over the reads that completed at saturation. A read's gap is the time since the previous
 * completion. Older reads lose weight as newer ones are added.
 */
struct service_sums {
	double count;
	double bytes;
	double seeks;
	double gap_ns;
	/* For a least-squares fit of the gap to the bytes and the seeks. */
	double bytes_bytes;
	double bytes_seeks;
	double bytes_gap;
	double seeks_gap;
	double gap_gap;
};

/* Zero-initialise it: that state means that nothing has been measured. */
struct device_learner {
	struct device_model model;
	bool seek_known;
	uint64_t saturated_ns; /* when the device was last seen saturated; 0 if never */

	struct idle_latency idle[2][LEARNER_SIZES]; /* by whether the read needed a seek */
	struct service_sums all;
	struct service_sums small;
	struct service_sums large;
	/*
	 * a moving low quantile of the gap per byte, for large reads that overlap the previous read
	 */
	double pair_ns_per_byte;
	double peak_bytes_per_s;

	uint64_t ends_ns[2]; /* of the last completion, and of the one before */
	uint64_t next_offset_bytes;
	uint32_t small_in_a_row;
	uint32_t queue_score; /* rises with each read that was queued, and falls with the others */
	uint64_t queued_since_ns;
	uint64_t span_start_ns; /* of the completions that the next throughput sample covers */
	uint64_t span_bytes;
};

/* Takes requests in the order of their completion, and updates learner->model. */
void device_learn_request(struct device_learner *learner, const struct device_request *request);

/* Whether the reads so far have shown what a seek costs, or that the device does not seek. */
bool device_seek_is_known(const struct device_learner *learner);

/*
 * Updates the model of a FUSE or NFS mount, which has no block requests to observe, from a reader's
 * mean wait and its present speed.
 */
void device_learn_wait(struct device_learner *learner, uint64_t wait_ns, uint64_t bytes_per_s);

/* Discards what device_learn_wait() has taught. Call it before the first device_learn_request(). */
void device_forget_waits(struct device_learner *learner);
