/* SPDX-License-Identifier: GPL-2.0-only */
#include "swap_scene.h"

#include <errno.h>
#include <string.h>

#include "act/journal.h"

#include "one_setting.h"

#define TICK_NS (100 * NS_PER_MS)
#define JUMP_SLOTS 10007

/* The ops are given only the journal, so there is one scene at a time. */
static struct swap_scene *current;

static int check(struct journal *journal UNUSED, const char *bdi UNUSED, const char *name,
		 uint64_t *theirs)
{
	assert_string_equal(name, "page-cluster");
	*theirs = current->state.page_cluster;
	return current->writes && *theirs != current->written ? -EBUSY : 0;
}

static int write_value(uint64_t value)
{
	uint64_t theirs;

	if (check(NULL, NULL, SWAP_KNOB, &theirs))
		return -EBUSY;
	if (!current->writes++)
		current->journalled = current->state.page_cluster;
	current->state.page_cluster = current->written = (uint32_t)value;
	return 0;
}

static int set(struct journal *journal, const char *bdi UNUSED, uint64_t identity UNUSED,
	       const char *name UNUSED, uint64_t value)
{
	assert_non_null(journal);
	return current->set_error ?: write_value(value);
}

static int reset(struct journal *journal, const char *bdi UNUSED, const char *name UNUSED)
{
	assert_non_null(journal);
	return write_value(current->journalled);
}

void swap_scene_send(struct swap_scene *scene, void *record, uint16_t type, size_t size)
{
	*(struct event *)record = (struct event){ type, (uint16_t)size, 0, scene->now_ns };
	host_event(&scene->host, record);
	swap_event(&scene->swap, record);
	swap_tuning_event(&scene->tuning, record);
}

void swap_scene_set_policy(struct swap_scene *scene, const char *setting)
{
	use_setting(&scene->decide, &scene->policy, setting);
}

void swap_scene_set_areas(struct swap_scene *scene, uint32_t areas, uint16_t memory_areas)
{
	struct swap_devices_event *devices = calloc(1, sizeof(*devices) + EVENT_BDI_BYTES);

	assert_non_null(devices);
	scene->state.areas = areas;
	devices->generation = ++scene->state.generation;
	devices->memory_areas = memory_areas;
	memcpy(devices->bdis[0], SWAP_SCENE_BDI, sizeof(SWAP_SCENE_BDI));
	swap_scene_send(scene, &scene->state, EVENT_SWAP_STATE, sizeof(scene->state));
	swap_scene_send(scene, devices, EVENT_SWAP_DEVICES,
			sizeof(*devices) + (areas ? EVENT_BDI_BYTES : 0));
	free(devices);
}

struct swap_scene *swap_scene_begin(void)
{
	static const struct swap_ops ops = { set, reset, check };
	static struct journal journal;
	struct swap_scene *scene = current = calloc(1, sizeof(*scene));
	struct start_event start = { .page_shift = 12 };

	assert_non_null(scene);
	*scene = (struct swap_scene){
		.decide = { .host = &scene->host, .journal = &journal },
		.tuning = { .decide = &scene->decide, .swap = &scene->swap, .ops = &ops },
		.now_ns = NS_PER_S,
		.state = { .page_cluster = 3, .pages_in = 1000000 },
		.run_pages = 100000,
		.latency_ns = NS_PER_MS,
		.page_ns = 10 * NS_PER_US,
		.slow_value = UINT32_MAX,
	};
	swap_init(&scene->swap, &scene->host, 100 * NS_PER_S);
	swap_scene_set_policy(scene, "swap_readahead=auto");
	swap_scene_send(scene, &start, EVENT_START, sizeof(start));
	swap_scene_set_areas(scene, 1, 0);
	return scene;
}

void swap_scene_end(struct swap_scene *scene)
{
	swap_release(&scene->swap);
	host_release(&scene->host);
	action_log_release(&scene->decide.action_log);
	policy_free(scene->policy);
	free(scene);
}

static void fault(struct swap_scene *scene)
{
	const struct swap_in_event *previous = &scene->previous;
	struct swap_in_event window = { .process_id = 1,
					.pid = 1,
					.previous_slot = previous->slot,
					.previous_pages = previous->pages,
					.faults_between = scene->detector.hits,
					.slot = previous->slot + scene->detector.hits + 1 };

	if (!scene->run_left || scene->run_left > scene->run_pages) {
		scene->run_left = scene->run_pages;
		window.slot += JUMP_SLOTS;
	}
	window.pages = (uint16_t)swap_window_miss(&scene->detector, window.slot,
						  swap_window_max_pages(scene->state.page_cluster));
	window.readahead_pages = window.pages - 1;
	scene->detector.hits = (uint32_t)MIN(window.pages, scene->run_left) - 1;
	scene->run_left -= scene->detector.hits + 1;
	scene->state.pages_in += window.pages;
	scene->state.readahead_pages += window.readahead_pages;
	scene->state.readahead_hits += scene->detector.hits;
	scene->now_ns += (scene->latency_ns + window.pages * scene->page_ns) *
			 (scene->state.page_cluster == scene->slow_value ? 4 : 1);
	if (scene->noise.state[0] && !seeded_between(&scene->noise, 0, 49))
		scene->now_ns += seeded_between(&scene->noise, 0, 30 * NS_PER_MS);
	swap_scene_send(scene, &window, EVENT_SWAP_IN, sizeof(window));
	scene->previous = window;
}

void swap_scene_run(struct swap_scene *scene, uint64_t milliseconds)
{
	uint64_t end_ns = scene->now_ns + milliseconds * NS_PER_MS;

	while (scene->now_ns < end_ns) {
		struct tick_event tick = { .lost_events = scene->lost_events };
		uint64_t tick_ns = scene->now_ns + TICK_NS;

		while (scene->run_pages && scene->now_ns < tick_ns)
			fault(scene);
		scene->now_ns = MAX(scene->now_ns, tick_ns);
		swap_scene_send(scene, &scene->state, EVENT_SWAP_STATE, sizeof(scene->state));
		swap_scene_send(scene, &tick, EVENT_TICK, sizeof(tick));
	}
}
