/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sets the cause of each process's waiting, even if it is too little for a finding or has no
 * remedy.
 */
#include <string.h>

#include "diagnose/finding_rules.h"
#include "util/text.h"

/*
 * The total waiting counts as little if it is below LITTLE_WAIT_NS, or if it is below both
 * NOTABLE_WAIT_NS and this share of the elapsed time.
 */
#define LITTLE_WAIT_NS (100 * NS_PER_MS)
#define LITTLE_WAIT_PERCENT 1

/* The causes that are not kinds of findings. */
enum plain_cause {
	CAUSE_DIRECT,
	CAUSE_SATURATED,
	CAUSE_LARGE_READS,
	CAUSE_METADATA,
	CAUSE_COLD,
};

static const struct {
	const char *name;
	const char *explanation;
} plain_causes[] = {
	[CAUSE_DIRECT] = { "direct-io",
			   "It reads with O_DIRECT, which bypasses the page cache, so neither "
			   "readahead nor prefetch can help. A larger cache or more reads at once "
			   "in the program can." },
	[CAUSE_SATURATED] = { "device-saturated",
			      "Its device is saturated, so only a faster device, or less other work "
			      "on it, can help." },
	[CAUSE_LARGE_READS] = { "large-reads",
				"It already reads in order and in large requests, so it runs at "
				"about the device's pace, and tuning is unlikely to gain much." },
	[CAUSE_METADATA] = { "metadata",
			     "It waits for the file system's metadata, which readahead does not "
			     "cover. That lasts until the metadata is cached." },
	[CAUSE_COLD] = { "cold-cache",
			 "It reads data that was not cached, too little of each file for a pattern "
			 "to show. That lasts until the data is cached." },
};

static bool is_member(const struct snapshot_process *process, uint32_t pid, const char *comm,
		      const char *cgroup)
{
	return process->count > 1 ?
		       !strcmp(process->comm, comm) && !strcmp(process->cgroup, cgroup) :
		       process->pid == pid;
}

/*
 * Returns the kind of memory shortage that explains over a third of the process's waiting, or
 * FINDING_UNKNOWN.
 */
static enum finding_kind shortage_of(const struct snapshot *snapshot,
				     const struct snapshot_process *process)
{
	uint64_t cost_ns = 0, worst_ns = 0, wait_ns = 0;
	enum finding_kind kind = FINDING_UNKNOWN;

	for (size_t i = 0; i < snapshot->refaults_count; i++) {
		const struct snapshot_refaults *row = &snapshot->refaults[i];
		enum finding_kind row_kind;
		uint64_t row_ns;

		if (!is_member(process, row->pid, row->comm, row->cgroup))
			continue;
		row_ns = findings_refault_cost_ns(snapshot, row, &row_kind);
		if (row_ns > worst_ns) {
			worst_ns = row_ns;
			kind = row_kind;
		}
		cost_ns += row_ns;
		wait_ns += row->wait_ns + row->other_wait_ns;
	}
	/*
	 * A daemon's total can cover weeks, so for a daemon only the waits since the first refault
	 * are compared.
	 */
	if (!snapshot->daemon)
		wait_ns = process->wait_ns;
	return cost_ns > wait_ns / 3 ? kind : FINDING_UNKNOWN;
}

static enum finding_kind kind_of(const struct snapshot *snapshot,
				 const struct snapshot_process *process,
				 const struct snapshot_file *file)
{
	enum finding_kind kind = shortage_of(snapshot, process);
	uint32_t pid = process->count > 1 ? 0 : process->pid;

	if (kind != FINDING_UNKNOWN)
		return kind;
	if (findings_start_wait_ns(snapshot, pid, process->comm, process->cgroup) >
	    process->wait_ns / 2)
		return FINDING_SLOW_START;
	if (process->walk_id)
		return FINDING_MANY_SMALL_FILES;
	kind = file ? findings_problem_of(file) : FINDING_UNKNOWN;
	if (kind == FINDING_UNKNOWN && process->pattern == PATTERN_RANDOM)
		return FINDING_SCATTERED;
	if (kind == FINDING_UNKNOWN && file && finding_reads_forward(file) &&
	    MAX(file->max_window_bytes, file->request_bytes) < AMPLE_WINDOW_BYTES)
		return FINDING_SMALL_WINDOW;
	return kind;
}

static const char *cause_of(const struct snapshot *snapshot, const struct snapshot_process *process)
{
	const struct snapshot_device *device = findings_device(snapshot, process->bdi);
	const struct snapshot_file *file = findings_file(snapshot, process->file_id);
	enum finding_kind kind = kind_of(snapshot, process, file);

	if (process->direct_wait_ns > process->wait_ns / 2)
		return plain_causes[CAUSE_DIRECT].name;
	if (kind != FINDING_UNKNOWN)
		return finding_kind_name(kind);
	if (device && (finding_saturates(device, &device->mean_load) ||
		       finding_saturates(device, &device->load)))
		return plain_causes[CAUSE_SATURATED].name;
	if (file && finding_reads_forward(file))
		return plain_causes[CAUSE_LARGE_READS].name;
	return plain_causes[process->files ? CAUSE_COLD : CAUSE_METADATA].name;
}

static void set_causes(const struct snapshot *snapshot, struct snapshot_process *rows, size_t count)
{
	for (size_t i = 0; i < count; i++)
		text_copy(rows[i].cause, sizeof(rows[i].cause),
			  rows[i].wait_ns ? cause_of(snapshot, &rows[i]) : "");
}

void findings_set_causes(struct snapshot *snapshot)
{
	set_causes(snapshot, snapshot->processes, snapshot->processes_count);
	set_causes(snapshot, snapshot->process_groups, snapshot->process_groups_count);
}

static const struct snapshot_process *longest_waiter(const struct snapshot *snapshot)
{
	if (snapshot->process_groups_count &&
	    snapshot->process_groups[0].wait_ns > snapshot->processes[0].wait_ns)
		return &snapshot->process_groups[0];
	return &snapshot->processes[0];
}

/* Returns the explanation of a cause that is not a kind of finding, or NULL. */
static const char *explanation_of(const char *cause)
{
	for (size_t i = 0; i < ARRAY_SIZE(plain_causes); i++)
		if (!strcmp(plain_causes[i].name, cause))
			return plain_causes[i].explanation;
	return NULL;
}

static void say_longest_waiter(char text[FINDING_TEXT_BYTES],
			       const struct snapshot_process *process)
{
	const char *explanation = explanation_of(process->cause);

	finding_say_program(text, process->comm, process->pid);
	finding_say(text, " waited longest, ");
	finding_say_time(text, process->wait_ns);
	if (explanation)
		finding_say(text, ". %s", explanation);
	else
		finding_say(text, ". Its cause is %s, but %s for a finding.", process->cause,
			    process->wait_ns < NOTABLE_WAIT_NS ?
				    "that is too little time" :
				    "its waits are too few, too thinly spread or too long ago");
}

void findings_conclude(const struct snapshot *snapshot, char text[FINDING_TEXT_BYTES])
{
	uint64_t wait_ns = 0;
	bool little;

	for (size_t i = 0; i < snapshot->processes_count; i++)
		wait_ns += snapshot->processes[i].wait_ns;
	little = wait_ns < LITTLE_WAIT_NS ||
		 (wait_ns < NOTABLE_WAIT_NS &&
		  finding_percent(wait_ns, snapshot->elapsed_ns) < LITTLE_WAIT_PERCENT);
	text[0] = '\0';
	if (snapshot->findings_count) {
		if (!little && explanation_of(longest_waiter(snapshot)->cause))
			say_longest_waiter(text, longest_waiter(snapshot));
		return;
	}
	finding_say(text, "No findings. ");
	if (!little) {
		say_longest_waiter(text, longest_waiter(snapshot));
	} else if (wait_ns) {
		finding_say(text, "All processes together waited only ");
		finding_say_time(text, wait_ns);
		finding_say(text, " for reads, so there is nothing to tune.");
	} else if (snapshot->files_count) {
		finding_say(text, "No waiting was measured. The busiest file is ");
		finding_say_path(text, snapshot->files[0].path);
		finding_say(text, ". %s", findings_all_clear(snapshot, &snapshot->files[0]));
	} else {
		finding_say(text,
			    "No file was read from a device, and no process slept for a read, so "
			    "there is nothing to tune. Asynchronous O_DIRECT reads are not seen.");
	}
}
