/* SPDX-License-Identifier: GPL-2.0-only */
/* A pass scans the page flags of each of a run's files, to find the pages that the run has used. */
#include "decide/history/run.h"
#include "history/format.h"
#include "model/prefetch_cost.h"

/*
 * A start is over once the run has missed in no new file for START_QUIET_NS, and at the latest
 * after START_MAX_NS.
 */
#define START_QUIET_NS (10 * NS_PER_S)
#define START_MAX_NS (60 * NS_PER_S)
/* The time between passes doubles after each pass, from FIRST_SAMPLE_NS up to UPDATE_MAX_NS. */
#define FIRST_SAMPLE_NS (500 * NS_PER_MS)
#define UPDATE_MAX_NS (300 * NS_PER_S)
/*
 * The most page groups kept for all runs together. They occupy 64 MiB of the agent's memory, and
 * describe 512 GiB of cache.
 */
#define GROUPS_MAX (1U << 21)
/* The most groups kept for one file, so that other files still fit in its list. */
#define FILE_GROUPS_MAX (FORMAT_BYTES_MAX * 3 / 4 / FORMAT_GROUP_BYTES)
/*
 * The kernel's readahead already serves a file that is read as a stream. So a page that a stream
 * has read only once counts as part of a start only if it lies within this distance of the file's
 * beginning.
 */
#define STREAM_START_BYTES (128 * MIB)
#define STREAM_MARKERS_MIN 4

void pass_clear_file(struct history *history, struct run_file *file)
{
	history->groups -= file->listed.pages.count;
	page_set_release(&file->listed.pages);
}

static bool may_record(const struct history *history, const struct program_run *run)
{
	return !run->muted && !history->decide->paused && !(run->starting && run->paused_start);
}

/*
 * A short run that hardly waited, and whose replay had no effect, found its pages cached. It shows
 * nothing about a cold start, so it is not recorded.
 */
static bool has_something_to_record(const struct history *history, const struct program_run *run)
{
	return may_record(history, run) && table_count(&run->files) &&
	       (run->wait_ns >= WORTHWHILE_WAIT_NS || run->owns_list ||
		(run->replay.started && (!run->ended || run->lasting || replay_had_effect(run))));
}

static void begin(struct program_run *run, enum pass_kind kind)
{
	struct run_file *file;

	table_for_each(&run->files, file)
		file->scanned = false;
	page_set_release(&run->pass.pages);
	run->pass.kind = kind;
	run->pass.file = table_first(&run->files);
	run->pass.index = 0;
	run->recent_windows = 0;
}

void pass_begin_last(struct history *history, struct program_run *run)
{
	struct catalog_item *item = catalog_find(&history->catalog, run->list_id);

	/*
	 * A daemon's first process exits at once, and its child then needs the rest of the list. So
	 * allow another replay for the same execve.
	 */
	if (item && run->replay.handle)
		item->replayed_exec_id = 0;
	replay_stop(history, run, "the program has ended");
	if (has_something_to_record(history, run))
		begin(run, PASS_LAST);
	else
		run_free(history, run);
}

/*
 * BPF does not always announce a run's end, for example when the run's first process has left the
 * work to a child. So this function guesses from the run's processes and its recent reads.
 */
static bool seems_alive(const struct history *history, const struct program_run *run)
{
	return history->actor->is_alive(run->first_pid) ||
	       history->actor->is_alive(run->last_pid) || (run->lasting && run->recent_windows);
}

static uint64_t start_end_ns(struct history *history, const struct program_run *run)
{
	const struct catalog_item *item = catalog_find(&history->catalog, run->list_id);

	/* A replay takes away the misses that would show a long start to be still going on. */
	if (item && item->entry->kind == ENTRY_START && run->replay.started &&
	    replay_had_effect(run))
		return run->first_ns + START_MAX_NS;
	return MIN(run->last_file_ns + START_QUIET_NS, run->first_ns + START_MAX_NS);
}

static void schedule(struct history *history, struct program_run *run)
{
	struct run_pass *pass = &run->pass;

	pass->interval_ns =
		clamp_u64(2 * pass->interval_ns, run->starting ? FIRST_SAMPLE_NS : START_QUIET_NS,
			  UPDATE_MAX_NS);
	pass->due_ns = history_now_ns(history) + pass->interval_ns;
}

static void clear_files(struct history *history, struct program_run *run)
{
	struct run_file *file;

	table_for_each(&run->files, file)
		pass_clear_file(history, file);
}

void pass_tick(struct history *history, struct program_run *run)
{
	uint64_t now_ns = history_now_ns(history);
	bool start_is_over = run->starting && now_ns >= start_end_ns(history, run);

	if (!run->pass.due_ns)
		schedule(history, run);
	if (run->pass.kind || (now_ns < run->pass.due_ns && !start_is_over))
		return;
	if (run->starting && !start_is_over) {
		if (has_something_to_record(history, run))
			begin(run, PASS_SAMPLE);
	} else if (!seems_alive(history, run)) {
		run->ended = true;
		pass_begin_last(history, run);
		return;
	} else if (has_something_to_record(history, run)) {
		run->lasting = true;
		begin(run, PASS_UPDATE);
	} else {
		if (run->starting && run->paused_start)
			clear_files(history, run);
		run->lasting = true;
		run->starting = false;
	}
	if (start_is_over)
		run->pass.interval_ns = 0;
	schedule(history, run);
}

/* How much of a stream in @file a replay would read faster than the kernel's readahead does. */
static uint64_t stream_start_bytes(const struct history *history, const struct run_file *file)
{
	const struct host_device *device = devices_find(history, file->listed.device);

	if (device &&
	    readahead_outruns_prefetch(&host_learner(history->decide->host, device)->model,
				       device->facts.read_ahead_kb * KIB))
		return 0;
	return STREAM_START_BYTES;
}

static struct page_group group_of(const struct program_run *run, const struct page_scan *scan,
				  const struct scanned_group *found, uint64_t start_bytes)
{
	bool stream = scan->markers >= STREAM_MARKERS_MIN && scan->markers > scan->misses;
	bool early =
		run->starting && (found->group * GROUP_PAGES) << run->key.page_shift < start_bytes;
	uint64_t touched = stream && !early ? found->touched & found->active : found->touched;

	/* Heat follows the LRU's own order: 1 if referenced, 2 if active, 3 if both. */
	return (struct page_group){ .group = found->group,
				    .start = run->starting ? touched | found->active : 0,
				    .heat = { touched, found->active } };
}

static void take_scan(struct history *history, struct program_run *run,
		      const struct page_scan *scan)
{
	struct run_file *file = run->pass.file;
	struct file_version *version = &file->listed.version;
	uint32_t windows = scan->misses + scan->markers;
	uint64_t start_bytes = stream_start_bytes(history, file);
	struct page_set *pages = &run->pass.pages;

	if (version->mtime_ns != scan->version.mtime_ns ||
	    version->size_bytes != scan->version.size_bytes)
		file->listed.flags |= LISTED_MUTABLE;
	*version = scan->version;
	file->deleted = !scan->links;
	run->windows += windows - file->windows;
	run->recent_windows += windows - file->windows;
	file->windows = windows;
	for (uint32_t i = 0; i < MIN(scan->count, SCAN_GROUPS_MAX); i++) {
		const struct page_group group = group_of(run, scan, &scan->groups[i], start_bytes);

		if (history->groups + pages->count >= GROUPS_MAX || pages->count >= FILE_GROUPS_MAX)
			history_note_overflow(history);
		else if (group.group <= FORMAT_GROUP_MAX &&
			 (!pages->count || group.group > pages->groups[pages->count - 1].group))
			page_set_append(pages, &group);
	}
}

static void end_file(struct history *history, struct program_run *run, bool scanned)
{
	struct run_pass *pass = &run->pass;
	struct run_file *file = pass->file;
	struct page_set *seen = &file->listed.pages;

	/*
	 * If the inode left memory before any scan, only the page of the run's first miss is known,
	 * so record that page.
	 */
	if (!scanned && file->missed && run->starting && !seen->count && !pass->pages.count &&
	    file->first_page / GROUP_PAGES <= FORMAT_GROUP_MAX) {
		uint64_t bit = UINT64_C(1) << file->first_page % GROUP_PAGES;

		page_set_append(
			&pass->pages,
			&(struct page_group){ file->first_page / GROUP_PAGES, bit, { bit } });
	}
	history->groups -= seen->count;
	page_set_merge(seen, &pass->pages);
	history->groups += seen->count;
	page_set_release(&pass->pages);
	file->scanned = scanned;
	run->has_gone_files |= file->deleted || file->unscannable;
	pass->file = table_next(file);
	pass->index = 0;
}

static void end_pass(struct history *history, struct program_run *run)
{
	enum pass_kind kind = run->pass.kind;
	struct run_file *file;

	run->pass.kind = PASS_NONE;
	if (kind == PASS_SAMPLE)
		return;
	if (may_record(history, run))
		update_list(history, run);
	run->starting = false;
	table_for_each(&run->files, file) {
		if (file->deleted)
			run_free_file(history, run, file);
		else
			pass_clear_file(history, file);
	}
	if (kind == PASS_LAST)
		run_free(history, run);
}

/*
 * Last passes come before the others. Within each of those two classes, runs that have not outlived
 * their start come first, since they have little to scan.
 */
static struct program_run *next_to_scan(const struct history *history)
{
	struct program_run *run, *best = NULL;
	int best_rank = 0;

	table_for_each(&history->runs, run) {
		int rank =
			run->pass.kind ? 1 + 2 * (run->pass.kind == PASS_LAST) + !run->lasting : 0;

		if (rank > best_rank) {
			best = run;
			best_rank = rank;
		}
	}
	return best;
}

enum scan_need history_scan_need(const struct history *history)
{
	const struct program_run *run = next_to_scan(history);

	if (!run)
		return SCAN_NONE;
	return run->pass.kind == PASS_LAST ? SCAN_URGENT : SCAN_ROUTINE;
}

void history_scan_step(struct history *history)
{
	struct program_run *run = next_to_scan(history);
	struct page_scan_request request;
	struct page_scan scan;

	if (!run)
		return;
	if (!run->pass.file) {
		end_pass(history, run);
		return;
	}
	request =
		(struct page_scan_request){ run->pass.file->record, run->exec_id, run->pass.index };
	run->pass.file->unscannable =
		!history->actor->scan(history->actor->context, &request, &scan);
	if (run->pass.file->unscannable) {
		end_file(history, run, false);
		return;
	}
	take_scan(history, run, &scan);
	if (scan.next_index > run->pass.index)
		run->pass.index = scan.next_index;
	else
		end_file(history, run, !scan.next_index);
}
