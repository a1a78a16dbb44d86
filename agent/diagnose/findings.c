/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "track/load.h"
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
		[FINDING_MANY_SMALL_FILES] = "many-small-files",
		[FINDING_SCATTERED] = "scattered-reads",
		[FINDING_SLOW_START] = "slow-start",
		[FINDING_MEMORY_LIMIT] = "memory-limit",
		[FINDING_CACHE_EVICTION] = "cache-eviction",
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

void finding_say_time(char text[FINDING_TEXT_BYTES], uint64_t time_ns)
{
	if (time_ns >= NS_PER_S)
		finding_say(text, "%.1f s", (double)time_ns / NS_PER_S);
	else
		finding_say(text, "%.*f ms", time_ns < NS_PER_MS ? 2 : time_ns < 10 * NS_PER_MS,
			    (double)time_ns / NS_PER_MS);
}

void finding_say_cgroup(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
			const char *path)
{
	finding_say(text, "cgroup ");
	finding_say_path(text, snapshot_cgroup_label(snapshot, path));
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

static struct device_model model_of(const struct snapshot *snapshot, const char *bdi)
{
	const struct snapshot_device *device = findings_device(snapshot, bdi);

	return device ? device->model : (struct device_model){ 0 };
}

/* Clamps the time, since the figures in a damaged recording could overflow an integer. */
static uint64_t whole_ns(double time_ns)
{
	return (uint64_t)MIN(time_ns, 0x1p63);
}

uint64_t finding_share_ns(uint64_t time_ns, uint64_t part, uint64_t whole)
{
	return whole ? whole_ns((double)time_ns * (double)MIN(part, whole) / (double)whole) : 0;
}

uint64_t finding_transfer_ns(const struct snapshot *snapshot, const char *bdi, uint64_t bytes)
{
	struct device_model model = model_of(snapshot, bdi);
	uint64_t bytes_per_s = model.bandwidth_bytes_per_s ?: model.estimated_bytes_per_s;

	return bytes_per_s ? whole_ns((double)bytes * NS_PER_S / (double)bytes_per_s) : 0;
}

uint64_t finding_unloaded_ns(const struct snapshot *snapshot, const char *bdi, uint64_t reads)
{
	struct device_model model = model_of(snapshot, bdi);

	return whole_ns((double)reads * ((double)model.latency_ns + (double)model.seek_ns));
}

uint64_t finding_wait_ns(const struct snapshot *snapshot, const struct snapshot_file *file)
{
	if (file->wait_ns)
		return file->wait_ns;
	return MIN(finding_unloaded_ns(snapshot, file->bdi, file->reads.waits) ?: UINT64_MAX,
		   finding_share_ns(file->active_ns, file->reads.waits, file->reads.windows));
}

bool finding_saturates(const struct snapshot_device *device, const struct device_load *load)
{
	return load->busy_percent >= SATURATED_PERCENT && !load_limit_is_assumed(device, load);
}

bool finding_reads_forward(const struct snapshot_file *file)
{
	return file->pattern == PATTERN_SEQUENTIAL || file->pattern == PATTERN_INTERLEAVED;
}

bool finding_skips_about(const struct snapshot_file *file)
{
	return file->pattern == PATTERN_RANDOM || file->pattern == PATTERN_STRIDED;
}

bool finding_is_current(const struct snapshot *snapshot, uint64_t idle_ns)
{
	return !snapshot->daemon || idle_ns < STALE_NS;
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
					      .pid = draft->pid,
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
	int err;

	clear_findings(snapshot);
	err = findings_add_files(snapshot) ?: findings_add_devices(snapshot);
	err = err ?: findings_add_writers(snapshot) ?: findings_add_memory(snapshot);
	err = err ?: findings_add_starts(snapshot) ?: findings_add_walks(snapshot);
	if (!err && snapshot->findings_count)
		qsort(snapshot->findings, snapshot->findings_count, sizeof(*snapshot->findings),
		      costliest_first);
	for (size_t i = 0; i < snapshot->findings_count && !err; i++)
		err = findings_advise_device(snapshot, &snapshot->findings[i]);
	if (err)
		clear_findings(snapshot);
	else
		findings_set_causes(snapshot);
	return err;
}
