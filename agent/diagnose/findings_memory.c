/* SPDX-License-Identifier: GPL-2.0-only */
/* Findings about refaults: a working set that exceeds its limit, or a scan that pushes it out. */
#include <inttypes.h>
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/container_path.h"
#include "util/path.h"
#include "util/text.h"

/* Refaults are blamed only if they take this share of a process's waiting time. */
#define REFAULT_PERCENT 20
/* Bounds on the limit advised for a scanner, which needs little cache beyond its windows. */
#define SCANNER_MIN_BYTES (8 * MIB)
#define SCANNER_MAX_BYTES (512 * MIB)

/* The processes that suffer from one limit in the same way. */
struct shortage {
	const struct snapshot_refaults *worst;
	uint64_t cost_ns;
	uint64_t bytes;
	size_t processes;
};

/*
 * A scan is to blame if the refaulting data would fit in the limit without the scan, and the scan
 * has read enough to displace that data.
 */
static bool scan_is_to_blame(const struct snapshot_refaults *row)
{
	return row->scanned_bytes && row->span_bytes < row->limit_bytes &&
	       row->scanned_bytes >= minus(row->working_set_bytes, row->limit_bytes);
}

uint64_t findings_refault_cost_ns(const struct snapshot *snapshot,
				  const struct snapshot_refaults *row, enum finding_kind *kind)
{
	const struct snapshot_file *file = findings_file(snapshot, row->file_id);
	enum finding_kind problem = file ? findings_problem_of(file) : FINDING_UNKNOWN;
	uint64_t needed_ns;

	*kind = scan_is_to_blame(row) ? FINDING_CACHE_EVICTION : FINDING_MEMORY_LIMIT;
	if (finding_percent(row->wait_ns, row->wait_ns + row->other_wait_ns) < REFAULT_PERCENT ||
	    problem == FINDING_THRASHING)
		return 0;
	if (problem != FINDING_RANDOM_WASTE || file->max_window_bytes <= DEFAULT_WINDOW_BYTES)
		return row->wait_ns;
	/*
	 * Large windows fill the memory with pages that nobody uses, and lengthen each wait. The
	 * limit is blamed only if the data would not fit anyway, and then only for the time that
	 * reading just the used pages would take.
	 */
	if (row->span_bytes < row->limit_bytes)
		return 0;
	needed_ns = MAX(
		finding_unloaded_ns(snapshot, file->bdi, file->reads.waits),
		finding_share_ns(file->wait_ns, file->reads.used_bytes, file->reads.fetched_bytes));
	return finding_share_ns(row->wait_ns, needed_ns, file->wait_ns);
}

static void say_limit(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
		      const struct snapshot_refaults *row)
{
	if (!row->limit_setting[0]) {
		finding_say(text, "the machine's %s of memory", text_bytes(row->limit_bytes));
		return;
	}
	finding_say(text, "the %s limit of ", text_bytes(row->limit_bytes));
	finding_say_cgroup(text, snapshot, row->limit_cgroup);
}

static void say_refaults(const struct snapshot *snapshot, const struct shortage *shortage,
			 struct finding_draft *draft)
{
	const struct snapshot_refaults *row = shortage->worst;
	const struct snapshot_file *file = findings_file(snapshot, row->file_id);

	finding_say(draft->evidence, "%s, in ", row->comm);
	finding_say_cgroup(draft->evidence, snapshot, row->cgroup);
	finding_say(draft->evidence, ", ");
	if (shortage->processes > 1)
		finding_say(draft->evidence, "and %zu more process%s ", shortage->processes - 1,
			    shortage->processes > 2 ? "es" : "");
	finding_say(draft->evidence, "waited ");
	finding_say_time(draft->evidence, shortage->cost_ns);
	finding_say(draft->evidence, " to read %s that reclaim had evicted",
		    text_bytes(shortage->bytes));
	if (file) {
		finding_say(draft->evidence, ", most of all from ");
		finding_say_path(draft->evidence, file->path);
	}
	finding_say(draft->evidence, ". The data that is read again spans about %s.",
		    text_bytes(row->span_bytes));
}

/*
 * Returns the name of the system's own service or slice that has this cgroup, or NULL. Below any
 * other unit, the cgroups belong to a user's or a container's systemd. The name goes into a command
 * that people paste into a root shell, so it must be plain.
 */
static const char *system_unit_of(const char *cgroup)
{
	const char *unit = cgroup + (*cgroup == '/'), *slash, *type;
	size_t length = strlen(".slice");

	for (; (slash = strchr(unit, '/')); unit = slash + 1)
		if ((size_t)(slash - unit) < length ||
		    strncmp(slash - length, ".slice", length) != 0)
			return NULL;
	type = strrchr(unit, '.') ?: "";
	if (!findings_name_is_plain(unit) || unit[0] == '-' || strstr(cgroup, "kubepods"))
		return NULL;
	return !strcmp(type, ".service") || !strcmp(type, ".slice") ? unit : NULL;
}

/* Appends how to set the cgroup's limit, which systemd calls @property. */
static void say_set_property(char text[FINDING_TEXT_BYTES], const char *cgroup,
			     const char *property, uint64_t bytes)
{
	const char *unit = system_unit_of(cgroup);
	struct container_ids ids;

	if (unit)
		finding_say(text, ": 'systemctl set-property %s %s=%" PRIu64 "M'", unit, property,
			    bytes / MIB);
	else if (!container_path_parse(cgroup, &ids))
		finding_say(text, " (%s=%" PRIu64 "M under systemd)", property, bytes / MIB);
	else if (ids.pod_uid[0])
		finding_say(text, " (resources.limits.memory: %" PRIu64 "Mi in the pod)",
			    bytes / MIB);
	else
		finding_say(text, " (--memory=%" PRIu64 "m for the container)", bytes / MIB);
}

static void describe_limit(const struct snapshot *snapshot, const struct shortage *shortage,
			   struct finding_draft *draft)
{
	const struct snapshot_refaults *row = shortage->worst;
	/* The working set is an estimate, so an eighth is added to it. */
	uint64_t advised_bytes = roundup(row->working_set_bytes + row->working_set_bytes / 8, MIB);

	finding_say_program(draft->summary, row->comm, row->pid);
	finding_say(
		draft->summary,
		" keeps reading the same data again: a working set of about %s does not fit in ",
		text_bytes(row->working_set_bytes));
	say_limit(draft->summary, snapshot, row);
	say_refaults(snapshot, shortage, draft);
	if (row->limit_setting[0]) {
		finding_say(draft->advice, "Raise that cgroup's %s to %s or more",
			    row->limit_setting, text_bytes(advised_bytes));
		say_set_property(draft->advice, row->limit_cgroup,
				 strcmp(row->limit_setting, "memory.high") != 0 ? "MemoryMax" :
										  "MemoryHigh",
				 advised_bytes);
		finding_say(draft->advice, ", or shrink the heaps in it: the limit covers them and "
					   "the page cache together.");
	} else {
		finding_say(draft->advice,
			    "Move other work off the machine, or add about %s of memory.",
			    text_bytes(minus(row->working_set_bytes, row->limit_bytes)));
	}
	finding_say(draft->advice, " No readahead or prefetch can keep more cached than fits.");
}

/* Names the scanner's most read file or its walk, if that is a good part of the scan. */
static void say_scanned(char text[FINDING_TEXT_BYTES], const struct snapshot *snapshot,
			const struct snapshot_refaults *row)
{
	uint32_t pid = row->scanner_pid;
	const char *path = NULL;
	uint64_t bytes = 0;

	for (size_t i = 0; i < snapshot->files_count && !path; i++) {
		if (snapshot->files[i].pid == pid) {
			path = snapshot->files[i].path;
			bytes = snapshot->files[i].reads.fetched_bytes;
		}
	}
	for (size_t i = 0; i < snapshot->walks_count; i++) {
		if (snapshot->walks[i].pid == pid && snapshot->walks[i].bytes > bytes) {
			path = snapshot->walks[i].directory;
			bytes = snapshot->walks[i].bytes;
		}
	}
	if (path && bytes >= row->scanned_bytes / 4) {
		finding_say(text, ", most of all from ");
		finding_say_path(text, path);
	}
}

/*
 * Whether a limit on the scanner's cgroup would also bind the process that suffers from the scan.
 */
static bool scanner_encloses_victim(const struct snapshot_refaults *row)
{
	return !strcmp(row->scanner_cgroup, "/") ||
	       path_is_within(row->cgroup, row->scanner_cgroup, strlen(row->scanner_cgroup));
}

static void describe_eviction(const struct snapshot *snapshot, const struct shortage *shortage,
			      struct finding_draft *draft)
{
	const struct snapshot_refaults *row = shortage->worst;
	uint64_t spare_bytes = minus(row->limit_bytes, row->span_bytes);
	uint64_t cap_bytes =
		clamp_u64(spare_bytes / 2 / MIB * MIB, SCANNER_MIN_BYTES, SCANNER_MAX_BYTES);

	finding_say(draft->summary, "a one-pass scan by ");
	finding_say_program(draft->summary, row->scanner_comm, row->scanner_pid);
	finding_say(draft->summary, " pushes out pages that ");
	finding_say_program(draft->summary, row->comm, row->pid);
	finding_say(draft->summary, " then misses");
	say_refaults(snapshot, shortage, draft);
	finding_say(draft->evidence, " Meanwhile %s, in ", row->scanner_comm);
	finding_say_cgroup(draft->evidence, snapshot, row->scanner_cgroup);
	finding_say(draft->evidence, ", read %s once", text_bytes(row->scanned_bytes));
	say_scanned(draft->evidence, snapshot, row);
	finding_say(draft->evidence, ". They share ");
	say_limit(draft->evidence, snapshot, row);
	finding_say(draft->evidence, ".");
	finding_say(draft->advice, "Limit the scanner's memory, so that it evicts its own pages. ");
	if (scanner_encloses_victim(row)) {
		finding_say(
			draft->advice,
			"It needs a cgroup of its own for that: start it with 'systemd-run --scope "
			"-p MemoryHigh=%" PRIu64 "M'",
			cap_bytes / MIB);
	} else {
		finding_say(draft->advice, "Set the limit on ");
		finding_say_cgroup(draft->advice, snapshot, row->scanner_cgroup);
		say_set_property(draft->advice, row->scanner_cgroup, "MemoryHigh", cap_bytes);
	}
	finding_say(
		draft->advice,
		". Add what its heap, and anything else in its cgroup, needs: too low a limit stalls or kills them.");
	if (!strcmp(row->limit_setting, "memory.limit_in_bytes"))
		finding_say(draft->advice,
			    " Cgroup v1, as here, has no MemoryHigh; use memory.limit_in_bytes.");
	finding_say(draft->advice,
		    " The scanner can also read with O_DIRECT, or drop what it has read with "
		    "POSIX_FADV_DONTNEED.");
}

/* Whether the row at @index is the first one with its memory limit. */
static bool is_first_of_limit(const struct snapshot *snapshot, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (!strcmp(snapshot->refaults[i].limit_cgroup,
			    snapshot->refaults[index].limit_cgroup))
			return false;
	return true;
}

static int check_limit(struct snapshot *snapshot, const char *limit_cgroup, enum finding_kind kind)
{
	struct finding_draft draft = { .kind = kind };
	struct shortage shortage = { 0 };

	for (size_t i = 0; i < snapshot->refaults_count; i++) {
		const struct snapshot_refaults *row = &snapshot->refaults[i];
		enum finding_kind found;
		uint64_t cost_ns;

		if (strcmp(row->limit_cgroup, limit_cgroup) != 0)
			continue;
		cost_ns = findings_refault_cost_ns(snapshot, row, &found);
		if (!cost_ns || found != kind)
			continue;
		if (!shortage.worst || row->wait_ns > shortage.worst->wait_ns)
			shortage.worst = row;
		shortage.cost_ns += cost_ns;
		shortage.bytes += row->bytes;
		shortage.processes++;
	}
	if (!shortage.worst || shortage.cost_ns < NOTABLE_WAIT_NS)
		return 0;
	draft.cost_ns = shortage.cost_ns;
	draft.bdi = shortage.worst->bdi;
	draft.pid = shortage.worst->pid;
	if (findings_file(snapshot, shortage.worst->file_id))
		draft.file_id = shortage.worst->file_id;
	if (kind == FINDING_CACHE_EVICTION)
		describe_eviction(snapshot, &shortage, &draft);
	else
		describe_limit(snapshot, &shortage, &draft);
	return finding_commit(snapshot, &draft);
}

int findings_add_memory(struct snapshot *snapshot)
{
	int err = 0;

	for (size_t i = 0; i < snapshot->refaults_count && !err; i++) {
		const char *limit_cgroup = snapshot->refaults[i].limit_cgroup;

		if (is_first_of_limit(snapshot, i))
			err = check_limit(snapshot, limit_cgroup, FINDING_MEMORY_LIMIT) ?:
				      check_limit(snapshot, limit_cgroup, FINDING_CACHE_EVICTION);
	}
	return err;
}
