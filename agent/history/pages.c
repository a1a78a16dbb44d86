/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/pages.h"

#include <errno.h>
#include <stdlib.h>

uint64_t page_group_from(const struct page_group *group, unsigned int heat)
{
	if (heat == 1)
		return group->heat[0] | group->heat[1];
	return heat == 2 ? group->heat[1] : group->heat[0] & group->heat[1];
}

uint64_t page_group_any(const struct page_group *group)
{
	return group->start | page_group_from(group, 1);
}

/* @one, @two and @three are bitmaps of the pages whose heat is at least 1, 2 and 3. */
static void set_heat(struct page_group *group, uint64_t one, uint64_t two, uint64_t three)
{
	group->heat[0] = (one & ~two) | three;
	group->heat[1] = two;
}

int page_set_append(struct page_set *set, const struct page_group *group)
{
	if (!page_group_any(group))
		return 0;
	if (set->count == set->capacity) {
		size_t capacity = set->capacity + set->capacity / 2 + 1;
		struct page_group *groups = reallocarray(set->groups, capacity, sizeof(*groups));

		if (!groups)
			return -ENOMEM;
		set->groups = groups;
		set->capacity = capacity;
	}
	set->groups[set->count++] = *group;
	return 0;
}

static struct page_group hotter_of(const struct page_group *a, const struct page_group *b)
{
	struct page_group both = { .group = a->group, .start = a->start | b->start };

	set_heat(&both, page_group_from(a, 1) | page_group_from(b, 1),
		 page_group_from(a, 2) | page_group_from(b, 2),
		 page_group_from(a, 3) | page_group_from(b, 3));
	return both;
}

int page_set_merge(struct page_set *set, const struct page_set *other)
{
	struct page_set merged = { 0 };
	size_t i = 0, j = 0;
	int err = 0;

	if (!other->count)
		return 0;
	while (!err && (i < set->count || j < other->count)) {
		uint64_t own = i < set->count ? set->groups[i].group : UINT64_MAX;
		uint64_t theirs = j < other->count ? other->groups[j].group : UINT64_MAX;
		struct page_group next;

		if (own == theirs)
			next = hotter_of(&set->groups[i++], &other->groups[j++]);
		else
			next = own < theirs ? set->groups[i++] : other->groups[j++];
		err = page_set_append(&merged, &next);
	}
	page_set_release(err ? &merged : set);
	if (!err)
		*set = merged;
	return err;
}

void page_set_age(struct page_set *set, unsigned int steps, bool clear_start)
{
	size_t kept = 0;

	for (size_t i = 0; i < set->count; i++) {
		struct page_group group = set->groups[i];

		for (unsigned int step = 0; step < steps; step++)
			set_heat(&group, page_group_from(&group, 2), page_group_from(&group, 3), 0);
		if (clear_start)
			group.start = 0;
		if (page_group_any(&group))
			set->groups[kept++] = group;
	}
	set->count = kept;
}

uint64_t page_set_seek(const struct page_set *set, uint64_t group, size_t *place)
{
	while (*place < set->count && set->groups[*place].group < group)
		++*place;
	return *place < set->count && set->groups[*place].group == group ?
		       page_group_any(&set->groups[*place]) :
		       0;
}

struct page_counts page_set_count(const struct page_set *set, const struct page_set *within)
{
	struct page_counts counts = { 0 };
	size_t place = 0;

	for (size_t i = 0; i < set->count; i++) {
		const struct page_group *group = &set->groups[i];
		uint64_t mask = within ? page_set_seek(within, group->group, &place) : UINT64_MAX;

		counts.any += (uint64_t)__builtin_popcountll(page_group_any(group) & mask);
		counts.start += (uint64_t)__builtin_popcountll(group->start & mask);
	}
	return counts;
}

void page_set_release(struct page_set *set)
{
	free(set->groups);
	*set = (struct page_set){ 0 };
}
