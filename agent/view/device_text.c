/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/device_text.h"

#include "view/fit.h"

/* The text shows at most this many devices; --json has them all. */
#define MAX_DEVICES 20
#define NAME_COLUMNS 32

static void print_figure(FILE *out, const char *label, bool known, double value, const char *unit)
{
	if (known)
		fprintf(out, "    %-10s %.*f%s\n", label, value > 0 && value < 10 ? 2 : 0, value,
			unit);
	else
		fprintf(out, "    %-10s not shown by the load yet\n", label);
}

static void print_model(FILE *out, const struct snapshot_device *device)
{
	const struct device_model *model = &device->model;
	char name[FIT_BYTES];

	fit_text(name, snapshot_device_name(device), NAME_COLUMNS, KEEP_START);
	fprintf(out, "  %s\n", name);
	print_figure(out, "latency:", model->latency_ns, (double)model->latency_ns / NS_PER_MS,
		     " ms");
	print_figure(out, "IOPS:", model->iops, (double)model->iops, "");
	print_figure(out, "seek:", device->seek_known, (double)model->seek_ns / NS_PER_MS, " ms");
	print_figure(out, "bandwidth:", model->bandwidth_bytes_per_s,
		     (double)model->bandwidth_bytes_per_s / 1e6, " MB/s");
}

void device_models_print(FILE *out, const struct snapshot *snapshot)
{
	size_t count = 0;

	for (size_t i = 0; i < snapshot->devices_count; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];

		if (!device->reads.fetched_bytes && !device->disk_read_bytes &&
		    !device->model.latency_ns)
			continue;
		if (!count)
			fputs("\nDevice speeds, measured from their reads\n", out);
		if (count++ < MAX_DEVICES)
			print_model(out, device);
	}
	if (count > MAX_DEVICES)
		fprintf(out, "  and %zu more, which --json lists\n", count - MAX_DEVICES);
}
