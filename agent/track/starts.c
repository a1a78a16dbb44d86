/* SPDX-License-Identifier: GPL-2.0-only */
#include "track/starts.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "io_events.h"
#include "track/waits.h"
#include "util/text.h"

/* A start ends at this age of the process, or when it has not waited for code for PAUSE_NS. */
#define START_MAX_NS (120 * NS_PER_S)
#define PAUSE_NS (5 * NS_PER_S)
/* A start that has waited less is not listed. */
#define LISTED_WAIT_NS (20 * NS_PER_MS)
/* How many of the directories that a process has left are remembered. */
#define LEFT_DIRECTORIES 16
/*
 * A process counts as loading modules if it returns to a directory that it had left at least once
 * in this many modules.
 */
#define MODULES_PER_RETURN 32

struct start {
	struct table_node node; /* the key is the process_id */
	struct host_cgroup *cgroup;
	char comm[EVENT_COMM_BYTES];
	char bdi[EVENT_BDI_BYTES];
	uint32_t pid;
	bool exited;
	uint64_t birth_ns;
	uint64_t last_ns; /* of its latest wait for code */
	uint64_t wait_ns; /* all of its waits until then */
	uint64_t later_wait_ns; /* those since, which count only if more code follows */
	uint64_t program_wait_ns; /* for files that are mapped executable */
	uint64_t module_wait_ns; /* for other files of code */
	uint64_t data_wait_ns; /* for files that are not code, until last_ns */
	uint64_t later_data_wait_ns;
	uint64_t files; /* of code */
	uint64_t returns; /* to a directory that it had left */
	uint64_t left[LEFT_DIRECTORIES]; /* hashes of those directories */
	uint64_t departures;
	char *directory; /* of its latest module */
};

/* Whether the name is that of a file that an interpreter or a virtual machine loads. */
static bool is_module(const char *path)
{
	static const char *const suffixes[] = { ".so",	".py",	".pyc",	 ".js",	 ".mjs",   ".cjs",
						".jar", ".rb",	".pm",	 ".php", ".class", ".node",
						".dll", ".lua", ".beam", ".elc", ".rdb",   ".ji" };
	const char *suffix = strrchr(path, '.');

	for (size_t i = 0; suffix && i < ARRAY_SIZE(suffixes); i++)
		if (!strcmp(suffix, suffixes[i]))
			return true;
	return strstr(strrchr(path, '/') ?: path, ".so.");
}

static bool is_within(const char *path, const char *directory)
{
	return !strncmp(path, directory, strlen(directory));
}

/*
 * grep and tar read source files too, but they finish a directory before they leave it. A loader
 * follows imports, and keeps coming back. So count the returns.
 */
static void enter_directory(struct start *start, const char *path)
{
	const char *name = strrchr(path, '/');
	char *directory = strndup(path, name ? (size_t)(name + 1 - path) : 0);

	if (!directory)
		return;
	if (start->directory && strcmp(directory, start->directory) != 0) {
		uint64_t hash = table_key_of(directory);
		bool returned = false;

		for (size_t i = 0; i < LEFT_DIRECTORIES; i++)
			returned |= start->left[i] == hash;
		start->returns += returned;
		if (!is_within(directory, start->directory))
			start->left[start->departures++ % LEFT_DIRECTORIES] =
				table_key_of(start->directory);
	}
	free(start->directory);
	start->directory = directory;
}

static void forget(struct starts *starts, struct start *start)
{
	free(start->directory);
	host_drop_cgroup(start->cgroup);
	table_delete(&starts->processes, start);
}

static void take_process(struct starts *starts, const struct process_event *event)
{
	struct host *host = starts->reads->host;
	struct start *start = table_find(&starts->processes, event->process_id);

	if (event->flags & PROCESS_EXITED) {
		if (start)
			start->exited = true;
		return;
	}
	if (start || host->now_ns - event->start_ns > START_MAX_NS)
		return;
	if (table_count(&starts->processes) < STARTS_MAX)
		start = table_add(&starts->processes, event->process_id, sizeof(*start));
	if (!start) {
		starts->untracked++;
		return;
	}
	start->cgroup = host_hold_cgroup(host, event->cgroup_id);
	start->birth_ns = event->start_ns;
	start->last_ns = host->now_ns;
}

static bool is_over(const struct start *start, uint64_t now_ns)
{
	return start->exited || now_ns - start->birth_ns > START_MAX_NS ||
	       now_ns - start->last_ns > PAUSE_NS;
}

static void take_wait(struct starts *starts, const struct wait_event *event)
{
	struct read_file *file = table_find(&starts->reads->files, event->file_id);
	struct start *start = table_find(&starts->processes, event->process_id);
	uint64_t now_ns = starts->reads->host->now_ns;
	bool program = file && (file->state.flags & WINDOW_PROGRAM);

	if (!start || is_over(start, now_ns))
		return;
	start->later_wait_ns += event->wait_ns;
	if (!file)
		return;
	if (!program && !is_module(file->path)) {
		start->later_data_wait_ns += event->wait_ns;
		return;
	}
	if (!file->loaded_at_start) {
		start->files++;
		enter_directory(start, file->path);
	}
	file->loaded_at_start = true;
	*(program ? &start->program_wait_ns : &start->module_wait_ns) += event->wait_ns;
	start->wait_ns += start->later_wait_ns;
	start->data_wait_ns += start->later_data_wait_ns;
	start->later_wait_ns = start->later_data_wait_ns = 0;
	start->last_ns = now_ns;
	start->pid = event->pid;
	text_copy(start->comm, sizeof(start->comm), event->comm);
	text_copy(start->bdi, sizeof(start->bdi), file->device->facts.bdi);
}

/* Whether the process has waited mostly for code that it runs, and does not merely read. */
static bool is_loading_code(const struct start *start)
{
	bool imports = start->returns > 1 && start->returns * MODULES_PER_RETURN >= start->files;
	uint64_t code_ns = start->program_wait_ns + start->module_wait_ns;

	return start->wait_ns >= LISTED_WAIT_NS && code_ns >= start->data_wait_ns &&
	       (imports || start->program_wait_ns >= code_ns / 4);
}

static void tidy(struct starts *starts)
{
	uint64_t now_ns = starts->reads->host->now_ns;
	struct start *start;

	table_for_each(&starts->processes, start)
		if (is_over(start, now_ns) &&
		    (!is_loading_code(start) || now_ns - start->last_ns > starts->recent_ns))
			forget(starts, start);
}

void starts_event(struct starts *starts, const struct event *event)
{
	const struct process_event *process = EVENT_AS(struct process_event, event);
	const struct wait_event *wait = waits_as_wait(event);

	if (event->type == EVENT_TICK)
		tidy(starts);
	else if (event->type == EVENT_PROCESS && process)
		take_process(starts, process);
	else if (wait)
		take_wait(starts, wait);
}

int starts_snapshot(const struct starts *starts, struct snapshot *snapshot)
{
	const struct start *start;

	snapshot->untracked_events += starts->untracked;
	table_for_each(&starts->processes, start) {
		struct snapshot_start *row;

		if (!is_loading_code(start))
			continue;
		row = snapshot_append(snapshot, starts);
		if (!row)
			return -ENOMEM;
		*row = (struct snapshot_start){ .cgroup = strdup(host_cgroup_path(start->cgroup)),
						.pid = start->pid,
						.files = start->files,
						.duration_ns = start->last_ns - start->birth_ns,
						.wait_ns = start->wait_ns };
		memcpy(row->comm, start->comm, sizeof(row->comm));
		memcpy(row->bdi, start->bdi, sizeof(row->bdi));
		if (!row->cgroup)
			return -ENOMEM;
	}
	return 0;
}

void starts_release(struct starts *starts)
{
	struct start *start;

	table_for_each(&starts->processes, start)
		forget(starts, start);
}
