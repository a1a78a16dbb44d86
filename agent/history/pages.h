/* SPDX-License-Identifier: GPL-2.0-only */
/* Which pages of a file a program uses, and how much: bitmaps for groups of 64 pages. */
#pragma once

#include "history_events.h"
#include "util/base.h"

#define HEAT_MAX 3

/* Bit i is about page group * GROUP_PAGES + i. */
struct page_group {
	uint64_t group;
	uint64_t start; /* used while the program started */
	uint64_t heat[2]; /* the low and the high bit of a number from 0 to HEAT_MAX */
};

/* Sorted by group, without empty ones. A zeroed one is empty. */
struct page_set {
	struct page_group *groups;
	size_t count;
	size_t capacity;
};

/* The pages whose heat is at least @heat, which is from 1 to HEAT_MAX. */
uint64_t page_group_from(const struct page_group *group, unsigned int heat);
/* The pages that were used at the start or have any heat. */
uint64_t page_group_any(const struct page_group *group);

/* Adds @group, which must come after those in @set. Ignores an empty one. 0 or -ENOMEM. */
int page_set_append(struct page_set *set, const struct page_group *group);

/* Adds @other's pages to @set. A page in both gets the higher heat. Returns 0 or -ENOMEM. */
int page_set_merge(struct page_set *set, const struct page_set *other);

/* Lowers every page's heat by @steps, and with @clear_start empties the start bitmaps. */
void page_set_age(struct page_set *set, unsigned int steps, bool clear_start);

struct page_counts {
	uint64_t any;
	uint64_t start;
};

/* Counts the pages of @set; only those that are also in @within, unless that is NULL. */
struct page_counts page_set_count(const struct page_set *set, const struct page_set *within);

/* Frees the groups, and leaves @set empty. */
void page_set_release(struct page_set *set);
