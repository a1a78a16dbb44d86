/* SPDX-License-Identifier: GPL-2.0-only */
/* Follows runs, their processes and their files through the event stream. */
#include <stdlib.h>
#include <string.h>

#include "decide/history/run.h"
#include "io_events.h"
#include "util/log.h"

#define RUNS_MAX 512
#define MEMBERS_MAX 8192
#define FILES_MAX 65536
#define PATH_BYTES_MAX 1024
/*
 * If a run's first miss comes later than this after execve, the run is treated as past its start.
 */
#define START_BEGINS_WITHIN_NS (60 * NS_PER_S)
/*
 * A file that a prefetch worker of another controller reads is credited to a run in that worker's
 * cgroup, if the run has gained a file within this time.
 */
#define SERVED_WITHIN_NS (5 * NS_PER_S)

void history_note_overflow(struct history *history)
{
	if (!history->overflows++)
		log_warn(
			"history: more programs, files or pages are in use than it can follow; some are left out");
}

void run_free_file(struct history *history, struct program_run *run, struct run_file *file)
{
	if (run->pass.file == file) {
		run->pass.file = table_next(file);
		run->pass.index = 0;
		page_set_release(&run->pass.pages);
	}
	pass_clear_file(history, file);
	free(file->listed.path);
	table_delete(&run->files, file);
	history->files--;
}

void run_free(struct history *history, struct program_run *run)
{
	struct run_file *file;

	replay_stop(history, run, "the program has ended");
	history->actor->forget_run(history->actor->context, run->node.key);
	table_for_each(&run->files, file)
		run_free_file(history, run, file);
	table_clear(&run->replay.stale);
	free(run->key.program);
	free(run->key.cgroup);
	free(run->root);
	host_drop_cgroup(run->cgroup);
	table_delete(&history->runs, run);
}

/*
 * Among the runs that have nothing to record, frees the one that has been idle longest. Returns
 * false if there is no such run.
 */
static bool make_room(struct history *history)
{
	struct program_run *run, *least = NULL;

	table_for_each(&history->runs, run)
		if (!run->replay.started && run->wait_ns < WORTHWHILE_WAIT_NS &&
		    (!least || run->last_file_ns < least->last_file_ns))
			least = run;
	if (least)
		run_free(history, least);
	return least;
}

static char *path_of(const struct event *head, const char *names)
{
	return host_join_path(names, head->size - (size_t)(names - (const char *)head), false);
}

static void add_run(struct history *history, const struct run_event *event)
{
	struct host *host = history->decide->host;
	struct host_cgroup *cgroup;
	struct program_run *run;

	if (table_find(&history->runs, event->run_id))
		return;
	if (table_count(&history->runs) >= RUNS_MAX && !make_room(history)) {
		history_note_overflow(history);
		return;
	}
	run = table_add(&history->runs, event->run_id, sizeof(*run));
	if (!run)
		return;
	cgroup = host_hold_cgroup(host, event->cgroup_id);
	run->key = (struct program_key){ .program = path_of(&event->head, event->names),
					 .cgroup = strdup(host_cgroup_path(cgroup)),
					 .uid = event->uid,
					 .page_shift = host->start.page_shift,
					 .script = event->script,
					 .variant = event->variant,
					 .no_arguments = !event->exec_ns };
	run->cgroup = cgroup;
	run->gid = event->gid;
	run->exec_id = event->exec_id;
	run->cgroup_id = event->cgroup_id;
	run->first_pid = run->last_pid = event->pid;
	run->first_ns = run->last_file_ns = run->aged_ns = host->now_ns;
	run->starting = event->exec_ns && host->now_ns - event->exec_ns < START_BEGINS_WITHIN_NS;
	run->lasting = !run->starting;
	run->paused_start = run->starting && history->decide->paused;
	if (!run->key.program || !run->key.cgroup)
		run_free(history, run);
}

/*
 * Strips the run's root directory from the front of @path, in place, and returns @path. Returns
 * NULL if the path lies outside that root or is too long.
 */
static char *below_root(const struct program_run *run, char *path)
{
	size_t length = strlen(run->root);

	if (strncmp(path, run->root, length) != 0 || path[length] != '/' ||
	    strlen(path + length) >= PATH_BYTES_MAX)
		return NULL;
	return memmove(path, path + length, strlen(path + length) + 1);
}

/* Returns the ID of the run's list, or 0. A pod gets no list while its name is being looked up. */
static uint64_t match_list(struct history *history, struct program_run *run)
{
	const struct catalog_item *item;

	run->key.names = *host_cgroup_names(run->cgroup);
	item = run->cgroup->pod_pending ? NULL : catalog_match(&history->catalog, &run->key);
	return item ? item->node.key : 0;
}

static void set_root(struct history *history, const struct run_root_event *event)
{
	struct program_run *run = table_find(&history->runs, event->run_id);

	if (!run || run->root)
		return;
	run->root = path_of(&event->head, event->names);
	if (!run->root)
		return;
	run->foreign_root = event->flags & RUN_ROOT_FOREIGN;
	/*
	 * If a service has called chroot since it started, its executable can lie outside its root.
	 * The executable's whole path is then kept.
	 */
	if (!below_root(run, run->key.program) && strlen(run->key.program) >= PATH_BYTES_MAX)
		run->muted = true;
	run->list_id = match_list(history, run);
}

/*
 * A container's names can arrive after its first reads. If another list then fits the run, the run
 * changes to that list, and its misses so far can start that list's replay.
 */
static void take_names(struct history *history, struct program_run *run)
{
	const struct catalog_item *item = catalog_find(&history->catalog, run->list_id);
	uint64_t list_id = match_list(history, run);
	const struct run_file *file;

	if (list_id == run->list_id || run->owns_list || run->muted ||
	    run->pass.kind == PASS_LAST ||
	    (run->replay.started && item && catalog_fits(item->entry, &run->key)))
		return;
	replay_stop(history, run, "its list is that of another container");
	table_clear(&run->replay.stale);
	run->replay = (struct run_replay){ 0 };
	run->list_id = list_id;
	table_for_each(&run->files, file)
		if (file->missed)
			replay_consider(history, run, file->node.key, run->last_pid);
}

static void name_runs(struct history *history, const struct container_event *event)
{
	struct program_run *run;

	table_for_each(&history->runs, run)
		if (run->cgroup_id == event->cgroup_id && run->root &&
		    !(event->flags & CONTAINER_ENDED))
			take_names(history, run);
}

static void add_member(struct history *history, const struct run_member_event *event)
{
	struct run_member *member = table_find(&history->members, event->pid);
	struct program_run *run = table_find(&history->runs, event->run_id);

	if (!member && table_count(&history->members) >= MEMBERS_MAX)
		table_delete(&history->members, table_first(&history->members));
	member = member ?: table_add(&history->members, event->pid, sizeof(*member));
	if (member)
		member->run_id = event->run_id;
	if (run)
		run->last_pid = event->pid;
}

static void add_wait(struct history *history, const struct wait_event *event)
{
	const struct run_member *member = table_find(&history->members, event->pid);
	struct program_run *run = member ? table_find(&history->runs, member->run_id) : NULL;

	if (!run)
		return;
	run->wait_ns += event->wait_ns;
	replay_reconsider(history, run, event->pid);
}

/*
 * Returns the run that a worker has read a file for, or NULL. A program does not miss in a file
 * that is prefetched for it, so such files must be learned from the worker's reads.
 */
static struct program_run *served_run(const struct history *history,
				      const struct run_file_event *event)
{
	struct program_run *run, *latest = NULL;

	table_for_each(&history->runs, run) {
		/* A worker accesses files with the user ID of the program that it serves. */
		if (run->key.uid != event->uid)
			continue;
		if (run->replay.worker_pid && run->replay.worker_pid == event->pid)
			return run;
		if (run->cgroup_id == event->cgroup_id &&
		    history_now_ns(history) - run->last_file_ns < SERVED_WITHIN_NS &&
		    (!latest || run->last_file_ns > latest->last_file_ns))
			latest = run;
	}
	return latest;
}

/* Returns the ID of the device @bdi, or 0 if the file at @path on it may not be remembered. */
static uint64_t allowed_device(const struct history *history, const struct program_run *run,
			       const char *bdi, const char *path)
{
	const struct history_device *device = table_find(&history->devices, table_key_of(bdi));
	struct policy_subject subject = decide_subject(run->cgroup, bdi);
	struct policy_values policy;

	subject.file = path;
	/*
	 * A pod's first files are read before its name is known, so they are noted regardless of
	 * [pod] sections. The policy is checked again when the list is updated.
	 */
	subject.pod_unknown &= !run->cgroup->pod_pending;
	policy_lookup(decide_loaded_policy(history->decide), &subject, &policy);
	return device && policy.prefetch_history ? device->id : 0;
}

static void evict_file(struct history *history, struct program_run *run, struct run_file *file)
{
	history->actor->forget_file(history->actor->context, file->record);
	run_free_file(history, run, file);
}

/*
 * Stops following the files that are deleted or unscannable. It also marks them as stale, so that
 * the next update drops them from the list too.
 */
static void evict_gone_files(struct history *history, struct program_run *run)
{
	struct table *stale = &run->replay.stale;
	struct run_file *file;

	run->has_gone_files = false;
	table_for_each(&run->files, file) {
		if (!file->deleted && !file->unscannable)
			continue;
		if (table_count(stale) < LIST_FILES_MAX && !table_find(stale, file->node.key))
			table_add(stale, file->node.key, sizeof(struct table_node));
		evict_file(history, run, file);
	}
}

static bool is_full(const struct history *history, const struct program_run *run)
{
	return table_count(&run->files) >= LIST_FILES_MAX || history->files >= FILES_MAX;
}

/*
 * A long-running service keeps replacing its files, so old files must make way for new ones. When
 * the tables are full, the files that are deleted or unscannable are evicted. If there are none,
 * the file that the run used first is evicted.
 */
static bool has_room_for_file(struct history *history, struct program_run *run)
{
	if (is_full(history, run) && !run->starting && run->has_gone_files)
		evict_gone_files(history, run);
	if (!is_full(history, run))
		return true;
	history_note_overflow(history);
	if (run->starting || !table_count(&run->files))
		return false;
	evict_file(history, run, table_first(&run->files));
	return true;
}

static void describe_file(struct history *history, struct run_file *file,
			  const struct run_file_event *event)
{
	if (file->listed.version.ino != event->version.ino ||
	    file->listed.version.generation != event->version.generation) {
		pass_clear_file(history, file);
		file->listed.version = event->version;
		file->listed.flags = 0;
		file->missed = false;
	}
	if (event->flags & RUN_FILE_WRITABLE)
		file->listed.flags |= LISTED_MUTABLE;
	if (!event->run_id && file->missed)
		return;
	file->record = event->record;
	file->first_page = event->index;
	file->missed = event->run_id;
	file->windows = 0;
	file->deleted = file->unscannable = false;
}

static void add_file(struct history *history, const struct run_file_event *event)
{
	struct program_run *run = event->run_id ? table_find(&history->runs, event->run_id) :
						  served_run(history, event);
	uint64_t device, key;
	struct run_file *file;
	char *path;

	if (!run || !run->root || run->muted || run->pass.kind == PASS_LAST)
		return;
	path = path_of(&event->head, event->names);
	device = path ? allowed_device(history, run, event->bdi, path) : 0;
	if (!device || !below_root(run, path)) {
		free(path);
		return;
	}
	key = table_key_of(path);
	file = table_find(&run->files, key);
	if (!file && has_room_for_file(history, run)) {
		file = table_add(&run->files, key, sizeof(*file));
		history->files += file != NULL;
	}
	if (file) {
		free(file->listed.path);
		file->listed.path = path;
		file->listed.device = device;
		describe_file(history, file, event);
		run->last_file_ns = history_now_ns(history);
	} else {
		free(path);
	}
	if (event->run_id)
		replay_consider(history, run, key, event->pid);
}

static void end_runs(struct history *history, uint64_t exec_id)
{
	struct program_run *run;

	table_for_each(&history->runs, run) {
		if (run->exec_id != exec_id || run->ended)
			continue;
		run->ended = true;
		pass_begin_last(history, run);
	}
}

static void tick(struct history *history)
{
	struct program_run *run;

	table_for_each(&history->runs, run) {
		replay_tick(history, run);
		pass_tick(history, run);
	}
	devices_review(history, false);
}

/*
 * The run events come only from the kernel, never from a recording, so their sizes need no check.
 */
void history_event(struct history *history, const struct event *event)
{
	const void *record = event;

	if (event->type == EVENT_TICK)
		tick(history);
	else if (event->type == EVENT_DEVICE)
		devices_event(history, record);
	else if (event->type == EVENT_CONTAINER)
		name_runs(history, record);
	else if (event->type == EVENT_WAIT)
		add_wait(history, record);
	else if (event->type == EVENT_RUN)
		add_run(history, record);
	else if (event->type == EVENT_RUN_ROOT)
		set_root(history, record);
	else if (event->type == EVENT_RUN_MEMBER)
		add_member(history, record);
	else if (event->type == EVENT_RUN_FILE)
		add_file(history, record);
	else if (event->type == EVENT_RUN_EXIT)
		end_runs(history, ((const struct run_exit_event *)record)->exec_id);
}

bool history_is_busy(const struct history *history)
{
	return history->replays;
}

void history_finish(struct history *history)
{
	struct program_run *run;

	table_for_each(&history->runs, run) {
		replay_stop(history, run, "the agent is ending");
		if (run->pass.kind != PASS_LAST)
			pass_begin_last(history, run);
	}
	devices_review(history, true);
}

void history_pause(struct history *history)
{
	struct program_run *run;

	table_for_each(&history->runs, run) {
		run->paused_start = run->starting;
		/*
		 * An interrupted replay does not show how good its list is, so treat it as never
		 * started.
		 */
		if (run->replay.handle)
			run->replay.started = false;
		replay_stop(history, run, DECIDE_PAUSED_TEXT);
	}
}

void history_forget(struct history *history, uint64_t id)
{
	struct history_device *device;
	struct program_run *run;

	/*
	 * inotify also reports the files that the agent itself has removed. Their entries have left
	 * the catalog already, so there is nothing to do.
	 */
	if (!catalog_find(&history->catalog, id))
		return;
	catalog_remove(&history->catalog, id);
	table_for_each(&history->runs, run) {
		if (run->list_id != id)
			continue;
		replay_stop(history, run, "its list has been forgotten");
		run->muted = true;
	}
	table_for_each(&history->devices, device)
		device->muted |= device->id == id;
}

void history_release(struct history *history)
{
	struct program_run *run;

	table_for_each(&history->runs, run)
		run_free(history, run);
	table_clear(&history->members);
	table_clear(&history->devices);
	catalog_release(&history->catalog);
}
