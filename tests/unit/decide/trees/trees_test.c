/* SPDX-License-Identifier: GPL-2.0-only */
/* Which walks get a worker and keep it, on an overlay of two volumes of one disk. */
#include "decide/trees/trees.h"

#include <stdio.h>

#include "policy/rules.h"
#include "scene.h"
#include "seeded.h"
#include "util/text.h"

#define ALLOWED "253:0"
#define FORBIDDEN "253:1" /* the policy turns prefetch_trees off for it */
#define WAIT_NS (2 * NS_PER_MS)
/* The first miss, and the eight related ones that show a walk. */
#define WALK_MISSES 9

static struct {
	struct scene scene;
	struct decide_context decide;
	struct policy *policy;
	struct trees trees;
	unsigned int misses;
	bool working;
} rig;

static void *open_worker(void *context UNUSED, uint64_t key UNUSED,
			 const struct walker_identity *walker UNUSED,
			 const struct path_filter *filter UNUSED, const char **cause UNUSED)
{
	rig.working = true;
	return &rig;
}

static int take_limits(void *handle UNUSED, const struct tree_limits *limits UNUSED)
{
	return 0;
}

static int take_miss(void *handle UNUSED, const struct tree_miss *miss UNUSED)
{
	return 0;
}

static void close_worker(void *handle UNUSED)
{
	rig.working = false;
}

static int read_memory(uint32_t pid UNUSED, struct memory_reading *reading)
{
	*reading = (struct memory_reading){ .count = 1, .levels[0].free_bytes = 32 * GIB };
	return 0;
}

static void after_event(struct scene *scene UNUSED, const struct event *event)
{
	trees_event(&rig.trees, event);
}

static int set_up(void **state UNUSED)
{
	static const struct tree_actor actor = { open_worker, take_limits, take_miss, close_worker,
						 NULL };
	static const char text[] = "[device /dev/forbidden]\nprefetch_trees=off";
	static const char volumes[][EVENT_BDI_BYTES] = { FORBIDDEN, ALLOWED };
	char error[POLICY_ERROR_BYTES];

	memset(&rig, 0, sizeof(rig));
	scene_begin(&rig.scene, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(volumes); i++) {
		struct device_event device = { .lower_bdi = SCENE_BDI, .identity = 2 + i };

		text_copy(device.bdi, sizeof(device.bdi), volumes[i]);
		scene_send(&rig.scene, &device, EVENT_DEVICE, sizeof(device));
	}
	rig.policy = policy_new();
	assert_int_equal(policy_parse(rig.policy, "f", text, strlen(text), error), 0);
	policy_bind_device(rig.policy, 0, volumes, 1);
	rig.decide = (struct decide_context){ .host = &rig.scene.host,
					      .policy = rig.policy,
					      .memory.read = read_memory };
	rig.trees = (struct trees){ .decide = &rig.decide, .actor = &actor };
	rig.scene.after_event = after_event;
	return 0;
}

static int tear_down(void **state UNUSED)
{
	trees_release(&rig.trees);
	decide_release(&rig.decide);
	policy_free(rig.policy);
	scene_end(&rig.scene);
	return 0;
}

/* Misses on the next @count entries of /t. Each takes WAIT_NS, and reports @wait_ns. */
static void miss(int count, enum path_miss_kind kind, const char *bdi, uint64_t wait_ns)
{
	static const char names[] = "000\0t";
	union {
		struct path_miss_event event;
		char space[sizeof(struct path_miss_event) + sizeof(names)];
	} record = { .event = { .walker.lineage = { 100 }, .wait_ns = wait_ns, .kind = kind } };
	char *name = memcpy(record.space + sizeof(record.event), names, sizeof(names));

	text_copy(record.event.bdi, sizeof(record.event.bdi), bdi);
	while (count--) {
		snprintf(name, sizeof("000"), "%03u", rig.misses++ % 1000);
		rig.scene.now_ns += WAIT_NS;
		scene_send(&rig.scene, &record, EVENT_PATH_MISS, sizeof(record.space));
	}
}

static void a_worker_stays_under_the_policy_of_the_first_layer_that_it_was_sent(void **state UNUSED)
{
	miss(1, MISS_DATA, ALLOWED, WAIT_NS);
	miss(WALK_MISSES - 1, MISS_DATA, FORBIDDEN, WAIT_NS);
	assert_true(rig.working);
	miss(1, MISS_DATA, FORBIDDEN, WAIT_NS);
	scene_tick(&rig.scene);
	assert_true(rig.working);
}

static void a_worker_ends_at_once_if_its_first_data_is_on_a_forbidden_layer(void **state UNUSED)
{
	miss(WALK_MISSES, MISS_LISTING, ALLOWED, WAIT_NS);
	assert_true(rig.working);
	miss(1, MISS_DATA, FORBIDDEN, WAIT_NS);
	assert_false(rig.working);
}

/* As under `find -exec`, every miss is a thread's first, and so reports no wait. */
static void processes_that_miss_only_once_get_a_worker_on_a_slow_disk(void **state UNUSED)
{
	host_get_disk(&rig.scene.host, ALLOWED)->learner.model.latency_ns = WAIT_NS;
	miss(WALK_MISSES, MISS_DATA, ALLOWED, 0);
	assert_true(rig.working);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_worker_stays_under_the_policy_of_the_first_layer_that_it_was_sent),
		TEST(a_worker_ends_at_once_if_its_first_data_is_on_a_forbidden_layer),
		TEST(processes_that_miss_only_once_get_a_worker_on_a_slow_disk),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
