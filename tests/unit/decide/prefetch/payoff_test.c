/* SPDX-License-Identifier: GPL-2.0-only */
/* Whether a program must wait longer for its next region, after one in which no page looks used. */
#include "decide/prefetch/payoff.h"

#include "scene.h"
#include "seeded.h"

#define SAMPLES 64

static struct scene scene;
static struct scene_file file;
static struct payoffs payoffs;
static uint64_t tag;

static void ask(void *context UNUSED, const struct read_query *query)
{
	tag = query->tag;
}

static int set_up(void **state UNUSED)
{
	static const struct prefetch_actor actor = { .ask = ask };

	scene_begin(&scene, NULL);
	scene_open(&scene, &file, 1, 32);
	payoffs = (struct payoffs){ .host = &scene.host, .actor = &actor };
	return 0;
}

static int tear_down(void **state UNUSED)
{
	payoff_release(&payoffs);
	scene_close(&file);
	scene_end(&scene);
	return 0;
}

/* Reads a region in, of which only the pages in the mask @present are found later. */
static bool is_held_against_it(bool hides_use, uint64_t present)
{
	double share = payoff_share(&payoffs, scene_tracked(&file));

	payoff_note(&payoffs, scene_tracked(&file),
		    &(struct payoff_subject){ .inode_id = file.id,
					      .extent = { 0, SAMPLES },
					      .miss_to_read_ratio = 10,
					      .hides_use = hides_use,
					      .judge_ns = scene.now_ns });
	scene.now_ns += NS_PER_S;
	scene_tick(&scene);
	payoff_tick(&payoffs);
	payoff_take_sample(&payoffs, &scene.reads,
			   &(struct page_sample_event){ .inode_id = file.id,
							.tag = tag,
							.samples = SAMPLES,
							.present = { present } });
	return payoff_share(&payoffs, scene_tracked(&file)) > share;
}

static void a_cached_region_counts_as_unused_unless_a_hint_hides_its_use(void **state UNUSED)
{
	assert_false(is_held_against_it(true, UINT64_MAX));
	assert_true(is_held_against_it(false, UINT64_MAX));
}

static void an_evicted_region_counts_as_unused_under_any_hint(void **state UNUSED)
{
	scene_tracked(&file)->inode->reclaimed = true;
	assert_true(is_held_against_it(true, 0));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_cached_region_counts_as_unused_unless_a_hint_hides_its_use),
		TEST(an_evicted_region_counts_as_unused_under_any_hint),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
