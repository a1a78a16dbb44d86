/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/export.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "diagnose/findings.h"
#include "history/workload.h"
#include "util/file.h"
#include "util/text.h"
#include "view/fit.h"

#define COMMENT_COLUMNS 78
/* The longest section name that, with its brackets, fits a line of a policy file. */
#define SECTION_NAME_BYTES 160

PRINTF(2, 3) static void comment(FILE *out, const char *format, ...)
{
	char raw[2048], safe[4 * sizeof(raw)];
	va_list args;

	va_start(args, format);
	vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	text_escape(safe, sizeof(safe), raw, TEXT_ASCII);
	for (const char *line = safe; *line;) {
		size_t length = fit_line(line, COMMENT_COLUMNS);

		/*
		 * Older udev continues even a comment after a final backslash, so end such a line
		 * in "#".
		 */
		fprintf(out, "# %.*s%s\n", (int)length, line,
			memchr(line, '\\', length) ? " #" : "");
		line += length + strspn(line + length, " ");
	}
}

/* Prints the device's findings as comments. Returns the window that they agree on, or 0. */
static uint64_t advise_device(FILE *out, const struct snapshot *snapshot,
			      const struct snapshot_device *device, bool *conflict)
{
	struct device_advice advice = findings_device_advice(snapshot, device->bdi);
	bool first = true;

	for (size_t i = 0; i < snapshot->findings_count; i++) {
		const struct snapshot_finding *finding = &snapshot->findings[i];

		if (strcmp(finding->bdi, device->bdi) != 0)
			continue;
		fputs(first ? "\n" : "", out);
		first = false;
		comment(out, "%s: %s", finding->kind, finding->summary);
	}
	*conflict = advice.conflict;
	return advice.conflict ? 0 : advice.bytes;
}

/* Prints a udev match on a persistent id, as kernel names can change. False if there is none. */
static bool print_lasting_match(FILE *out, const char *sys_block, const char *disk)
{
	static const char *const attributes[] = { "dm/uuid", "dm/name",	    "md/uuid",
						  "wwid",    "device/wwid", "serial" };
	char value[160];

	for (size_t i = 0; sys_block && i < ARRAY_SIZE(attributes); i++) {
		if (file_read_text(value, sizeof(value), "%s/%s/%s", sys_block, disk,
				   attributes[i]) ||
		    strlen(value) == sizeof(value) - 1 || !findings_name_is_plain(value))
			continue;
		fprintf(out, "ATTR{%s}==\"%s\"", attributes[i], value);
		return true;
	}
	return false;
}

static void print_udev_rule(FILE *out, const struct snapshot_device *device, uint64_t bytes,
			    const char *sys_block)
{
	bool lasting;

	if (!device->block || !findings_name_is_plain(device->disk)) {
		comment(out,
			"No rule: %s is not a disk, and is renamed and reset at each mount. After "
			"mounting, write %" PRIu64 " to its read_ahead_kb under /sys/class/bdi.",
			device->bdi, bytes / KIB);
		return;
	}
	fputs("ACTION==\"add|change\", SUBSYSTEM==\"block\", ENV{DEVTYPE}==\"disk\", ", out);
	lasting = print_lasting_match(out, sys_block, device->disk);
	if (!lasting)
		fprintf(out, "KERNEL==\"%s\"", device->disk);
	fprintf(out, ", ATTR{queue/read_ahead_kb}=\"%" PRIu64 "\"\n", bytes / KIB);
	comment(out, lasting ? "That is %s today." : "Check that it is still %s after a reboot.",
		device->disk);
}

void export_udev(FILE *out, const struct snapshot *snapshot, const char *sys_block)
{
	bool any = false, conflict;

	comment(out,
		"From 'pagepilot report'. Save as /etc/udev/rules.d/99-pagepilot.rules and run "
		"'udevadm trigger -s block'. Programs must then reopen their files.");
	for (size_t i = 0; i < snapshot->devices_count; i++) {
		uint64_t bytes = advise_device(out, snapshot, &snapshot->devices[i], &conflict);

		if (bytes)
			print_udev_rule(out, &snapshot->devices[i], bytes, sys_block);
		else if (conflict)
			comment(out, "No rule: no single value suits all the work on this device.");
		any |= bytes || conflict;
	}
	if (!any)
		comment(out, "No rule: nothing was seen that a device's readahead would fix.");
}

static bool is_inert(char byte)
{
	return isascii(byte) && (isalnum(byte) || strchr("/._@:+-", byte));
}

/* A section's name is a glob, so each byte that has a special meaning there becomes a '?'. */
static char *make_inert(char *name)
{
	for (char *byte = name; *byte; byte++)
		if (!is_inert(*byte))
			*byte = '?';
	return name;
}

/* Returns the names of the cgroup at @path, with the pod's as its section has it. */
static struct container_names section_names(const struct snapshot *snapshot, const char *path)
{
	struct container_names names = { 0 };

	for (size_t i = 0; i < snapshot->cgroups_count; i++)
		if (!strcmp(snapshot->cgroups[i].path, path))
			names = snapshot->cgroups[i].names;
	workload_mask_pod(make_inert(names.pod));
	return names;
}

/*
 * Prints a [pod] header that also matches the pod's successors. Returns false if the cgroup at
 * @path belongs to no pod.
 */
static bool open_pod_section(FILE *out, const struct snapshot *snapshot, const char *path)
{
	struct container_names names = section_names(snapshot, path);

	if (!names.pod_namespace[0] || !names.pod[0] ||
	    strlen(names.pod_namespace) + strlen(names.pod) >= SECTION_NAME_BYTES)
		return false;
	fprintf(out, "[pod %s/%s]\n", make_inert(names.pod_namespace), names.pod);
	return true;
}

/*
 * Prints a header for the cgroup at @path, or returns false if it has no usable name. A pod gets a
 * [pod] header, since its cgroup's path changes whenever the pod is replaced.
 */
static bool open_cgroup_section(FILE *out, const struct snapshot *snapshot, const char *path)
{
	char name[SECTION_NAME_BYTES + 1];

	if (open_pod_section(out, snapshot, path))
		return true;
	if (path[0] != '/' || !path[1] || strlen(path) > SECTION_NAME_BYTES)
		return false;
	text_copy(name, sizeof(name), path);
	fprintf(out, "[cgroup %s]\n", make_inert(name));
	return true;
}

/*
 * Prints a [device] header, or returns false if no usable name is found. A device without a disk
 * has to be named by a path on it, so use the folder of one of its files.
 */
static bool open_device_section(FILE *out, const struct snapshot *snapshot,
				const struct snapshot_device *device)
{
	if (findings_name_is_plain(device->disk)) {
		fprintf(out, "[device /dev/%s]\n", device->disk);
		return true;
	}
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const char *path = snapshot->files[i].path, *leaf = strrchr(path, '/'), *end = path;

		while (leaf && end < leaf && is_inert(*end))
			end++;
		if (path[0] == '/' && end == leaf && leaf - path <= SECTION_NAME_BYTES &&
		    !strcmp(snapshot->files[i].bdi, device->bdi)) {
			fprintf(out, "[device %.*s]\n", (int)MAX(leaf - path, 1), path);
			return true;
		}
	}
	comment(out, "No section: no path on %s can be written here safely.", device->bdi);
	return false;
}

/* Whether the section for @file's cgroup applies to the cgroup at @path too. */
static bool shares_section(const struct snapshot *snapshot, const struct snapshot_file *file,
			   const char *path)
{
	const struct container_names own = section_names(snapshot, file->cgroup);
	const struct container_names other = section_names(snapshot, path);

	return !strcmp(file->cgroup, path) || (own.pod[0] && !strcmp(own.pod, other.pod) &&
					       !strcmp(own.pod_namespace, other.pod_namespace));
}

/* Whether all files under @file's section have the same pattern, so that one window suits them. */
static bool cgroup_is_uniform(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		const struct snapshot_file *other = &snapshot->files[i];

		if (other->pattern != PATTERN_UNKNOWN && other->pattern != file->pattern &&
		    shares_section(snapshot, file, other->cgroup))
			return false;
	}
	return true;
}

static void export_finding(FILE *out, const struct snapshot *snapshot,
			   const struct snapshot_finding *finding, bool conflict)
{
	const struct snapshot_file *file = findings_file(snapshot, finding->file_id);
	const struct snapshot_writer *writer = findings_writer(snapshot, finding->bdi);
	uint64_t bytes = findings_advised_bytes(snapshot, finding);

	if (finding_is(finding, FINDING_DIRTY_BURST) && writer && writer->sequential) {
		if (!open_cgroup_section(out, snapshot, writer->cgroup))
			fputs("[default]\n", out);
		fputs("write_behind = sequential\n", out);
	} else if (finding_is(finding, FINDING_REVERSE) || finding_is(finding, FINDING_STRIDED)) {
		if (!file || !open_cgroup_section(out, snapshot, file->cgroup))
			fputs("[default]\n", out);
		fputs("prefetch = auto\n", out);
	} else if (conflict && file && bytes && cgroup_is_uniform(snapshot, file) &&
		   open_cgroup_section(out, snapshot, file->cgroup)) {
		fprintf(out, "readahead = %" PRIu64 "K\n", bytes / KIB);
	}
}

void export_policy(FILE *out, const struct snapshot *snapshot)
{
	comment(out, "From 'pagepilot report'. Save as /etc/pagepilot/policy.d/50-report.conf, and "
		     "try it with 'pagepilot check'.");
	for (size_t i = 0; i < snapshot->devices_count; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];
		bool conflict;
		uint64_t bytes = advise_device(out, snapshot, device, &conflict);

		if (bytes && open_device_section(out, snapshot, device))
			fprintf(out, "readahead = %" PRIu64 "K\n", bytes / KIB);
		if (conflict)
			comment(out, "No single value suits this device, so it is left on auto.");
		for (size_t j = 0; j < snapshot->findings_count; j++)
			if (!strcmp(snapshot->findings[j].bdi, device->bdi))
				export_finding(out, snapshot, &snapshot->findings[j], conflict);
	}
	if (!snapshot->findings_count)
		comment(out, "No section: there were no findings.");
}
