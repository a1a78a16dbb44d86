/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/plan.h"

#include <errno.h>
#include <stdlib.h>

/*
 * If a start used more than this much of one file, the file is assumed to hold data and not code.
 * Its pages are then ordered by heat alone, which predicts their use better than whether they
 * happened to be read during the start.
 */
#define START_FILE_BYTES_MAX (64 * MIB)

/* The tiers are read in this order. A page belongs to the first tier that it qualifies for. */
enum tier {
	TIER_START,
	TIER_HOT,
	TIER_WARM,
	TIER_REST,
	TIERS,
};

struct planner {
	const struct program_list *list;
	struct plan_limits limits;
	struct plan *plan;
	enum tier end; /* only the tiers before this one are planned */
	enum tier whole_tiers; /* the tiers before this one fit in room_bytes entirely */
	int err;
};

static bool starts_with(const struct program_list *list, const struct listed_file *file)
{
	return !(file->flags & LISTED_MUTABLE) &&
	       page_set_count(&file->pages, NULL).start << list->page_shift <= START_FILE_BYTES_MAX;
}

/* The pages in the tiers before @end. */
static uint64_t pages_before(const struct page_group *group, enum tier end, bool start_file)
{
	uint64_t start = start_file && end > TIER_START ? group->start : 0;

	if (end == TIERS)
		return page_group_any(group);
	return start | (end > TIER_HOT ? page_group_from(group, end == TIER_WARM ? 3 : 2) : 0);
}

/* Returns the bitmap @seeds, with each set bit extended over the adjacent bits set in @allowed. */
static uint64_t grow(uint64_t seeds, uint64_t allowed)
{
	for (uint64_t last = 0; last != seeds;) {
		last = seeds;
		seeds |= (seeds << 1 | seeds >> 1) & allowed;
	}
	return seeds;
}

/*
 * The pages that are read along with the tiers before @end. A colder page that will be read anyway
 * is read together with an adjacent hotter one, which saves a request.
 */
static uint64_t read_before(const struct planner *planner, const struct page_group *group,
			    enum tier end, bool start_file)
{
	return grow(pages_before(group, end, start_file),
		    pages_before(group, planner->whole_tiers, start_file));
}

static struct plan_range *new_range(struct planner *planner)
{
	struct plan *plan = planner->plan;

	if (plan->count == plan->capacity) {
		size_t capacity = 2 * plan->capacity + 64;
		struct plan_range *ranges = reallocarray(plan->ranges, capacity, sizeof(*ranges));

		if (!ranges) {
			planner->err = -ENOMEM;
			return NULL;
		}
		plan->ranges = ranges;
		plan->capacity = capacity;
	}
	return &plan->ranges[plan->count++];
}

static void add_page(struct planner *planner, uint32_t file, uint64_t page)
{
	struct plan *plan = planner->plan;
	struct plan_range *last = plan->count ? &plan->ranges[plan->count - 1] : NULL;
	uint64_t page_bytes = UINT64_C(1) << planner->list->page_shift, offset = page * page_bytes;
	uint64_t end = last ? last->offset_bytes + last->bytes : 0;
	bool joins = last && last->file == file && offset >= end &&
		     offset - end <= planner->limits.gap_bytes &&
		     offset + page_bytes - last->offset_bytes <= planner->limits.range_bytes;
	uint64_t added = page_bytes + (joins ? offset - end : 0);

	plan->cut |= plan->bytes + added > planner->limits.room_bytes;
	if (plan->cut)
		return;
	if (!joins) {
		last = new_range(planner);
		if (!last)
			return;
		*last = (struct plan_range){ .offset_bytes = offset, .file = file };
	}
	last->bytes += (uint32_t)added;
	plan->bytes += added;
}

static void add_tier(struct planner *planner, uint32_t index, enum tier tier)
{
	const struct listed_file *file = &planner->list->files[index];
	bool start_file = starts_with(planner->list, file);

	for (size_t i = 0; i < file->pages.count && !planner->plan->cut; i++) {
		const struct page_group *group = &file->pages.groups[i];
		uint64_t pages = read_before(planner, group, tier + 1, start_file) &
				 ~read_before(planner, group, tier, start_file);

		for (; pages; pages &= pages - 1)
			add_page(planner, index,
				 group->group * GROUP_PAGES + (uint64_t)__builtin_ctzll(pages));
	}
}

static uint64_t bytes_before(const struct program_list *list, enum tier end)
{
	uint64_t pages = 0;

	for (size_t index = 0; index < list->count; index++) {
		const struct listed_file *file = &list->files[index];
		bool start_file = starts_with(list, file);

		for (size_t i = 0; i < file->pages.count; i++)
			pages += (uint64_t)__builtin_popcountll(
				pages_before(&file->pages.groups[i], end, start_file));
	}
	return pages << list->page_shift;
}

static void add_tiers(struct planner *planner)
{
	planner->plan->count = 0;
	planner->plan->bytes = 0;
	planner->plan->cut = false;
	for (enum tier tier = 0; tier < planner->end; tier++)
		for (uint32_t i = 0; i < planner->list->count && !planner->err; i++)
			add_tier(planner, i, tier);
}

int plan_make(const struct program_list *list, const struct plan_limits *limits, struct plan *plan)
{
	enum tier end = limits->start_only ? TIER_START + 1 : TIERS;
	struct planner planner = { list, *limits, plan, end, end, 0 };

	*plan = (struct plan){ 0 };
	while (planner.whole_tiers && bytes_before(list, planner.whole_tiers) > limits->room_bytes)
		planner.whole_tiers--;
	/*
	 * Gaps use memory too, so allow them only half of the room that is left after the listed
	 * pages.
	 */
	planner.limits.room_bytes -= minus(limits->room_bytes, bytes_before(list, end)) / 2;
	add_tiers(&planner);
	if (plan->cut && limits->gap_bytes) {
		planner.limits.gap_bytes = 0;
		add_tiers(&planner);
	}
	return planner.err;
}

void plan_release(struct plan *plan)
{
	free(plan->ranges);
	*plan = (struct plan){ 0 };
}
