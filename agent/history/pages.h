/* SPDX-License-Identifier: GPL-2.0-only */
/* Which pages of a file a program uses, and how much: bitmaps for groups of 64 pages. */
#pragma once

#include "history_events.h"
#include "util/base.h"

#define HEAT_MAX 3

/* In each bitmap, bit i stands for the page with index group * GROUP_PAGES + i. */
struct page_group {
	uint64_t group;
	uint64_t start; /* used while the program started */
	uint64_t heat[2]; /* the low and the high bit of each page's heat, from 0 to HEAT_MAX */
};

/* The groups are sorted by number, and none of them is empty. A zeroed page_set has no pages. */
struct page_set {
	struct page_group *groups;
	size_t count;
	size_t capacity;
};

/* The pages whose heat is at least @heat, which is from 1 to HEAT_MAX. */
uint64_t page_group_from(const struct page_group *group, unsigned int heat);
/* The pages that were used at the start or have any heat. */
uint64_t page_group_any(const struct page_group *group);

/*
 * Appends @group, whose number must be above all those in @set. Ignores an empty group. Returns 0
 * or -ENOMEM.
 */
int page_set_append(struct page_set *set, const struct page_group *group);

/* Adds @other's pages to @set. A page in both gets the higher heat. Returns 0 or -ENOMEM. */
int page_set_merge(struct page_set *set, const struct page_set *other);

/* Lowers every page's heat by @steps, and with @clear_start empties the start bitmaps. */
void page_set_age(struct page_set *set, unsigned int steps, bool clear_start);

/*
 * Returns page_group_any() of group number @group, or 0 if @set lacks it. The search goes on from
 * @place, which starts at 0, so a series of calls must ask for ascending groups.
 */
uint64_t page_set_seek(const struct page_set *set, uint64_t group, size_t *place);

struct page_counts {
	uint64_t any;
	uint64_t start;
};

/* Counts the pages of @set. If @within is not NULL, counts only those that are also in @within. */
struct page_counts page_set_count(const struct page_set *set, const struct page_set *within);

/* Frees the groups, and leaves @set empty. */
void page_set_release(struct page_set *set);
