/* SPDX-License-Identifier: GPL-2.0-only */
/* Which losses are large enough to spoil what was measured across them. */
#include "scene.h"
#include "seeded.h"

/* Returns whether the tick that reports these skipped runs counts as a gap. */
static bool skip_runs(struct scene *scene, uint64_t skipped, uint64_t runs)
{
	struct skips_event event = { .skipped_runs = scene->host.skipped_runs + skipped,
				     .recent_runs = runs,
				     .recent_skipped_runs = skipped };

	scene->now_ns += NS_PER_S;
	scene->lost_events += skipped;
	scene_send(scene, &event, EVENT_SKIPS, sizeof(event));
	scene_tick(scene);
	return scene->host.last_loss_ns == scene->now_ns;
}

static void only_a_large_share_of_skipped_runs_is_a_gap(void **state UNUSED)
{
	struct scene scene;

	scene_begin(&scene, NULL);
	assert_false(skip_runs(&scene, 500, 10000));
	assert_false(skip_runs(&scene, 3, 3));
	assert_true(skip_runs(&scene, 2000, 10000));
	assert_false(skip_runs(&scene, 1, 10000));
	assert_int_equal(scene.host.lost_events, 2504);
	scene_end(&scene);
}

static void a_dropped_event_among_skipped_runs_is_a_gap(void **state UNUSED)
{
	struct scene scene;

	scene_begin(&scene, NULL);
	scene.lost_events++;
	assert_true(skip_runs(&scene, 5, 10000));
	assert_false(skip_runs(&scene, 5, 10000));
	scene_end(&scene);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_a_large_share_of_skipped_runs_is_a_gap),
		cmocka_unit_test(a_dropped_event_among_skipped_runs_is_a_gap),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
