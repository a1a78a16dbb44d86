/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/disk.h"

/* The usual size of a block device's request queue. */
#define MAX_IN_FLIGHT 128

/* The model assumed for a rotational device if the recording holds no request times for it. */
static const struct device_model typical_hard_disk = { .latency_ns = 200 * NS_PER_US,
						       .seek_ns = 8 * NS_PER_MS,
						       .estimated_bytes_per_s = 150000000 };

void disk_init(struct disk *disk, const struct disk_speed *speed)
{
	const struct device_model *model = &speed->model;
	bool measured = model->latency_ns || model->bandwidth_bytes_per_s || speed->seek_known;
	struct device_costs costs =
		device_costs_of(speed->rotational && !measured ? &typical_hard_disk : model);

	*disk = (struct disk){
		.costs = costs,
		.model = { .latency_us = (uint64_t)(costs.latency_ns / NS_PER_US),
			   .iops = (uint64_t)(NS_PER_S / MAX(costs.request_ns + costs.seek_ns, 1)),
			   .seek_us = (uint64_t)(costs.seek_ns / NS_PER_US),
			   .bytes_per_s = (uint64_t)MIN(NS_PER_S / costs.ns_per_byte + 0.5, 0x1p63),
			   .max_in_flight = MAX_IN_FLIGHT,
			   .latency_measured = model->latency_ns != 0,
			   .iops_measured = model->iops != 0,
			   .seek_measured = speed->seek_known,
			   .bandwidth_measured = model->bandwidth_bytes_per_s != 0 },
	};
}

void disk_read(struct disk *disk, const struct disk_window *window, uint64_t *last_window)
{
	/*
	 * Each window that others started since this reader's last one counts as a concurrent
	 * reader.
	 */
	uint64_t readers = *last_window ? 1 + minus(disk->windows, *last_window) : 1;
	/* An async window starts while the reader's previous one is still in flight. */
	uint64_t in_flight = MIN(readers * (window->async ? 2 : 1), MAX_IN_FLIGHT);

	disk->time_ns +=
		disk->costs.latency_ns / (double)in_flight +
		(double)window->ios *
			device_service_ns(&disk->costs, window->bytes / window->ios, false);
	if (window->inode_id != disk->head_inode_id || window->start != disk->head_index)
		disk->time_ns += disk->costs.seek_ns;
	disk->head_inode_id = window->inode_id;
	disk->head_index = window->end;
	disk->ios += window->ios;
	*last_window = ++disk->windows;
}

uint64_t disk_time_ns(const struct disk *disk, uint32_t page_shift)
{
	double pending_ns = (double)(disk->pending_pages << page_shift) * disk->costs.ns_per_byte;

	return (uint64_t)MIN(MAX(disk->time_ns - pending_ns, 0), 0x1p63);
}
