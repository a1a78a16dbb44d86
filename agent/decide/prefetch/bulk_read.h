/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reads chosen extents of one file into the cache, with a bounded number of bytes in flight.
 * FADV_WILLNEED does not tell when a read completes, so the pages' flags are polled.
 */
#pragma once

#include "decide/prefetch/actor.h"
#include "model/miss_map.h"

#define BULK_EXTENTS_MAX 64
#define BULK_ORDERS_MAX 8
/* A smaller request costs a device nearly as much as one of this size. */
#define BULK_ORDER_MIN_BYTES (32 * KIB)

struct bulk_order {
	struct extent extent;
	uint64_t sent_ns;
};

/* Set the first five members, and zero the rest. */
struct bulk_read {
	const struct prefetch_actor *actor;
	void *handle;
	uint64_t inode_id;
	uint64_t tag; /* identifies the page-state samples that it requests */
	uint32_t page_shift;

	size_t count;
	struct extent extents[BULK_EXTENTS_MAX]; /* sorted, and not overlapping */
	uint64_t next_pages[BULK_EXTENTS_MAX]; /* each extent has been ordered up to here */
	uint64_t dropped_pages; /* of extents that were ordered whole, and have left the table */
	size_t in_flight;
	/*
	 * how many of the orders in flight have reached the disk; the rest are on their way to the
	 * worker
	 */
	size_t submitted;
	struct bulk_order orders[BULK_ORDERS_MAX]; /* the oldest first */
};

/*
 * Adds the parts of @extent that @bulk does not cover yet. Returns false if it added none, as when
 * its table is full.
 */
bool bulk_read_add(struct bulk_read *bulk, struct extent extent);

/* The pages that have not been ordered yet. */
uint64_t bulk_read_pages_left(const struct bulk_read *bulk);

/* Returns the pages of all its extents, ordered or not. */
uint64_t bulk_read_pages(const struct bulk_read *bulk);

/*
 * Sends orders until about @limit_pages are in flight. One order may always be in flight, however
 * low the limit. Returns whether it sent any.
 */
bool bulk_read_issue(struct bulk_read *bulk, uint64_t limit_pages, uint64_t now_ns);

/*
 * Records the worker's report that the next order has been submitted to the disk. The hole between
 * that order and @data_byte is then skipped.
 */
void bulk_read_submitted(struct bulk_read *bulk, uint64_t data_byte);

/* Asks for the state of the oldest order's pages, if it has been submitted. */
void bulk_read_poll(const struct bulk_read *bulk);

/*
 * Handles the answer to bulk_read_poll(). If all of the oldest order's pages have arrived, removes
 * that order, stores its range in @extent and returns true.
 */
bool bulk_read_take_sample(struct bulk_read *bulk, const struct page_sample_event *sample,
			   struct extent *extent);
