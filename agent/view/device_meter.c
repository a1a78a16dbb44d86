/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/device_meter.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "track/load.h"
#include "util/text.h"
#include "view/fit.h"

#define BAR "||||||||||||||||"
#define BAR_COLUMNS ((int)sizeof(BAR) - 1)
#define DETAIL_INDENT "         "

/* FUSE and NFS have no block layer, and a recording may lack its counts. */
static bool is_counted(const struct snapshot_device *device)
{
	return device->active_ns ||
	       ((device->block || device->lower_bdi[0]) && !device->reads.fetched_bytes);
}

struct cell *cell_busy(struct cell *cell, const struct snapshot_device *device,
		       const struct device_load *load)
{
	if (!is_counted(device))
		return cell_printf(cell, 0, "-");
	return cell_printf(cell, load->busy_percent, "%s%" PRIu32 "%%",
			   load_limit_is_assumed(device, load) ? "~" : "", load->busy_percent);
}

/*
 * Formats "@amount/limit", where the limit is how many units of @each_ns fit in a second. A limit
 * that is only assumed is marked, and is raised to @amount if that is more.
 */
static void format_limit(struct cell *cell, double amount, double each_ns, bool measured)
{
	double limit = NS_PER_S / MAX(each_ns, 1);

	measured = measured && amount <= LOAD_OUTDATED_FACTOR * limit;
	cell_printf(cell, 0, "%.*f/%s%.0f", amount > 0 && amount < 9.95 && amount != (int)amount,
		    amount, measured ? "" : "~", measured ? limit : MAX(limit, amount));
}

void device_meter(char out[METER_BYTES], const struct snapshot_device *device,
		  const struct device_load *load)
{
	const struct device_model *model = &device->model;
	struct device_costs costs = device_costs_of(model);
	int bars = (int)(MIN(load->busy_percent, 100) * BAR_COLUMNS + 50) / 100;
	struct cell ahead, busy, bandwidth, requests;

	cell_bytes(&ahead, device->read_ahead_kb * KIB);
	if (!is_counted(device)) {
		cell_rate(&bandwidth, device->bytes_per_s);
		snprintf(out, METER_BYTES, "%-8s [%-*s] %s MB/s fetched  ra %s",
			 snapshot_device_name(device), BAR_COLUMNS + 5, "no block counts",
			 bandwidth.text, ahead.text);
		return;
	}
	cell_busy(&busy, device, load);
	format_limit(&bandwidth, (double)load->bytes_per_s / 1e6, costs.ns_per_byte * 1e6,
		     model->bandwidth_bytes_per_s);
	/* On a disk that seeks, the seeks are what limits small requests. */
	if (model->seek_ns)
		format_limit(&requests, (double)load->seeks_per_s, costs.seek_ns, true);
	else
		format_limit(&requests, (double)load->iops, costs.request_ns, model->iops);
	snprintf(out, METER_BYTES, "%-8s [%-*.*s%5s] %9s MB/s %12s %s  ra %s",
		 snapshot_device_name(device), BAR_COLUMNS, bars, BAR, busy.text, bandwidth.text,
		 requests.text, model->seek_ns ? "seeks/s" : "IOPS", ahead.text);
}

static double busy_time(const struct snapshot_device *device, bool overall)
{
	return overall ? (double)device->active_ns * device->mean_load.busy_percent :
			 device->load.busy_percent;
}

static int by_load(const void *left, const void *right, void *overall)
{
	const struct snapshot_device *a = *(void *const *)left, *b = *(void *const *)right;
	double first = busy_time(a, *(bool *)overall), second = busy_time(b, *(bool *)overall);

	if (first != second)
		return first < second ? 1 : -1;
	if (!*(bool *)overall && a->bytes_per_s != b->bytes_per_s)
		return a->bytes_per_s < b->bytes_per_s ? 1 : -1;
	if (a->reads.fetched_bytes != b->reads.fetched_bytes)
		return a->reads.fetched_bytes < b->reads.fetched_bytes ? 1 : -1;
	return (a > b) - (a < b);
}

const struct snapshot_device **device_meters_rank(const struct snapshot *snapshot, bool overall)
{
	const struct snapshot_device **ranking =
		calloc(snapshot->devices_count + 1, sizeof(void *));

	if (!ranking)
		return NULL;
	for (size_t i = 0; i < snapshot->devices_count; i++)
		ranking[i] = &snapshot->devices[i];
	qsort_r(ranking, snapshot->devices_count, sizeof(void *), by_load, &overall);
	return ranking;
}

static void print_device(FILE *out, const struct snapshot_device *device)
{
	char line[METER_BYTES], fitted[FIT_BYTES];
	struct cell active;

	device_meter(line, device, &device->mean_load);
	fit_text(fitted, line, fit_columns(out), KEEP_START);
	fprintf(out, "%s\n" DETAIL_INDENT "fetched %s, wasted %s", fitted,
		text_bytes(device->reads.fetched_bytes), text_bytes(device->reads.wasted_bytes));
	cell_time(&active, device->active_ns);
	if (device->active_ns)
		fprintf(out, ", in use for %s", active.text);
	if (device->model.latency_ns)
		fprintf(out, ", latency %.2f ms", (double)device->model.latency_ns / NS_PER_MS);
	fputc('\n', out);
}

int device_meters_print(FILE *out, const struct snapshot *snapshot, size_t max_devices)
{
	const struct snapshot_device **ranking = device_meters_rank(snapshot, true);
	size_t count = 0;

	if (!ranking)
		return -ENOMEM;
	for (size_t i = 0; ranking[i]; i++) {
		if (!ranking[i]->active_ns && !ranking[i]->reads.fetched_bytes)
			continue;
		if (!count)
			fputs("\nDevices, while in use, against their limits (~ marks an assumed one)\n",
			      out);
		if (count++ < max_devices)
			print_device(out, ranking[i]);
	}
	if (count > max_devices)
		fprintf(out, "... and %zu more\n", count - max_devices);
	free(ranking);
	return 0;
}
