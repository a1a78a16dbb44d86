/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/load.h"

#include <string.h>

#define SECTOR_BYTES 512

void load_take_request(struct disk_load *load, const struct request_event *event)
{
	if (!(event->flags & REQUEST_FIRST)) {
		load->open.sampled++;
		load->open.sampled_seeks += event->sector != load->next_sector;
	}
	load->next_sector = event->sector + event->bytes / SECTOR_BYTES;
}

static void add_interval(struct load_interval *sum, const struct load_interval *interval)
{
	sum->elapsed_ns += interval->elapsed_ns;
	sum->requests += interval->requests;
	sum->bytes += interval->bytes;
	sum->sampled += interval->sampled;
	sum->sampled_seeks += interval->sampled_seeks;
}

void load_take_counts(struct disk_load *load, const struct load_event *event)
{
	load->open.elapsed_ns = event->elapsed_ns;
	load->open.requests = event->requests;
	load->open.bytes = event->bytes;
	memmove(load->recent + 1, load->recent, sizeof(load->recent) - sizeof(*load->recent));
	load->recent[0] = load->open;
	if (event->requests)
		add_interval(&load->total, &load->open);
	load->open = (struct load_interval){ 0 };
}

static uint64_t per_second(double amount, uint64_t elapsed_ns)
{
	return (uint64_t)MIN(amount * NS_PER_S / (double)elapsed_ns + 0.5, 0x1p62);
}

static struct device_load load_over(const struct load_interval *interval,
				    const struct device_model *model)
{
	struct device_costs costs = device_costs_of(model);
	double requests = (double)interval->requests, bytes = (double)interval->bytes;
	double seeks =
		requests * (double)interval->sampled_seeks / (double)MAX(interval->sampled, 1);
	double busy_ns =
		MAX(requests * costs.request_ns, bytes * costs.ns_per_byte) + seeks * costs.seek_ns;

	if (!interval->elapsed_ns)
		return (struct device_load){ 0 };
	return (struct device_load){
		.bytes_per_s = per_second(bytes, interval->elapsed_ns),
		.iops = per_second(requests, interval->elapsed_ns),
		.seeks_per_s = per_second(seeks, interval->elapsed_ns),
		.busy_percent =
			(uint32_t)MIN(100 * busy_ns / (double)interval->elapsed_ns + 0.5, 100),
	};
}

void load_describe(const struct disk_load *load, struct snapshot_device *row)
{
	struct load_interval recent = { 0 };

	/*
	 * Stop at an interval without requests. Only the first idle interval is reported, so older
	 * intervals may be from long ago.
	 */
	for (size_t i = 0;
	     i < LOAD_INTERVALS && load->recent[i].requests && recent.elapsed_ns < NS_PER_S; i++)
		add_interval(&recent, &load->recent[i]);
	row->load = load_over(&recent, &row->model);
	row->mean_load = load_over(&load->total, &row->model);
	row->active_ns = load->total.elapsed_ns;
}

bool load_limit_is_assumed(const struct snapshot_device *device, const struct device_load *load)
{
	struct device_costs costs = device_costs_of(&device->model);
	double transfer_ns = (double)load->bytes_per_s * costs.ns_per_byte;
	double request_ns = (double)load->iops * costs.request_ns;

	if (!load->iops || (double)load->seeks_per_s * costs.seek_ns > MAX(transfer_ns, request_ns))
		return false;
	if (MAX(transfer_ns, request_ns) > LOAD_OUTDATED_FACTOR * NS_PER_S)
		return true;
	return transfer_ns >= request_ns ? !device->model.bandwidth_bytes_per_s :
					   !device->model.iops;
}
