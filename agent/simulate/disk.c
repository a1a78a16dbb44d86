/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/disk.h"

/* A network volume, where readahead matters most: 1 ms, 500 MB/s, 16,000 IOPS. */
static const struct disk_model solid_state = { .latency_us = 1000,
					       .bytes_per_s = 500000000,
					       .max_in_flight = 16 };
static const struct disk_model rotating = {
	.latency_us = 200, .seek_us = 8000, .bytes_per_s = 150000000, .max_in_flight = 16
};

const struct disk_model *disk_model_of(bool rotational)
{
	return rotational ? &rotating : &solid_state;
}

void disk_read(struct disk *disk, const struct disk_window *window, uint64_t *last_window)
{
	/* Readers that took a turn since this one's last run beside it. */
	uint64_t readers = *last_window ? 1 + minus(disk->windows, *last_window) : 1;
	/* A marker starts a window while the one before it is still on its way. */
	uint64_t in_flight = MIN(readers * (window->async ? 2 : 1), disk->model->max_in_flight);

	disk->waited_ns += disk->model->latency_us * NS_PER_US / in_flight;
	if (window->inode_id != disk->head_inode_id || window->start != disk->head_index)
		disk->waited_ns += disk->model->seek_us * NS_PER_US;
	disk->head_inode_id = window->inode_id;
	disk->head_index = window->end;
	disk->ios += window->ios;
	*last_window = ++disk->windows;
}

uint64_t disk_time_ns(const struct disk *disk, uint32_t page_shift)
{
	uint64_t page_ns = (NS_PER_S << page_shift) / disk->model->bytes_per_s;

	return disk->waited_ns + minus(disk->account.read_pages, disk->pending_pages) * page_ns;
}
