/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/snapshot_json.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "diagnose/findings.h"
#include "view/json_fields.h"
#include "view/json_names.h"

static const char *pattern_word(unsigned int value)
{
	return value <= PATTERN_STRIDED ? pattern_name(value) : NULL;
}

static const char *case_word(unsigned int value)
{
	return value <= CASE_PREFETCH ? window_case_name(value) : NULL;
}

static const char *outcome_word(unsigned int value)
{
	return value <= OUTCOME_DRY_RUN ? outcome_name(value) : NULL;
}

/* Each JSON key is the name of a structure member, so renaming a member breaks the format. */
/* clang-format off */
#define RECORD struct read_totals
static const struct json_field read_fields[] = {
	FIELD(fetched_bytes),
	FIELD(used_bytes),
	FIELD(unconsumed_bytes),
	FIELD(wasted_bytes),
	FIELD(thrashed_bytes),
	FIELD(prefetched_bytes),
	FIELD(prefetch_used_bytes),
	FIELD(prefetch_wasted_bytes),
	FIELD(windows),
	FIELD(misses),
	FIELD(waits),
	{ 0 },
};
#undef RECORD

#define RECORD struct policy_off
static const struct json_field policy_off_fields[] = {
	FIELD(readahead),
	FIELD(prefetch),
	FIELD(prefetch_scattered),
	FIELD(prefetch_trees),
	FIELD(prefetch_history),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_file
static const struct json_field file_fields[] = {
	FIELD(id),
	FIELD(path),
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(fstype),
	FIELD_AS(pattern, FIELD_WORD, .word = pattern_word),
	FIELD(streams),
	FIELD(thrashing),
	FIELD(mapped),
	FIELD(hint_random),
	FIELD(hint_sequential),
	FIELD(closed),
	FIELD(no_descriptor),
	FIELD(loaded_at_start),
	FIELD(refault_wait_ns),
	FIELD(tuning),
	FIELD(size_bytes),
	FIELD(window_bytes),
	FIELD(max_window_bytes),
	FIELD(request_bytes),
	FIELD(active_ns),
	FIELD(idle_ns),
	FIELD(walk_id),
	FIELD(wait_ns),
	FIELD(bytes_per_s),
	FIELD_AS(reads, FIELD_INLINE, .fields = read_fields),
	FIELD_AS(policy_off, FIELD_OBJECT, .fields = policy_off_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_mark
static const struct json_field mark_fields[] = {
	FIELD(time_ns),
	FIELD(offset_bytes),
	FIELD(bytes),
	FIELD(stream),
	FIELD_AS(window_case, FIELD_WORD, .word = case_word),
	FIELD(wasted),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_process
static const struct json_field process_fields[] = {
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(wait_ns),
	FIELD(direct_wait_ns),
	FIELD(files),
	FIELD(id),
	FIELD(time_ns),
	FIELD(active_ns),
	FIELD(idle_ns),
	FIELD(stall_ns),
	FIELD(wait_percent),
	FIELD(recent_wait_percent),
	FIELD(bytes_per_s),
	FIELD(fetched_bytes),
	FIELD(count),
	FIELD(group_id),
	FIELD(exited),
	FIELD(file_id),
	FIELD(walk_id),
	FIELD(path),
	FIELD(bdi),
	FIELD_AS(pattern, FIELD_WORD, .word = pattern_word),
	FIELD(cause),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_walk
static const struct json_field walk_fields[] = {
	FIELD(id),
	FIELD(directory),
	FIELD(process_id),
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(files),
	FIELD(lookups),
	FIELD(bytes),
	FIELD(bytes_per_s),
	FIELD(wait_ns),
	FIELD(active_ns),
	FIELD(idle_ns),
	FIELD(shared),
	FIELD(ended),
	FIELD_AS(policy_off, FIELD_OBJECT, .fields = policy_off_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct device_load
static const struct json_field load_fields[] = {
	FIELD(bytes_per_s),
	FIELD(iops),
	FIELD(seeks_per_s),
	FIELD(busy_percent),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_refaults
static const struct json_field refault_fields[] = {
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(file_id),
	FIELD(bytes),
	FIELD(wait_ns),
	FIELD(other_wait_ns),
	FIELD(limit_cgroup),
	FIELD(limit_setting),
	FIELD(limit_bytes),
	FIELD(span_bytes),
	FIELD(working_set_bytes),
	FIELD(scanner_pid),
	FIELD(scanner_comm),
	FIELD(scanner_cgroup),
	FIELD(scanned_bytes),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_start
static const struct json_field start_fields[] = {
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(files),
	FIELD(duration_ns),
	FIELD(wait_ns),
	FIELD_AS(policy_off, FIELD_OBJECT, .fields = policy_off_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct device_model
static const struct json_field model_fields[] = {
	FIELD(latency_ns),
	FIELD(iops),
	FIELD(seek_ns),
	FIELD(bandwidth_bytes_per_s),
	FIELD(estimated_bytes_per_s),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_device
static const struct json_field setting_fields[] = {
	FIELD(bdi),
	FIELD(disk),
	FIELD(read_ahead_kb),
	FIELD(lower_bdi),
	FIELD(lower_read_ahead_kb),
	FIELD(max_sectors_kb),
	FIELD(rotational),
	FIELD(block),
	{ 0 },
};

static const struct json_field device_fields[] = {
	{ .name = "settings", .kind = FIELD_INLINE, .fields = setting_fields },
	FIELD(thrashing_files),
	FIELD(bytes_per_s),
	FIELD(disk_read_bytes),
	FIELD_AS(model, FIELD_INLINE, .fields = model_fields),
	FIELD(seek_known),
	FIELD_AS(load, FIELD_OBJECT, .fields = load_fields),
	FIELD_AS(mean_load, FIELD_OBJECT, .fields = load_fields),
	FIELD(active_ns),
	FIELD_AS(reads, FIELD_INLINE, .fields = read_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_cgroup
static const struct json_field cgroup_fields[] = {
	FIELD(path),
	FIELD_AS(names, FIELD_INLINE, .fields = json_name_fields),
	FIELD(label),
	FIELD(ended_ns),
	FIELD(thrashing_files),
	FIELD(wait_ns),
	FIELD(saved_ns),
	FIELD(swap_demand_pages),
	FIELD(swap_readahead_pages),
	FIELD(bytes_per_s),
	FIELD_AS(reads, FIELD_INLINE, .fields = read_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_writer
static const struct json_field writer_fields[] = {
	FIELD(path),
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(sequential),
	FIELD(closed),
	FIELD(written_bytes),
	FIELD(bytes_per_s),
	FIELD(dirty_bytes),
	FIELD(peak_dirty_bytes),
	FIELD(in_flight_bytes),
	FIELD(flushed_bytes),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_swapper
static const struct json_field swapper_fields[] = {
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD_AS(pattern, FIELD_WORD, .word = pattern_word),
	FIELD(demand_pages),
	FIELD(readahead_pages),
	FIELD(window_pages),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_swap
static const struct json_field swap_fields[] = {
	FIELD(areas),
	FIELD(page_cluster),
	FIELD(pages_in),
	FIELD(readahead_pages),
	FIELD(readahead_hits),
	FIELD(machine_pages_in),
	FIELD(machine_readahead_pages),
	FIELD(pages_per_s),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_action
static const struct json_field action_fields[] = {
	FIELD(time_ns),
	FIELD(setting),
	FIELD(bdi),
	FIELD(target),
	FIELD(comm),
	FIELD(original),
	FIELD(from),
	FIELD(to),
	FIELD(speed_percent),
	FIELD(reason),
	FIELD_AS(outcome, FIELD_WORD, .word = outcome_word),
	FIELD(result),
	FIELD(in_force),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot_finding
static const struct json_field finding_fields[] = {
	FIELD_AS(kind, FIELD_STATIC_WORD, .word = finding_kind_name),
	FIELD(summary),
	FIELD(evidence),
	FIELD(advice),
	FIELD(file_id),
	FIELD(bdi),
	FIELD(pid),
	FIELD(cost_ns),
	{ 0 },
};
#undef RECORD

#define RECORD struct snapshot
static const struct json_field snapshot_fields[] = {
	FIELD(kernel),
	FIELD(daemon),
	FIELD(dry_run),
	FIELD(paused),
	FIELD(policy_stale),
	FIELD(page_bytes),
	FIELD(start_wall_ns),
	FIELD(elapsed_ns),
	FIELD(memory_bytes),
	FIELD(lost_events),
	FIELD(skipped_runs),
	FIELD(forgotten_files),
	FIELD(forgotten_devices),
	FIELD(forgotten_streams),
	FIELD(forgotten_processes),
	FIELD(forgotten_walks),
	FIELD(deferred_windows),
	FIELD(deferred_prefetches),
	FIELD(untracked_bytes),
	FIELD(untracked_events),
	FIELD(omitted_files),
	FIELD(dirty_bytes),
	FIELD(writeback_bytes),
	FIELD(peak_dirty_bytes),
	FIELD(agent_cpu_ns),
	FIELD(agent_rss_bytes),
	FIELD(changes),
	FIELD(rollbacks),
	FIELD(saved_ns),
	FIELD_LIST_OF(findings, finding_fields),
	FIELD_LIST_OF(processes, process_fields),
	FIELD_LIST_OF(process_groups, process_fields),
	FIELD_LIST_OF(walks, walk_fields),
	FIELD_LIST_OF(refaults, refault_fields),
	FIELD_LIST_OF(starts, start_fields),
	FIELD_LIST_OF(files, file_fields),
	FIELD_LIST_OF(devices, device_fields),
	FIELD_LIST_OF(cgroups, cgroup_fields),
	FIELD_LIST_OF(writers, writer_fields),
	FIELD_AS(swap, FIELD_OBJECT, .fields = swap_fields),
	FIELD_LIST_OF(swappers, swapper_fields),
	FIELD_LIST_OF(actions, action_fields),
	FIELD(detail_file_id),
	FIELD_LIST_OF(marks, mark_fields),
	{ 0 },
};

static const struct json_field checkup_fields[] = {
	FIELD(kernel),
	FIELD_LIST_OF(devices, setting_fields),
	FIELD_LIST_OF(findings, finding_fields),
	{ 0 },
};
#undef RECORD

/* What each line of a trace says about its file. */
#define RECORD struct snapshot_file
static const struct json_field traced_file_fields[] = {
	FIELD(id),
	FIELD(path),
	FIELD(pid),
	FIELD(comm),
	FIELD(cgroup),
	FIELD(bdi),
	FIELD(max_window_bytes),
	{ 0 },
};
#undef RECORD

#define RECORD struct window_row
static const struct json_field window_fields[] = {
	FIELD(time_ns),
	FIELD_AS(window_case, FIELD_WORD, .word = case_word),
	FIELD(stream),
	FIELD(async),
	FIELD(waited),
	FIELD(thrashed),
	FIELD(access_bytes),
	FIELD(start_bytes),
	FIELD(size_bytes),
	{ 0 },
};
#undef RECORD
/* clang-format on */

static struct json_object *new_document(void)
{
	struct json_object *document = json_object_new_object();

	if (!json_put(document, "version", json_object_new_int(SNAPSHOT_JSON_VERSION)))
		return document;
	json_object_put(document);
	return NULL;
}

/* Frees @document. Returns its text, for the caller to free, or NULL if it is not @complete. */
static char *finish_document(struct json_object *document, bool complete, bool pretty)
{
	const char *text = complete ? json_text(document, pretty) : NULL;
	char *copy = text ? strdup(text) : NULL;

	json_object_put(document);
	return copy;
}

/*
 * This is the form that the daemon sends, so it must take little memory. Only the cgroups have
 * container names here: the client gives them to the other rows when it prints the snapshot.
 */
static char *compact_json(const struct snapshot *snapshot)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	bool failed;

	if (!out)
		return NULL;
	fprintf(out, "{\"version\":%d", SNAPSHOT_JSON_VERSION);
	failed = json_write_fields(out, snapshot_fields, snapshot) || fputc('}', out) == EOF ||
		 ferror(out);
	if (!fclose(out) && !failed)
		return text;
	free(text);
	return NULL;
}

char *snapshot_to_json(const struct snapshot *snapshot, bool pretty)
{
	struct json_object *document;
	int err;

	if (!pretty)
		return compact_json(snapshot);
	document = new_document();
	err = json_put_fields(document, snapshot_fields, snapshot) ?:
		      json_put_row_names(document, snapshot_fields, snapshot);
	return finish_document(document, !err, true);
}

int snapshot_put_settings(struct json_object *document, const struct snapshot *snapshot)
{
	return json_put_fields(document, checkup_fields, snapshot);
}

char *window_to_json(const struct snapshot_file *file, const struct container_names *names,
		     const struct window_row *row)
{
	struct json_object *document = new_document();
	bool failed =
		json_put_fields(document, window_fields, row) ||
		json_put(document, "marker_bytes", json_object_new_int64(row->marker_bytes)) ||
		json_put_fields(document, traced_file_fields, file) ||
		json_put_fields(document, json_name_fields, names);

	return finish_document(document, !failed, false);
}

static int read_document(struct json_object *document, struct snapshot **snapshot)
{
	struct json_object *version = json_object_object_get(document, "version");
	struct snapshot *read;
	int err;

	if (!json_object_is_type(version, json_type_int))
		return -EBADMSG;
	if (json_object_get_int(version) != SNAPSHOT_JSON_VERSION)
		return -EPROTONOSUPPORT;
	read = calloc(1, sizeof(*read));
	if (!read)
		return -ENOMEM;
	err = json_get_fields(document, snapshot_fields, read);
	if (err)
		snapshot_free(read);
	else
		*snapshot = read;
	return err;
}

int snapshot_from_json(const char *text, size_t length, struct snapshot **snapshot)
{
	struct json_object *document;
	struct json_tokener *tokener;
	int err;

	if (length > INT_MAX)
		return -EBADMSG;
	tokener = json_tokener_new();
	if (!tokener)
		return -ENOMEM;
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
	document = json_tokener_parse_ex(tokener, text, (int)length);
	err = read_document(document, snapshot);
	json_object_put(document);
	json_tokener_free(tokener);
	return err;
}
