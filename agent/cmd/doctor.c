/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

#include "cmd/command.h"
#include "diagnose/findings.h"
#include "probe/device.h"
#include "probe/host_support.h"
#include "util/file.h"
#include "util/log.h"
#include "util/text.h"
#include "view/fit.h"
#include "view/json_fields.h"
#include "view/report_text.h"
#include "view/snapshot_json.h"

#define MAX_FEATURES 32

/*
 * If one of these features is missing, `run` cannot tune readahead. Any other missing feature
 * disables only the part of the agent that uses it.
 */
static const char *const required_features[] = {
	"privileges", "BTF", "namespaces", "reads", "read_ahead_kb", "pidfd_getfd",
};

struct checkup {
	struct probe_support features[MAX_FEATURES];
	size_t features_count;
	struct snapshot *snapshot; /* only its kernel, devices and findings are filled */
	int err;
};

static void add_device(const char *bdi, void *context)
{
	struct checkup *checkup = context;
	struct device_event facts = { 0 };
	struct snapshot_device *device;
	uint64_t sectors;

	/* Skip an empty drive, or a loop device without a backing file. */
	if (!file_read_u64(&sectors, "/sys/dev/block/%s/size", bdi) && !sectors)
		return;
	if (findings_device(checkup->snapshot, bdi) || device_read(bdi, &facts))
		return;
	device = snapshot_append(checkup->snapshot, devices);
	if (!device) {
		checkup->err = -ENOMEM;
		return;
	}
	*device = (struct snapshot_device){ .read_ahead_kb = facts.read_ahead_kb,
					    .lower_read_ahead_kb = facts.lower_read_ahead_kb,
					    .max_sectors_kb = facts.max_sectors_kb,
					    .lower_default = facts.flags & DEVICE_LOWER_DEFAULT,
					    .rotational = facts.flags & DEVICE_ROTATIONAL,
					    .block = facts.flags & DEVICE_BLOCK };
	text_copy(device->bdi, sizeof(device->bdi), facts.bdi);
	text_copy(device->disk, sizeof(device->disk), facts.disk);
	text_copy(device->lower_bdi, sizeof(device->lower_bdi), facts.lower_bdi);
}

/* Returns the exit status. */
static int find_devices(struct checkup *checkup, const struct option_list *paths)
{
	int err = paths->count ? 0 : device_for_each(add_device, checkup);

	if (err)
		log_warn("cannot list the devices in /sys/class/bdi: %s", strerror(-err));
	for (size_t i = 0; i < paths->count; i++) {
		char bdis[DEVICE_BDIS_MAX][EVENT_BDI_BYTES];
		int count = device_resolve(paths->values[i], bdis);

		if (count < 0) {
			log_error("--device %s: %s", paths->values[i],
				  count == -ENODEV ? "it is not on a device with readahead" :
						     strerror(-count));
			return EXIT_USAGE;
		}
		for (int j = 0; j < count; j++)
			add_device(bdis[j], checkup);
	}
	return EXIT_SUCCESS;
}

static void examine(struct checkup *checkup)
{
	struct snapshot *snapshot = checkup->snapshot;
	size_t count = probe_check_support(checkup->features, MAX_FEATURES);
	struct utsname system;

	count += host_check_support(checkup->features + count, MAX_FEATURES - count);
	checkup->features_count = count;
	if (!uname(&system))
		text_copy(snapshot->kernel, sizeof(snapshot->kernel), system.release);
	for (size_t i = 0; i < snapshot->devices_count && !checkup->err; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];

		checkup->err = findings_add_setting(snapshot, device,
						    !device->block && host_bdi_is_nfs(device->bdi));
	}
}

static bool is_required(const struct probe_support *row)
{
	for (size_t i = 0; i < ARRAY_SIZE(required_features); i++)
		if (!strcmp(row->name, required_features[i]))
			return true;
	return false;
}

static bool is_ready(const struct checkup *checkup)
{
	for (size_t i = 0; i < checkup->features_count; i++)
		if (!checkup->features[i].works && is_required(&checkup->features[i]))
			return false;
	return true;
}

static void print_text(const struct checkup *checkup)
{
	const struct snapshot *snapshot = checkup->snapshot;
	int columns = fit_columns(stdout);

	fit_print(stdout, "Features on Linux ", snapshot->kernel, columns);
	for (size_t i = 0; i < checkup->features_count; i++) {
		const struct probe_support *row = &checkup->features[i];
		char label[sizeof(row->name) + 16];
		int width = snprintf(label, sizeof(label), "  %-3s %-14s ",
				     row->works ? "ok" : "NO", row->name);

		fit_print(stdout, label, row->detail, columns);
		snprintf(label, sizeof(label), "%*s", width, "Remedy: ");
		if (row->remedy[0])
			fit_print(stdout, label, row->remedy, columns);
	}
	puts(is_ready(checkup) ? "\nReady: readahead can be observed and tuned here." :
				 "\nNot ready: 'pagepilot run' lacks something that it needs.");
	printf("\nSettings of %zu device%s: %s\n", snapshot->devices_count,
	       snapshot->devices_count == 1 ? "" : "s",
	       snapshot->findings_count ? "some are suspicious" : "nothing suspicious");
	report_print_findings(stdout, snapshot, SIZE_MAX);
}

#define RECORD struct probe_support
static const struct json_field feature_fields[] = {
	FIELD(name), FIELD(works), FIELD(detail), FIELD(remedy), { 0 },
};
#undef RECORD

static int print_json(const struct checkup *checkup)
{
	struct json_object *document = json_object_new_object(),
			   *features = json_object_new_array();
	const char *text;
	int err = 0;

	for (size_t i = 0; i < checkup->features_count && !err; i++) {
		const struct probe_support *row = &checkup->features[i];
		struct json_object *feature = json_of_fields(feature_fields, row);

		err = json_put(feature, "required", json_object_new_boolean(is_required(row)));
		err |= json_push(features, feature);
	}
	err |= json_put(document, "version", json_object_new_int(SNAPSHOT_JSON_VERSION));
	err |= json_put(document, "ready", json_object_new_boolean(is_ready(checkup)));
	err |= json_put(document, "features", features);
	err |= snapshot_put_settings(document, checkup->snapshot);
	text = err ? NULL : json_text(document, true);
	if (text)
		puts(text);
	json_object_put(document);
	return text ? 0 : -ENOMEM;
}

static int check_up(struct checkup *checkup, const struct options *options)
{
	int status = find_devices(checkup, &options->devices);

	if (status)
		return status;
	examine(checkup);
	if (!checkup->err && (options->given & OPT_JSON))
		checkup->err = print_json(checkup);
	else if (!checkup->err)
		print_text(checkup);
	return EXIT_SUCCESS;
}

static int run_doctor(const struct options *options)
{
	struct checkup checkup = { .snapshot = calloc(1, sizeof(*checkup.snapshot)) };
	int status = EXIT_FAILURE;

	fit_use_locale();
	if (checkup.snapshot)
		status = check_up(&checkup, options);
	if (!checkup.snapshot || checkup.err) {
		log_error("out of memory");
		status = EXIT_FAILURE;
	}
	snapshot_free(checkup.snapshot);
	return status;
}

static const struct command doctor_command = {
	.name = "doctor",
	.summary = "say what works on this kernel, and which device settings are suspicious",
	.examples = "  sudo pagepilot doctor\n"
		    "  pagepilot doctor --device /var/lib/postgresql --json\n",
	.options = OPT_DEVICE | OPT_JSON,
	.run = run_doctor,
};
REGISTER(commands, doctor_command);
