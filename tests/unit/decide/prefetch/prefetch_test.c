/* SPDX-License-Identifier: GPL-2.0-only */
/* How far ahead of a backward or strided reader the prefetcher stays. The reader always waits. */
#include "decide/prefetch/prefetch.h"

#include "decide/prefetch/state.h"
#include "one_setting.h"
#include "scene.h"

#define FARTHEST_PAGES (16 * MIB >> SCENE_PAGE_SHIFT)

struct rig {
	struct scene scene;
	struct scene_file file;
	struct decide_context decide;
	struct prefetch prefetch;
	struct prefetch_actor actor;
	struct policy *policy;
	uint64_t position;
	uint64_t lowest_ordered;
	struct prefetch_order order; /* the latest */
};

static void *open_worker(void *context, const struct read_file *file UNUSED,
			 struct prefetch_client *client UNUSED, const char **cause UNUSED)
{
	return context;
}

static int fetch(void *handle, const struct prefetch_order *order)
{
	struct rig *rig = handle;

	rig->order = *order;
	rig->lowest_ordered = (uint64_t)order->start_byte >> SCENE_PAGE_SHIFT;
	return 0;
}

static void close_worker(void *handle UNUSED)
{
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row UNUSED)
{
	struct rig *rig = context;

	budget_window(&rig->decide, file, window);
	prefetch_window(&rig->prefetch, file, window, step);
}

static void after_event(struct scene *scene, const struct event *event)
{
	struct rig *rig = container_of(scene, struct rig, scene);

	budget_event(&rig->decide, &scene->reads, event);
	prefetch_event(&rig->prefetch, event);
}

static void miss(struct rig *rig)
{
	scene_read(&rig->file, --rig->position, 1);
}

static int set_up(void **state)
{
	struct rig *rig = *state = calloc(1, sizeof(*rig));
	char error[POLICY_ERROR_BYTES];

	scene_begin(&rig->scene, &(struct read_listener){ .window = on_window, .context = rig });
	scene_open(&rig->scene, &rig->file, 1, 32);
	assert_int_equal(policy_load(&(struct policy_input){ 0 }, &rig->policy, error), 0);
	rig->decide = (struct decide_context){ .host = &rig->scene.host,
					       .policy = rig->policy,
					       .policy_generation = 1 };
	rig->actor = (struct prefetch_actor){ open_worker, fetch, close_worker, .context = rig };
	rig->prefetch = (struct prefetch){ .decide = &rig->decide,
					   .reads = &rig->scene.reads,
					   .actor = &rig->actor };
	rig->scene.after_event = after_event;
	for (rig->position = SCENE_FILE_PAGES - 1; !rig->lowest_ordered;)
		miss(rig);
	return 0;
}

static int tear_down(void **state)
{
	struct rig *rig = *state;

	prefetch_release(&rig->prefetch);
	decide_release(&rig->decide);
	policy_free(rig->policy);
	scene_close(&rig->file);
	scene_end(&rig->scene);
	free(rig);
	return 0;
}

/* Answers a poll of the newest stream, whose reader has just read @page. */
static void poll_at(struct rig *rig, struct scene_file *file, uint64_t page)
{
	struct page_sample_event page_sample = { .inode_id = file->id,
						 .tag = rig->prefetch.last_tag };

	file->previous_end = (int64_t)(page + 1) << SCENE_PAGE_SHIFT;
	scene_send(&rig->scene, &page_sample, EVENT_PAGE_SAMPLE, sizeof(page_sample));
	scene_query(file);
}

/* The reader finds its pages cached, and only the agent's polls tell of it. */
static void read_pages(struct rig *rig, uint64_t pages)
{
	for (uint64_t end = rig->position - pages; rig->position > end;) {
		rig->position -= MIN(16, rig->position - rig->lowest_ordered);
		poll_at(rig, &rig->file, rig->position);
		assert_true(rig->lowest_ordered < rig->position);
	}
}

static uint64_t pages_ahead(const struct rig *rig)
{
	return rig->position - rig->lowest_ordered;
}

static void miss_an_evicted_page(struct rig *rig)
{
	scene_tracked(&rig->file)->account.prefetch_wasted_pages++;
	miss(rig);
}

static void the_distance_grows_to_the_policys_bound(void **state)
{
	struct rig *rig = *state;

	assert_in_range(pages_ahead(rig), 1, 64);
	read_pages(rig, 4 * FARTHEST_PAGES);
	assert_in_range(pages_ahead(rig), FARTHEST_PAGES * 3 / 4, FARTHEST_PAGES);
}

static void an_eviction_halves_the_distance_for_a_while_and_not_for_good(void **state)
{
	struct rig *rig = *state;

	read_pages(rig, 4 * FARTHEST_PAGES);
	miss_an_evicted_page(rig);
	read_pages(rig, 8 * FARTHEST_PAGES);
	assert_in_range(pages_ahead(rig), FARTHEST_PAGES / 4, FARTHEST_PAGES / 2);
	read_pages(rig, 16 * FARTHEST_PAGES);
	assert_in_range(pages_ahead(rig), FARTHEST_PAGES * 3 / 4, FARTHEST_PAGES);
}

/* A scan of another file, which waits at each of its windows. */
static void scan(struct rig *rig, uint64_t id, uint32_t pid)
{
	struct scene_file other;

	scene_open(&rig->scene, &other, id, 32);
	scene_tracked(&other)->pid = pid;
	for (uint64_t page = 0; page < 512; page += 16) {
		rig->scene.now_ns += 100 * NS_PER_US;
		scene_read(&other, page, 16);
	}
	scene_close(&other);
}

static void the_queue_is_short_while_another_process_waits_for_the_device(void **state)
{
	struct rig *rig = *state;
	uint32_t own_pid = scene_tracked(&rig->file)->pid;

	scan(rig, 2, own_pid);
	read_pages(rig, 4 * FARTHEST_PAGES);
	assert_true(pages_ahead(rig) > FARTHEST_PAGES / 2);
	scan(rig, 3, own_pid + 1);
	scan(rig, 4, own_pid);
	read_pages(rig, 2 * FARTHEST_PAGES);
	assert_in_range(pages_ahead(rig), 64, 128);
	for (int tenth = 0; tenth < 12; tenth++) {
		rig->scene.now_ns += 100 * NS_PER_MS;
		read_pages(rig, FARTHEST_PAGES);
	}
	assert_true(pages_ahead(rig) > FARTHEST_PAGES / 2);
}

static void streams_of_one_cgroup_leave_room_for_another(void **state)
{
	struct rig *rig = *state;
	const struct prefetched_file *first = table_first(&rig->prefetch.files);
	struct scene_file others[3];

	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		scene_open(&rig->scene, &others[i], 2 + i, 32);
		for (uint64_t page = 100000; page > 100000 - 8; page--)
			scene_read(&others[i], page, 1);
	}
	assert_int_equal(table_count(&rig->prefetch.files), 4);
	/* The cgroup's budget is four times what one stream may have. */
	assert_in_range(limits_max_distance(&rig->prefetch, first, first->streams),
			FARTHEST_PAGES / 2, 4 * FARTHEST_PAGES / 5);
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		scene_close(&others[i]);
}

static void a_stride_keeps_to_the_policys_bound_once_its_gaps_are_read(void **state)
{
	const uint64_t stride_pages = 64;
	struct rig *rig = *state;
	struct scene_file strided;
	uint64_t page = stride_pages;

	use_setting(&rig->decide, &rig->policy, "readahead_max=1M");
	scene_open(&rig->scene, &strided, 2, 32);
	for (; table_count(&rig->prefetch.files) < 2; page += stride_pages)
		scene_read(&strided, page, 1);
	/* Each request takes as long as a seek, until an order spans a gap. */
	for (; rig->order.length_bytes < stride_pages << SCENE_PAGE_SHIFT; page += stride_pages) {
		assert_true(page < SCENE_FILE_PAGES);
		rig->scene.now_ns += 8 * NS_PER_MS;
		poll_at(rig, &strided, page);
	}
	assert_in_range((uint64_t)rig->order.start_byte + rig->order.length_bytes -
				(uint64_t)strided.previous_end,
			1, MIB);
	scene_close(&strided);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_distance_grows_to_the_policys_bound),
		TEST(the_queue_is_short_while_another_process_waits_for_the_device),
		TEST(streams_of_one_cgroup_leave_room_for_another),
		TEST(an_eviction_halves_the_distance_for_a_while_and_not_for_good),
		TEST(a_stride_keeps_to_the_policys_bound_once_its_gaps_are_read),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
