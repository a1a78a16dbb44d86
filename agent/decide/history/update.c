/* SPDX-License-Identifier: GPL-2.0-only */
/* Judges a run's list by how much of it was used, and merges what the run has used into it. */
#include <stdlib.h>
#include <string.h>

#include "decide/history/list_filter.h"
#include "decide/history/run.h"
#include "history/format.h"
#include "util/text.h"

/* If a run uses less than this percentage of its list, the list is learned anew. */
#define RELEARN_BELOW_PERCENT 25
/*
 * A run that matches a list only approximately, but uses this percentage of it, counts as the same
 * program. It then updates that list instead of making its own.
 */
#define SAME_FROM_PERCENT 90
/*
 * The heat of a hot set's unused pages drops by one at this interval, but only if the service has
 * read other pages from a disk meanwhile. An idle service thus keeps its hot set.
 */
#define AGING_NS (280 * NS_PER_S)

/* Page counts that compare the stored list with what the run has used. */
struct comparison {
	uint64_t all;
	uint64_t stale; /* listed pages in files that are changed, replaced or missing */
	struct page_counts listed; /* listed pages in the files that the pass has scanned */
	struct page_counts used; /* the part of @listed that the run has used */
	uint64_t seen; /* pages that the run has used, whether listed or not */
};

struct update {
	struct program_run *run;
	const struct history_entry *old; /* NULL for a new list */
	unsigned int aging_steps;
	bool replaces_start;
	struct history_entry *entry;
	struct list_filter filter;
};

static uint32_t percent_of(uint64_t part, uint64_t whole)
{
	return whole ? (uint32_t)(part * 100 / whole) : 100;
}

/*
 * Whether a listed file is changed, replaced or missing. Also sets *file to the run's file at that
 * path, or to NULL.
 */
static bool is_stale(const struct program_run *run, const struct listed_file *listed,
		     struct run_file **file)
{
	uint64_t key = table_key_of(listed->path);
	struct listed_file known = *listed;

	*file = table_find(&run->files, key);
	if (!*file)
		return table_find(&run->replay.stale, key);
	known.flags |= (*file)->listed.flags;
	return (*file)->deleted || !listed_file_is(&known, &(*file)->listed.version);
}

static struct comparison compare(const struct program_run *run, const struct program_list *list)
{
	struct comparison result = { 0 };
	struct run_file *file;

	for (size_t i = 0; i < list->count; i++) {
		const struct listed_file *listed = &list->files[i];
		struct page_counts counts = page_set_count(&listed->pages, NULL), used;

		result.all += counts.any;
		if (is_stale(run, listed, &file)) {
			result.stale += counts.any;
		} else if (file && file->scanned) {
			used = page_set_count(&listed->pages, &file->listed.pages);
			result.listed.any += counts.any;
			result.listed.start += counts.start;
			result.used.any += used.any;
			result.used.start += used.start;
		}
	}
	table_for_each(&run->files, file)
		result.seen += page_set_count(&file->listed.pages, NULL).any;
	return result;
}

static bool is_used_elsewhere(const struct history *history, const struct program_run *run)
{
	const struct program_run *other;

	table_for_each(&history->runs, other)
		if (other != run && other->list_id == run->list_id && other->owns_list)
			return true;
	return false;
}

static bool is_same_program(const struct history *history, const struct program_run *run,
			    const struct history_entry *old, const struct comparison *compared)
{
	if (run->owns_list || catalog_is_exact(old, &run->key))
		return true;
	if (catalog_is_of_workload(old, &run->key) && !is_used_elsewhere(history, run))
		return true;
	return run->replay.started && !is_used_elsewhere(history, run) &&
	       percent_of(compared->all - compared->stale, compared->all) >= SAME_FROM_PERCENT &&
	       percent_of(compared->used.start, compared->listed.start) >= SAME_FROM_PERCENT;
}

static void choose_aging(const struct history *history, struct update *update,
			 const struct comparison *compared, uint32_t used_percent)
{
	struct program_run *run = update->run;
	bool unused = used_percent < RELEARN_BELOW_PERCENT;

	if (run->starting && update->old->kind == ENTRY_START) {
		/*
		 * If the agent ends during the start, the program might still go on to use the rest
		 * of the list, so nothing is dropped.
		 */
		update->replaces_start = run->ended || run->lasting;
		update->aging_steps = !update->replaces_start ? 0 : unused ? HEAT_MAX : 1;
	} else if (run->starting) {
		/* A service that fails at once, or has had no client yet, keeps its hot set. */
		update->replaces_start = run->lasting;
	} else if (run->ended ||
		   (run->windows && history_now_ns(history) - run->aged_ns >= AGING_NS)) {
		update->aging_steps =
			unused && run->windows && compared->seen > 2 * compared->used.any ?
				HEAT_MAX :
				1;
		run->aged_ns = history_now_ns(history);
		run->windows = 0;
	}
}

/*
 * Appends one file to the new list. Its pages are those of @old, after aging, merged with those
 * that the run has used in @file. Either @old or @file can be NULL.
 */
static int add_file(struct update *update, const struct listed_file *old,
		    const struct run_file *file)
{
	struct program_list *list = &update->entry->list;
	struct listed_file added = file ? file->listed : *old;
	enum list_verdict verdict = list_filter_judge(&update->filter, &added);
	int err = 0;

	/*
	 * The policy may have changed since the file was noted. A path that the policy now excludes
	 * is dropped from the list. If the policy turns the history off altogether, files that were
	 * already stored are kept, and no new ones are added.
	 */
	if (verdict == LIST_EXCLUDED || (verdict == LIST_OFF && !old))
		return 0;
	if (verdict == LIST_OFF) {
		added = *old;
		file = NULL;
	}
	added.pages = (struct page_set){ 0 };
	if (old) {
		added.flags |= old->flags;
		err = page_set_merge(&added.pages, &old->pages);
	}
	if (file && file->scanned)
		page_set_age(&added.pages, update->aging_steps, update->replaces_start);
	if (file && !err)
		err = page_set_merge(&added.pages, &file->listed.pages);
	if (!err && added.pages.count && list->count < LIST_FILES_MAX) {
		added.path = strdup(added.path);
		err = added.path ? 0 : -ENOMEM;
		if (!err) {
			list->files[list->count++] = added;
			return 0;
		}
	}
	page_set_release(&added.pages);
	return err;
}

/*
 * Adds the old list's files in their old order, and then the new files. A replayed file causes no
 * miss, so the run cannot show a better order.
 */
static int add_files(struct update *update)
{
	const struct program_run *run = update->run;
	struct table added = { 0 };
	struct run_file *file;
	int err = 0;

	for (size_t i = 0; update->old && i < update->old->list.count && !err; i++) {
		const struct listed_file *old = &update->old->list.files[i];
		bool stale = is_stale(run, old, &file);

		if (file && !table_find(&added, file->node.key) &&
		    !table_add(&added, file->node.key, sizeof(struct table_node)))
			err = -ENOMEM;
		else if (file ? !file->deleted : !stale)
			err = add_file(update, stale ? NULL : old, file);
	}
	table_for_each(&run->files, file)
		if (!err && !file->deleted && !table_find(&added, file->node.key))
			err = add_file(update, NULL, file);
	table_clear(&added);
	return err;
}

/*
 * Drops the coldest pages until the encoded list fits in FORMAT_BYTES_MAX. The hottest pages and
 * those of the start are never dropped, so the list can remain too large.
 */
static void shrink(struct history_entry *entry)
{
	for (int step = 1; step < HEAT_MAX && format_size(entry) > FORMAT_BYTES_MAX; step++)
		for (size_t i = 0; i < entry->list.count; i++)
			page_set_age(&entry->list.files[i].pages, 1, false);
}

static int make_entry(struct history *history, struct update *update)
{
	const struct history_entry *old = update->old;
	const struct program_run *run = update->run;
	struct history_entry *entry = update->entry = calloc(1, sizeof(*entry));
	struct program_list *list;

	if (!entry)
		return -ENOMEM;
	list = &entry->list;
	if (old)
		*entry = *old;
	else
		*entry = (struct history_entry){ .id = ++history->next_id,
						 .kind = ENTRY_START,
						 .useful_s = history_now_s(history),
						 .list = { .uid = run->key.uid,
							   .flags = LIST_NO_ARGUMENTS,
							   .page_shift = run->key.page_shift,
							   .wait_ns = run->wait_ns } };
	if (run->lasting)
		entry->kind = ENTRY_HOT_SET;
	if (!run->key.no_arguments) {
		list->flags &= ~LIST_NO_ARGUMENTS;
		list->script = run->key.script;
		list->variant = run->key.variant;
	}
	list->flags &= ~LIST_FOREIGN_ROOT;
	list->flags |= run->foreign_root ? LIST_FOREIGN_ROOT : 0;
	list->gid = run->gid;
	list->names = run->key.names;
	/* A short run can end before its container has a name, so keep the old list's name. */
	if (old && old->list.names.container[0] && !list->names.container[0] && list->names.pod[0])
		memcpy(list->names.container, old->list.names.container,
		       sizeof(list->names.container));
	entry->name = strdup(run->key.program);
	list->cgroup = strdup(run->key.cgroup);
	list->files = calloc(list->count + table_count(&run->files) + 1, sizeof(*list->files));
	list->count = 0;
	return entry->name && list->cgroup && list->files ? add_files(update) : -ENOMEM;
}

static void log_update(struct action_log *log, const struct update *update, uint32_t used_percent)
{
	const struct history_entry *entry = update->entry;
	const struct program_run *run = update->run;
	const char *what = entry->kind == ENTRY_START ? "start" : "hot set";

	if (!update->old)
		action_log_remark(
			log, "history", entry->name, "learned",
			"history of %s: learned its %s, %s in %zu files, after %.2f s of waiting",
			entry->name, what, text_bytes(entry_listed_bytes(entry)), entry->list.count,
			(double)run->wait_ns / NS_PER_S);
	else if (update->aging_steps == HEAT_MAX)
		action_log_remark(
			log, "history", entry->name, "learned anew",
			"history of %s: only %u%% of its %s was used, so it is learned anew",
			entry->name, used_percent, what);
	else if (run->replay.started && !run->owns_list && run->starting)
		action_log_remark(log, "history", entry->name, "judged",
				  "history of %s: %u%% of its start was used", entry->name,
				  used_percent);
}

static void store_entry(struct history *history, struct update *update, uint32_t used_percent)
{
	struct history_entry *entry = update->entry;
	struct program_run *run = update->run;
	uint64_t id = entry->id;

	if (!entry->list.count) {
		if (update->old) {
			action_log_remark(&history->decide->action_log, "history", entry->name,
					  "dropped",
					  "history of %s: none of it was used, so it is dropped",
					  entry->name);
			catalog_remove(&history->catalog, id);
		}
		entry_free(entry);
		return;
	}
	if (update->old && run->replay.started) {
		entry->list.replays += !run->owns_list;
		entry->list.used_percent = used_percent;
	}
	if (used_percent >= RELEARN_BELOW_PERCENT || update->aging_steps == HEAT_MAX)
		entry->useful_s = history_now_s(history);
	shrink(entry);
	log_update(&history->decide->action_log, update, used_percent);
	if (catalog_put(&history->catalog, entry, true)) {
		history_note_overflow(history);
		return;
	}
	run->list_id = id;
	run->owns_list = true;
	table_clear(&run->replay.stale);
}

void update_list(struct history *history, struct program_run *run)
{
	const struct catalog_item *item = catalog_find(&history->catalog, run->list_id);
	struct update update = { .run = run,
				 .filter = { .history = history,
					     .policy = decide_loaded_policy(history->decide),
					     .program = decide_subject(run->cgroup, NULL),
					     .root = run->root ?: "" } };
	uint32_t used_percent = 100;

	/* Look again, since another run of the program might have made a list meanwhile. */
	if (!item || !(run->owns_list || run->replay.started)) {
		item = catalog_match(&history->catalog, &run->key);
		run->owns_list = false;
	}
	if (item) {
		struct comparison compared = compare(run, &item->entry->list);

		replay_count_savings(history, run, &item->entry->list);
		used_percent = run->starting ?
				       percent_of(compared.used.start, compared.listed.start) :
				       percent_of(compared.used.any, compared.listed.any);
		if (is_same_program(history, run, item->entry, &compared)) {
			update.old = item->entry;
			choose_aging(history, &update, &compared, used_percent);
		}
	}
	if (make_entry(history, &update))
		entry_free(update.entry);
	else
		store_entry(history, &update, used_percent);
	list_filter_release(&update.filter);
}
