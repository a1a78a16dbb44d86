/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/metrics.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/container_names.h"
#include "util/container_path.h"
#include "util/text.h"
#include "view/device_gauges.h"
#include "view/series.h"

/*
 * A container's cgroup path takes about 200 bytes. Longer label values are truncated, and those
 * that are then equal share a series.
 */
#define LABEL_VALUE_BYTES 256
#define SAVED_HELP "Estimate of the waiting time saved; in a dry run, of what would be saved."

struct metrics {
	struct series_set devices;
	struct series_set cgroups;
	uint64_t cpu_ns;
};

/*
 * An ended container's series stay this long, so that a scrape once a minute sees their final
 * values.
 */
#define ENDED_KEPT_NS (60 * NS_PER_S)

static const struct {
	const char *name;
	const char *help;
} counters[SERIES_WAIT_NS] = {
	[SERIES_FETCHED] = { "fetched_bytes_total", "Bytes brought into the page cache." },
	[SERIES_WASTED] = { "wasted_bytes_total", "Fetched bytes evicted without being used." },
	[SERIES_THRASHED] = { "thrashed_bytes_total",
			      "Bytes evicted before their reader came, and read again." },
	[SERIES_PREFETCHED] = { "prefetched_bytes_total", "Bytes that pagepilot fetched itself." },
	[SERIES_PREFETCH_USED] = { "prefetch_used_bytes_total",
				   "Prefetched bytes that were used." },
	[SERIES_PREFETCH_WASTED] = { "prefetch_wasted_bytes_total",
				     "Prefetched bytes evicted without being used." },
	[SERIES_FLUSHED] = { "write_behind_bytes_total",
			     "Bytes that write-behind started writing out." },
	[SERIES_FLUSHES] = { "write_behind_requests_total",
			     "Ranges that write-behind tried to start." },
	[SERIES_FAILED_FLUSHES] = { "write_behind_failures_total",
				    "Ranges that it could not start." },
};

struct metrics *metrics_new(void)
{
	struct metrics *metrics = calloc(1, sizeof(*metrics));

	if (!metrics)
		return NULL;
	metrics->devices.limit = METRICS_DEVICES_MAX;
	metrics->cgroups.limit = METRICS_CGROUPS_MAX;
	metrics->devices.other.labels = "bdi=\"other\",device=\"other\"";
	metrics->cgroups.other.labels = "cgroup=\"other\"";
	return metrics;
}

void metrics_free(struct metrics *metrics)
{
	if (!metrics)
		return;
	series_clear(&metrics->devices);
	series_clear(&metrics->cgroups);
	free(metrics);
}

/* Appends name="value". Escaping at most doubles a value, which SERIES_LABELS_BYTES allows for. */
static char *add_label(char labels[SERIES_LABELS_BYTES], const char *name, const char *value)
{
	char safe[LABEL_VALUE_BYTES], quoted[2 * LABEL_VALUE_BYTES], *out = quoted;
	size_t used = strlen(labels);

	for (const char *c = text_escape(safe, sizeof(safe), value, TEXT_TERMINAL); *c; c++) {
		if (*c == '\\' || *c == '"')
			*out++ = '\\';
		*out++ = *c;
	}
	*out = '\0';
	snprintf(labels + used, SERIES_LABELS_BYTES - used, "%s%s=\"%s\"", used ? "," : "", name,
		 quoted);
	return labels;
}

static char *device_labels(char labels[SERIES_LABELS_BYTES], const struct snapshot_device *device)
{
	*labels = '\0';
	add_label(labels, "bdi", device->bdi);
	return add_label(labels, "device", snapshot_device_name(device));
}

static char *cgroup_labels(char labels[SERIES_LABELS_BYTES], const struct snapshot_cgroup *cgroup)
{
	const struct container_names *names = &cgroup->names;

	*labels = '\0';
	add_label(labels, "cgroup", cgroup->path);
	if (!container_is_named(names))
		return labels;
	/* Under honor_labels, an empty label keeps Prometheus from filling in the agent's own. */
	add_label(labels, "namespace", names->pod_namespace);
	add_label(labels, "pod", names->pod);
	add_label(labels, "container", names->container);
	return add_label(labels, "name", container_label(names));
}

static void feed_cgroup(struct series_set *set, const struct snapshot_cgroup *cgroup)
{
	char labels[SERIES_LABELS_BYTES];
	struct container_ids ids;
	bool is_container = container_path_parse(cgroup->path, &ids);
	/* When a container's name arrives, a new series starts and takes over all its counts. */
	uint64_t id = table_key_pair(cgroup->id, table_key_of(cgroup_labels(labels, cgroup)));

	if (cgroup->ended_ns && minus(set->now_ns, cgroup->ended_ns) > ENDED_KEPT_NS)
		return;
	series_feed(set, id, labels, &cgroup->reads, &cgroup->flushes, cgroup->wait_ns,
		    cgroup->saved_ns, cgroup->thrashing_files);
	if (is_container)
		series_make_transient(set, labels);
}

static void feed(struct metrics *metrics, const struct snapshot *snapshot)
{
	char labels[SERIES_LABELS_BYTES];

	series_begin(&metrics->devices, snapshot->elapsed_ns);
	for (size_t i = 0; i < snapshot->devices_count; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];

		series_feed(&metrics->devices, table_key_of(device->bdi),
			    device_labels(labels, device), &device->reads, &device->flushes, 0, 0,
			    device->thrashing_files);
	}
	series_end(&metrics->devices);
	series_begin(&metrics->cgroups, snapshot->elapsed_ns);
	for (size_t i = 0; i < snapshot->cgroups_count; i++)
		feed_cgroup(&metrics->cgroups, &snapshot->cgroups[i]);
	series_end(&metrics->cgroups);
	metrics->cpu_ns = MAX(metrics->cpu_ns, snapshot->agent_cpu_ns + snapshot->workers.cpu_ns);
}

/* By Prometheus's convention the names of counters, and only those, end in _total. */
static void print_head(FILE *out, const char *scope, const char *name, const char *help)
{
	fprintf(out, "# HELP pagepilot_%s%s %s\n# TYPE pagepilot_%s%s %s\n", scope, name, help,
		scope, name, strstr(name, "_total") ? "counter" : "gauge");
}

static void print_sample(FILE *out, const char *scope, const char *name, const char *labels,
			 uint64_t value)
{
	fprintf(out, "pagepilot_%s%s{%s} %" PRIu64 "\n", scope, name, labels, value);
}

static void print_time_sample(FILE *out, const char *scope, const char *name, const char *labels,
			      uint64_t value_ns)
{
	fprintf(out, "pagepilot_%s%s{%s} %" PRIu64 ".%09" PRIu64 "\n", scope, name, labels,
		value_ns / NS_PER_S, value_ns % NS_PER_S);
}

static void print_count(FILE *out, const char *name, const char *help, uint64_t value)
{
	print_head(out, "", name, help);
	fprintf(out, "pagepilot_%s %" PRIu64 "\n", name, value);
}

static void print_seconds(FILE *out, const char *name, const char *help, uint64_t value_ns)
{
	print_head(out, "", name, help);
	fprintf(out, "pagepilot_%s %" PRIu64 ".%03" PRIu64 "\n", name, value_ns / NS_PER_S,
		value_ns % NS_PER_S / NS_PER_MS);
}

/* Prints the counters that devices and cgroups share, and then the gauge of thrashing files. */
static void print_set(FILE *out, const char *scope, const struct series_set *set)
{
	for (size_t i = 0; i <= ARRAY_SIZE(counters); i++) {
		bool gauge = i == ARRAY_SIZE(counters);
		const char *name = gauge ? "thrashing_files" : counters[i].name;
		const struct series *series;

		print_head(out, scope, name,
			   gauge ? "Files that thrashed in the last minute." : counters[i].help);
		table_for_each(&set->labelled, series)
			print_sample(out, scope, name, series->labels,
				     gauge ? series->thrashing_files : series->counters[i]);
		if (set->other.round)
			print_sample(out, scope, name, set->other.labels,
				     gauge ? set->other.thrashing_files : set->other.counters[i]);
	}
}

static void print_cgroup_times(FILE *out, const struct series_set *cgroups,
			       enum series_counter counter, const char *name, const char *help)
{
	const struct series *series;

	print_head(out, "cgroup_", name, help);
	table_for_each(&cgroups->labelled, series)
		print_time_sample(out, "cgroup_", name, series->labels, series->counters[counter]);
	if (cgroups->other.round)
		print_time_sample(out, "cgroup_", name, cgroups->other.labels,
				  cgroups->other.counters[counter]);
}

static void print_device_gauge(FILE *out, const struct metrics *metrics,
			       const struct snapshot *snapshot, enum device_gauge gauge)
{
	const char *name = device_gauges[gauge].name;
	char labels[SERIES_LABELS_BYTES];

	print_head(out, "device_", name, device_gauges[gauge].help);
	for (size_t i = 0; i < snapshot->devices_count; i++) {
		const struct snapshot_device *device = &snapshot->devices[i];
		uint64_t value;

		if (!table_find(&metrics->devices.labelled,
				table_key_of(device_labels(labels, device))) ||
		    !device_gauge_read(snapshot, device, gauge, &value))
			continue;
		if (device_gauges[gauge].in_billionths)
			print_time_sample(out, "device_", name, labels, value);
		else
			print_sample(out, "device_", name, labels, value);
	}
}

/* The setting names are a small fixed set, so the label needs no limit. */
static void print_changes_in_force(FILE *out, const struct snapshot *snapshot)
{
	struct tally {
		struct table_node node;
		const char *setting;
		uint64_t count;
	} * tally;
	struct table tallies = { 0 };

	for (size_t i = 0; i < snapshot->actions_count; i++) {
		const struct snapshot_action *action = &snapshot->actions[i];
		uint64_t key = table_key_of(action->setting);

		tally = table_find(&tallies, key);
		if (!tally && !(tally = table_add(&tallies, key, sizeof(*tally))))
			continue;
		tally->setting = action->setting;
		tally->count += action->in_force;
	}
	print_head(out, "", "changes_in_force", "Changes in force, by what they set.");
	table_for_each(&tallies, tally) {
		char labels[SERIES_LABELS_BYTES] = "";

		print_sample(out, "", "changes_in_force",
			     add_label(labels, "setting", tally->setting), tally->count);
	}
	table_clear(&tallies);
}

static void print_swap(FILE *out, const struct snapshot_swap *swap, uint64_t page_bytes)
{
	if (!swap->areas)
		return;
	print_count(out, "swap_page_cluster", "The value of vm.page-cluster.", swap->page_cluster);
	print_count(out, "swap_in_bytes_total", "Bytes read from swap.",
		    swap->pages_in * page_bytes);
	print_count(out, "swap_readahead_bytes_total", "Bytes read from swap ahead of a fault.",
		    swap->readahead_pages * page_bytes);
	print_count(out, "swap_readahead_hit_bytes_total",
		    "Bytes of swap readahead that were used, machine-wide.",
		    swap->readahead_hits * page_bytes);
}

static void print_losses(FILE *out, const struct snapshot *snapshot)
{
	print_count(out, "lost_events_total", "Kernel events that the agent missed.",
		    snapshot->lost_events);
	print_count(out, "skipped_runs_total",
		    "Of the lost events, hooks that the kernel skipped after a preemption.",
		    snapshot->skipped_runs);
	print_count(out, "forgotten_files_total", "Files dropped from a full table.",
		    snapshot->forgotten_files);
	print_count(out, "forgotten_streams_total", "Moving streams dropped from a full table.",
		    snapshot->forgotten_streams);
	print_count(out, "forgotten_processes_total",
		    "Waiting processes dropped from a full table.", snapshot->forgotten_processes);
	print_count(out, "forgotten_walks_total", "Walks dropped from a full table.",
		    snapshot->forgotten_walks);
	print_count(out, "forgotten_devices_total", "Devices dropped after they had gone.",
		    snapshot->forgotten_devices);
	print_count(out, "untracked_bytes_total",
		    "Bytes read ahead and not tracked to use or eviction.",
		    snapshot->untracked_bytes);
	print_count(out, "untracked_events_total",
		    "Refaults and process starts left out because a table was full.",
		    snapshot->untracked_events);
	print_count(out, "deferred_windows_total",
		    "Files that had to wait for a window of their own.",
		    snapshot->deferred_windows);
	print_count(out, "deferred_prefetches_total", "Files that had to wait for prefetching.",
		    snapshot->deferred_prefetches);
}

static void print_agent(FILE *out, const struct metrics *metrics, const struct snapshot *snapshot)
{
	print_head(out, "", "build_info", "The release, as a label.");
	print_sample(out, "", "build_info", "version=\"" PAGEPILOT_VERSION "\"", 1);
	print_count(out, "dry_run", "1 if the agent changes nothing.", snapshot->dry_run);
	print_count(out, "paused", "1 if the agent is paused, and only observes.",
		    snapshot->paused);
	print_count(out, "policy_stale", "1 if the last reload of the policy was refused.",
		    snapshot->policy_stale);
	print_count(out, "changes_total", "Changes made.", snapshot->changes);
	print_seconds(out, "estimated_wait_saved_seconds_total", SAVED_HELP, snapshot->saved_ns);
	print_count(out, "rollbacks_total", "Changes undone because they did not help.",
		    snapshot->rollbacks);
	print_losses(out, snapshot);
	print_seconds(out, "start_time_seconds", "When the agent started, since the epoch.",
		      snapshot->start_wall_ns);
	print_seconds(out, "cpu_seconds_total", "CPU time of the agent and its workers.",
		      metrics->cpu_ns);
	print_count(out, "resident_memory_bytes", "The agent's resident memory.",
		    snapshot->agent_rss_bytes);
	print_count(out, "workers", "Worker processes that are running.", snapshot->workers.count);
	print_count(out, "workers_memory_bytes", "Resident anonymous memory of those workers.",
		    snapshot->workers.memory_bytes);
}

char *metrics_render(struct metrics *metrics, const struct snapshot *snapshot)
{
	char *page = NULL;
	size_t size;
	FILE *out = open_memstream(&page, &size);
	bool failed;

	if (!out)
		return NULL;
	feed(metrics, snapshot);
	print_agent(out, metrics, snapshot);
	print_changes_in_force(out, snapshot);
	print_swap(out, &snapshot->swap, snapshot->page_bytes);
	print_set(out, "device_", &metrics->devices);
	for (enum device_gauge gauge = 0; gauge < DEVICE_GAUGES; gauge++)
		print_device_gauge(out, metrics, snapshot, gauge);
	print_set(out, "cgroup_", &metrics->cgroups);
	print_cgroup_times(out, &metrics->cgroups, SERIES_WAIT_NS, "read_wait_seconds_total",
			   "Time that threads slept for file data or metadata.");
	print_cgroup_times(out, &metrics->cgroups, SERIES_SAVED_NS,
			   "estimated_wait_saved_seconds_total", SAVED_HELP);
	failed = ferror(out);
	if (fclose(out) || failed) {
		free(page);
		return NULL;
	}
	return page;
}
