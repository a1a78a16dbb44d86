/* SPDX-License-Identifier: GPL-2.0-only */
/* The learner, fed by a disk with one FIFO queue whose four figures are known. */
#include "model/device_learner.h"

#include "model/cold_reads.h"
#include "seeded.h"

#define DEPTH_MAX 32
#define MB UINT64_C(1000000)

struct fifo_disk {
	struct device_model truth;
	struct device_learner learner;
	uint64_t now_ns;
	uint64_t head_bytes;
};

/* Keeps depth reads in flight. Every seek_every-th one is scattered; with 0, none is. */
static void load(struct fifo_disk *disk, size_t reads, size_t depth, uint64_t bytes,
		 size_t seek_every)
{
	struct device_costs costs = device_costs_of(&disk->truth);
	uint64_t starts_ns[DEPTH_MAX], busy_ns = 0;

	for (size_t i = 0; i < depth; i++)
		starts_ns[i] = disk->now_ns + NS_PER_MS;
	for (size_t i = 0; i < reads; i++) {
		bool seeks = seek_every && i % seek_every == 0;
		struct device_request request = { .start_ns = starts_ns[i % depth],
						  .offset_bytes = disk->head_bytes + seeks * GIB,
						  .bytes = bytes };

		busy_ns = MAX(busy_ns, request.start_ns) +
			  (uint64_t)device_service_ns(&costs, bytes, seeks);
		request.end_ns = busy_ns + disk->truth.latency_ns;
		disk->now_ns = starts_ns[i % depth] = request.end_ns;
		disk->head_bytes = request.offset_bytes + bytes;
		device_learn_request(&disk->learner, &request);
	}
}

#define assert_near(actual, expected) assert_in_range(actual, (expected)*9 / 10, (expected)*11 / 10)

static struct fifo_disk measured_volume(void)
{
	struct fifo_disk disk = { .truth = { .latency_ns = NS_PER_MS,
					     .iops = 16000,
					     .bandwidth_bytes_per_s = 500 * MB } };

	load(&disk, 50, 1, 256 * KIB, 0);
	load(&disk, 200, 8, MIB, 0);
	return disk;
}

static void lone_reads_show_only_the_latency(UNUSED void **state)
{
	struct fifo_disk disk = { .truth = { .latency_ns = 2 * NS_PER_MS } };

	load(&disk, 200, 1, 4 * KIB, 1);
	assert_near(disk.learner.model.latency_ns, 2 * NS_PER_MS);
	assert_int_equal(disk.learner.model.iops, 0);
	assert_int_equal(disk.learner.model.bandwidth_bytes_per_s, 0);
	assert_false(device_seek_is_known(&disk.learner));
}

static void saturation_shows_bandwidth_and_iops(UNUSED void **state)
{
	struct fifo_disk disk = measured_volume();

	assert_near(disk.learner.model.bandwidth_bytes_per_s, 500 * MB);
	load(&disk, 50, 1, 4 * KIB, 1);
	load(&disk, 500, DEPTH_MAX, 4 * KIB, 1);
	assert_near(disk.learner.model.iops, 16000);
	assert_true(device_seek_is_known(&disk.learner));
	assert_int_equal(disk.learner.model.seek_ns, 0);
}

static void a_seek_is_told_from_a_slow_transfer(UNUSED void **state)
{
	struct fifo_disk disk = { .truth = { .latency_ns = 200 * NS_PER_US,
					     .seek_ns = 8 * NS_PER_MS,
					     .bandwidth_bytes_per_s = 150 * MB } };

	load(&disk, 400, 8, 512 * KIB, 3);
	assert_near(disk.learner.model.seek_ns, 8 * NS_PER_MS);
	assert_near(disk.learner.model.bandwidth_bytes_per_s, 150 * MB);
}

static void a_queue_on_a_seeking_disk_does_not_pass_for_latency(UNUSED void **state)
{
	struct fifo_disk disk = { .truth = { .latency_ns = NS_PER_MS,
					     .seek_ns = 8 * NS_PER_MS,
					     .bandwidth_bytes_per_s = 150 * MB } };

	load(&disk, 50, 1, 128 * KIB, 0);
	load(&disk, 400, 8, 512 * KIB, 3);
	load(&disk, 1000, 2, 128 * KIB, 2);
	assert_near(disk.learner.model.latency_ns, NS_PER_MS);
}

/* Every fourth read is scattered. Parallel channels finish @batch reads almost together. */
static void load_in_batches(struct device_learner *learner, uint64_t batch, uint64_t within_ns,
			    uint64_t between_ns)
{
	uint64_t now_ns = NS_PER_S;

	for (uint64_t i = 0; i < 200; i++) {
		now_ns += i % batch ? within_ns : between_ns;
		device_learn_request(learner, &(struct device_request){
						      .start_ns = now_ns - 15 * NS_PER_MS,
						      .end_ns = now_ns,
						      .offset_bytes = i / 4 * GIB + i * 256 * KIB,
						      .bytes = 256 * KIB });
	}
}

static void completions_in_batches_are_not_seeks(UNUSED void **state)
{
	struct device_learner learner = { 0 };

	load_in_batches(&learner, 4, 120 * NS_PER_US, 2 * NS_PER_MS);
	assert_int_equal(learner.model.seek_ns, 0);
}

static void throttling_lowers_the_bandwidth_and_leaves_the_latency(UNUSED void **state)
{
	struct fifo_disk disk = measured_volume();

	disk.truth.bandwidth_bytes_per_s = 100 * MB;
	load(&disk, 200, 8, MIB, 0);
	assert_near(disk.learner.model.bandwidth_bytes_per_s, 100 * MB);
	assert_in_range(disk.learner.model.latency_ns, 750 * NS_PER_US, 1250 * NS_PER_US);
}

static void a_limit_on_iops_that_lone_reads_never_met_leaves_the_latency(UNUSED void **state)
{
	struct fifo_disk disk = { .truth = { .latency_ns = NS_PER_MS, .iops = 100000 } };
	struct device_costs costs;

	load(&disk, 50, 1, 4 * KIB, 1);
	disk.truth.iops = 500;
	load(&disk, 500, 32, 4 * KIB, 1);
	assert_near(disk.learner.model.iops, 500);
	costs = cold_costs(&disk.learner.model);
	assert_near((uint64_t)cold_miss_ns(&costs, 4 * KIB), NS_PER_S / 500);
	assert_in_range(disk.learner.model.latency_ns, 750 * NS_PER_US, 1250 * NS_PER_US);
}

static void a_remembered_seek_time_is_cleared_once_the_disk_is_too_fast_for_it(UNUSED void **state)
{
	struct device_learner learner = { .model.seek_ns = 8 * NS_PER_MS };

	load_in_batches(&learner, 5, 5 * NS_PER_US, 400 * NS_PER_US);
	assert_int_equal(learner.model.seek_ns, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(lone_reads_show_only_the_latency),
		cmocka_unit_test(saturation_shows_bandwidth_and_iops),
		cmocka_unit_test(a_seek_is_told_from_a_slow_transfer),
		cmocka_unit_test(a_queue_on_a_seeking_disk_does_not_pass_for_latency),
		cmocka_unit_test(completions_in_batches_are_not_seeks),
		cmocka_unit_test(throttling_lowers_the_bandwidth_and_leaves_the_latency),
		cmocka_unit_test(a_limit_on_iops_that_lone_reads_never_met_leaves_the_latency),
		cmocka_unit_test(
			a_remembered_seek_time_is_cleared_once_the_disk_is_too_fast_for_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
