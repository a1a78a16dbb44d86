/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/metrics.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/file.h"
#include "util/table.h"

#include <cmocka.h>

#define FETCHED "pagepilot_cgroup_fetched_bytes_total"
#define BEHIND "pagepilot_cgroup_write_behind_"
#define WASTED "pagepilot_cgroup_wasted_bytes_total"

struct scraper {
	struct metrics *metrics;
	struct snapshot *snapshot;
	char *page;
};

static int set_up(void **state)
{
	struct scraper *scraper = calloc(1, sizeof(*scraper));

	scraper->metrics = metrics_new();
	scraper->snapshot = calloc(1, sizeof(struct snapshot));
	*state = scraper;
	return 0;
}

static int tear_down(void **state)
{
	struct scraper *scraper = *state;

	metrics_free(scraper->metrics);
	snapshot_free(scraper->snapshot);
	free(scraper->page);
	free(scraper);
	return 0;
}

static void add_cgroup(struct scraper *scraper, const char *path, uint64_t fetched, uint64_t wasted)
{
	*snapshot_append(scraper->snapshot, cgroups) =
		(struct snapshot_cgroup){ .id = table_key_of(path),
					  .path = strdup(path),
					  .reads = { .fetched_bytes = fetched,
						     .wasted_bytes = wasted } };
}

/* Renders what was added, and starts on an empty snapshot. */
static void scrape(struct scraper *scraper, uint64_t elapsed_s)
{
	free(scraper->page);
	scraper->snapshot->elapsed_ns = elapsed_s * NS_PER_S;
	scraper->page = metrics_render(scraper->metrics, scraper->snapshot);
	snapshot_free(scraper->snapshot);
	scraper->snapshot = calloc(1, sizeof(struct snapshot));
}

/* UINT64_MAX if the page does not have it. */
static uint64_t sample(const struct scraper *scraper, const char *series)
{
	uint64_t value = UINT64_MAX;

	file_field_u64(scraper->page, series, &value);
	return value;
}

static void counters_outlast_revisions_restarts_and_absences(void **state)
{
	struct scraper *scraper = *state;

	add_cgroup(scraper, "/a", 100, 40);
	scrape(scraper, 1);
	add_cgroup(scraper, "/a", 150, 30);
	scrape(scraper, 2);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\"}"), 150);
	assert_int_equal(sample(scraper, WASTED "{cgroup=\"/a\"}"), 40);
	add_cgroup(scraper, "/a", 20, 5);
	scrape(scraper, 3);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\"}"), 170);
	assert_int_equal(sample(scraper, WASTED "{cgroup=\"/a\"}"), 45);
	scrape(scraper, 4);
	add_cgroup(scraper, "/a", 30, 0);
	scrape(scraper, 5);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\"}"), 200);
	scrape(scraper, 7200);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\"}"), UINT64_MAX);
}

#define POD_LABELS FETCHED "{cgroup=\"/kubepods/pod01\",namespace=\"shop\",pod=\"a\\\"b\","
#define UNNAMED POD_LABELS "container=\"\",name=\"shop/a\\\"b\"}"
#define NAMED POD_LABELS "container=\"db\",name=\"shop/a\\\"b/db\"}"

static void scrape_pod(struct scraper *scraper, uint64_t elapsed_s, bool named, uint64_t ended_s)
{
	add_cgroup(scraper, "/kubepods/pod01", 100, 0);
	scraper->snapshot->cgroups[0].names =
		named ? (struct container_names){ "shop", "a\"b", "db" } :
			(struct container_names){ "shop", "a\"b", "" };
	scraper->snapshot->cgroups[0].ended_ns = ended_s * NS_PER_S;
	scrape(scraper, elapsed_s);
}

static void a_containers_series_follows_its_names_and_goes_after_its_end(void **state)
{
	struct scraper *scraper = *state;

	scrape_pod(scraper, 1, false, 0);
	assert_int_equal(sample(scraper, UNNAMED), 100);
	scrape_pod(scraper, 2, true, 0);
	assert_int_equal(sample(scraper, UNNAMED), UINT64_MAX);
	assert_int_equal(sample(scraper, NAMED), 100);
	scrape_pod(scraper, 9000, true, 0);
	scrape_pod(scraper, 9060, true, 9001);
	assert_int_equal(sample(scraper, NAMED), 100);
	scrape_pod(scraper, 9062, true, 9001);
	assert_null(strstr(scraper->page, "{cgroup="));
}

static void each_kind_of_loss_has_its_own_counter(void **state)
{
	static const char *const names[] = {
		"pagepilot_lost_events_total",	       "pagepilot_forgotten_files_total",
		"pagepilot_forgotten_streams_total",   "pagepilot_forgotten_devices_total",
		"pagepilot_untracked_bytes_total",     "pagepilot_deferred_windows_total",
		"pagepilot_deferred_prefetches_total", "pagepilot_skipped_runs_total",
		"pagepilot_forgotten_processes_total", "pagepilot_forgotten_walks_total",
		"pagepilot_untracked_events_total"
	};
	struct scraper *scraper = *state;

	*scraper->snapshot = (struct snapshot){ .lost_events = 1,
						.forgotten_files = 2,
						.forgotten_streams = 3,
						.forgotten_devices = 4,
						.untracked_bytes = 5,
						.deferred_windows = 6,
						.deferred_prefetches = 7,
						.skipped_runs = 8,
						.forgotten_processes = 9,
						.forgotten_walks = 10,
						.untracked_events = 11 };
	scrape(scraper, 1);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		assert_int_equal(sample(scraper, names[i]), i + 1);
}

static void a_cgroup_made_again_under_its_old_name_goes_on_counting(void **state)
{
	struct scraper *scraper = *state;

	add_cgroup(scraper, "/a", 100, 0);
	scraper->snapshot->cgroups[0].id = 1;
	scrape(scraper, 1);
	add_cgroup(scraper, "/a", 500, 0);
	scrape(scraper, 2);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\"}"), 600);
}

static void a_cgroup_that_only_writes_is_counted_across_a_fresh_start(void **state)
{
	const struct flush_totals rounds[] = { { 900, 9, 1 }, { 200, 3, 1 } };
	struct scraper *scraper = *state;

	for (size_t i = 0; i < ARRAY_SIZE(rounds); i++) {
		add_cgroup(scraper, "/a", 0, 0);
		scraper->snapshot->cgroups[0].flushes = rounds[i];
		scrape(scraper, i);
	}
	assert_int_equal(sample(scraper, BEHIND "bytes_total{cgroup=\"/a\"}"), 1100);
	assert_int_equal(sample(scraper, BEHIND "requests_total{cgroup=\"/a\"}"), 12);
	assert_int_equal(sample(scraper, BEHIND "failures_total{cgroup=\"/a\"}"), 2);
}

static void add_many(struct scraper *scraper, int first, uint64_t fetched)
{
	for (int i = first; i < first + 1000; i++) {
		char path[16];

		snprintf(path, sizeof(path), "/%d", i);
		add_cgroup(scraper, path, fetched, 0);
	}
}

static void cgroups_beyond_the_limit_are_summed_and_none_is_lost(void **state)
{
	struct scraper *scraper = *state;
	uint64_t series = 0, total = 0;

	add_many(scraper, 0, 10);
	scrape(scraper, 1);
	add_many(scraper, 500, 15);
	scrape(scraper, 2);
	for (const char *at = scraper->page; (at = strstr(at, "\n" FETCHED "{")); at++) {
		total += strtoull(strchr(at, ' '), NULL, 10);
		series++;
	}
	assert_int_equal(series, METRICS_CGROUPS_MAX + 1);
	assert_int_equal(total, 500 * 10 + 1000 * 15);
}

static void a_busy_cgroup_takes_the_place_of_a_long_idle_one(void **state)
{
	struct scraper *scraper = *state;

	add_many(scraper, 0, 10);
	add_cgroup(scraper, "/busy", 100, 0);
	scrape(scraper, 1);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/busy\"}"), UINT64_MAX);
	add_many(scraper, 0, 10);
	add_cgroup(scraper, "/busy", 130, 0);
	scrape(scraper, 7200);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/busy\"}"), 30);
}

static void a_hostile_name_stays_inside_its_label(void **state)
{
	struct scraper *scraper = *state;
	char quotes[PATH_MAX] = "";

	memset(quotes, '"', sizeof(quotes) - 1);
	add_cgroup(scraper, "/a\"}\n\\\xff", 7, 0);
	add_cgroup(scraper, quotes, 9, 0);
	scrape(scraper, 1);
	assert_int_equal(sample(scraper, FETCHED "{cgroup=\"/a\\\"}\\\\x0a\\\\\\\\xff\"}"), 7);
	assert_non_null(strstr(scraper->page, "\\\"\"} 9\n"));
}

static void waiting_time_is_a_counter_for_a_bounded_number_of_cgroups(void **state)
{
	struct scraper *scraper = *state;
	char path[16];

	for (size_t i = 0; i < METRICS_CGROUPS_MAX + 2; i++) {
		snprintf(path, sizeof(path), "/%zu", i);
		add_cgroup(scraper, path, 0, 0);
		scraper->snapshot->cgroups[i].wait_ns = 1005 * NS_PER_MS;
	}
	scrape(scraper, 1);
	assert_non_null(strstr(scraper->page, "wait_seconds_total{cgroup=\"/0\"} 1.005000000\n"));
	assert_non_null(
		strstr(scraper->page, "wait_seconds_total{cgroup=\"other\"} 2.010000000\n"));
}

static void only_measured_figures_of_a_device_have_samples(void **state)
{
	struct scraper *scraper = *state;

	*snapshot_append(scraper->snapshot, devices) = (struct snapshot_device){
		.bdi = "8:0", .disk = "sda", .model.latency_ns = 80 * NS_PER_US, .seek_known = true
	};
	scrape(scraper, 1);
	assert_non_null(
		strstr(scraper->page, "latency_seconds{bdi=\"8:0\",device=\"sda\"} 0.000080000"));
	assert_non_null(strstr(scraper->page, "seek_seconds{"));
	assert_null(strstr(scraper->page, "iops{"));
	assert_null(strstr(scraper->page, "bandwidth_bytes_per_second{"));
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(counters_outlast_revisions_restarts_and_absences),
		TEST(a_containers_series_follows_its_names_and_goes_after_its_end),
		TEST(each_kind_of_loss_has_its_own_counter),
		TEST(a_cgroup_made_again_under_its_old_name_goes_on_counting),
		TEST(a_cgroup_that_only_writes_is_counted_across_a_fresh_start),
		TEST(cgroups_beyond_the_limit_are_summed_and_none_is_lost),
		TEST(a_busy_cgroup_takes_the_place_of_a_long_idle_one),
		TEST(a_hostile_name_stays_inside_its_label),
		cmocka_unit_test_setup_teardown(
			waiting_time_is_a_counter_for_a_bounded_number_of_cgroups, set_up,
			tear_down),
		cmocka_unit_test_setup_teardown(only_measured_figures_of_a_device_have_samples,
						set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
