/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

/* A daemon's counters cover weeks, so a file that has been idle this long gets no finding. */
#define STALE_NS (60 * NS_PER_S)
/* Paths in findings are cut to about two terminal lines. The file's own row has the whole path. */
#define SPOKEN_PATH_BYTES 160

const char *finding_kind_name(unsigned int kind)
{
	static const char *const names[] = {
		[FINDING_UNKNOWN] = "unknown",
		[FINDING_RANDOM_WASTE] = "random-waste",
		[FINDING_HUGE_READAHEAD] = "huge-readahead",
		[FINDING_WRONG_LAYER] = "wrong-layer",
		[FINDING_SMALL_WINDOW] = "small-window",
		[FINDING_HARMFUL_HINT] = "harmful-hint",
		[FINDING_THRASHING] = "thrashing",
		[FINDING_DIRTY_BURST] = "dirty-burst",
		[FINDING_MIXED_DEVICE] = "mixed-device",
		[FINDING_REVERSE] = "reverse-reads",
		[FINDING_STRIDED] = "strided-reads",
	};

	return kind < ARRAY_SIZE(names) ? names[kind] : NULL;
}

bool finding_is(const struct snapshot_finding *finding, enum finding_kind kind)
{
	return !strcmp(finding->kind, finding_kind_name(kind));
}

const struct snapshot_file *findings_file(const struct snapshot *snapshot, uint64_t id)
{
	for (size_t i = 0; id && i < snapshot->files_count; i++)
		if (snapshot->files[i].id == id)
			return &snapshot->files[i];
	return NULL;
}

const struct snapshot_device *findings_device(const struct snapshot *snapshot, const char *bdi)
{
	for (size_t i = 0; i < snapshot->devices_count; i++)
		if (!strcmp(snapshot->devices[i].bdi, bdi))
			return &snapshot->devices[i];
	return NULL;
}

bool findings_name_is_plain(const char *name)
{
	return *name && !name[strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
					   "0123456789:._-")];
}

const char *finding_device_name(const struct snapshot *snapshot, const char *bdi)
{
	const struct snapshot_device *device = findings_device(snapshot, bdi);

	return device ? snapshot_device_name(device) : bdi;
}

void finding_say(char text[FINDING_TEXT_BYTES], const char *format, ...)
{
	size_t used = strlen(text);
	va_list args;

	va_start(args, format);
	vsnprintf(text + used, FINDING_TEXT_BYTES - used, format, args);
	va_end(args);
}

void finding_say_program(char text[FINDING_TEXT_BYTES], const char *comm, uint32_t pid)
{
	finding_say(text, "%s (pid %" PRIu32 ")", comm, pid);
}

void finding_say_path(char text[FINDING_TEXT_BYTES], const char *path)
{
	const char *tail = path + minus(strlen(path), SPOKEN_PATH_BYTES);

	while (tail > path && (*tail & 0xc0) == 0x80)
		tail++;
	finding_say(text, "%s%s", tail > path ? "..." : "", tail);
}

/*
 * People paste this command into a root shell, and a recording can give a device any name. So a
 * name that is not plain is replaced by the placeholder "BDI".
 */
void finding_say_command(char text[FINDING_TEXT_BYTES], const char *bdi, uint64_t window_bytes)
{
	finding_say(text, "'echo %" PRIu64 " >/sys/class/bdi/%s/read_ahead_kb'", window_bytes / KIB,
		    findings_name_is_plain(bdi) ? bdi : "BDI");
}

unsigned int finding_percent(uint64_t part, uint64_t whole)
{
	return whole ? (unsigned int)(100.0 * (double)MIN(part, whole) / (double)whole) : 0;
}

static struct device_costs costs_of(const struct snapshot *snapshot, const char *bdi)
{
	const struct snapshot_device *device = findings_device(snapshot, bdi);

	return device_costs_of(device ? &device->model : &(struct device_model){ 0 });
}

/* Clamps the time, since the figures in a damaged recording could overflow an integer. */
static uint64_t whole_ns(double time_ns)
{
	return (uint64_t)MIN(time_ns, 0x1p63);
}

uint64_t finding_transfer_ns(const struct snapshot *snapshot, const char *bdi, uint64_t bytes)
{
	return whole_ns((double)bytes * costs_of(snapshot, bdi).ns_per_byte);
}

uint64_t finding_wait_ns(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	struct device_costs costs;
	double each_ns;

	if (file->wait_ns)
		return file->wait_ns;
	costs = costs_of(snapshot, file->bdi);
	each_ns = costs.latency_ns + (finding_reads_forward(file) ? 0 : costs.seek_ns);
	return MIN(whole_ns((double)file->reads.waits * each_ns), file->active_ns);
}

const struct snapshot_action *finding_action(const struct snapshot *snapshot, const char *setting,
					     const char *bdi, const char *target)
{
	for (size_t i = snapshot->actions_count; i--;) {
		const struct snapshot_action *action = &snapshot->actions[i];

		if (action->in_force && !strcmp(action->setting, setting) &&
		    !strcmp(action->bdi, bdi) && (!target || !strcmp(action->target, target)))
			return action;
	}
	return NULL;
}

bool finding_reads_forward(const struct snapshot_file *file)
{
	return file->pattern == PATTERN_SEQUENTIAL || file->pattern == PATTERN_INTERLEAVED;
}

bool finding_skips_about(const struct snapshot_file *file)
{
	return file->pattern == PATTERN_RANDOM || file->pattern == PATTERN_STRIDED;
}

bool finding_is_current(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	return !snapshot->daemon || file->idle_ns < STALE_NS;
}

int finding_commit(struct snapshot *snapshot, const struct finding_draft *draft)
{
	struct snapshot_finding *finding = snapshot_append(snapshot, findings);

	if (!finding)
		return -ENOMEM;
	*finding = (struct snapshot_finding){ .kind = finding_kind_name(draft->kind),
					      .summary = strdup(draft->summary),
					      .evidence = strdup(draft->evidence),
					      .advice = strdup(draft->advice),
					      .file_id = draft->file_id,
					      .cost_ns = draft->cost_ns };
	text_copy(finding->bdi, sizeof(finding->bdi), draft->bdi);
	return finding->summary && finding->evidence && finding->advice ? 0 : -ENOMEM;
}

static void clear_findings(struct snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->findings_count; i++) {
		free(snapshot->findings[i].summary);
		free(snapshot->findings[i].evidence);
		free(snapshot->findings[i].advice);
	}
	snapshot->findings_count = 0;
}

static int costliest_first(const void *left, const void *right)
{
	const struct snapshot_finding *a = left, *b = right;

	if (a->cost_ns != b->cost_ns)
		return a->cost_ns > b->cost_ns ? -1 : 1;
	return strcmp(a->summary, b->summary);
}

int findings_add(struct snapshot *snapshot)
{
	clear_findings(snapshot);
	if (findings_add_files(snapshot) || findings_add_devices(snapshot) ||
	    findings_add_writers(snapshot)) {
		clear_findings(snapshot);
		return -ENOMEM;
	}
	if (snapshot->findings_count)
		qsort(snapshot->findings, snapshot->findings_count, sizeof(*snapshot->findings),
		      costliest_first);
	return 0;
}

uint64_t findings_advised_bytes(const struct snapshot *snapshot,
				const struct snapshot_finding *finding)
{
	const struct snapshot_device *device = findings_device(snapshot, finding->bdi);
	const struct snapshot_file *file = findings_file(snapshot, finding->file_id);

	if (finding_is(finding, FINDING_HUGE_READAHEAD))
		return AMPLE_WINDOW_BYTES;
	if (finding_is(finding, FINDING_WRONG_LAYER) && device)
		return device->lower_read_ahead_kb * KIB;
	for (unsigned int kind = 0; file && finding_kind_name(kind); kind++)
		if (finding_is(finding, kind))
			return findings_window_for(snapshot, kind, file);
	return 0;
}
