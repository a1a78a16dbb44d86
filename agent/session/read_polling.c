/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/read_polling.h"

#include "session/closed_files.h"

/*
 * The budgets for a tick are in sampled pages, each of which costs about 0.1 us. The fixed cost of
 * a query equals that of QUERY_COST pages.
 */
#define QUERY_COST 16
#define BUSY_BUDGET 8192
#define IDLE_BUDGET 1024
/* Idle files are queried in rotation, to detect that they were closed. */
#define ROUND_FILES 64
#define ROUND_NS NS_PER_S
/*
 * Looking for a file's descriptor walks the process's whole descriptor table. So it is done only
 * for files that have had HOLDER_WINDOWS windows, and for a few files in each tick.
 */
#define HOLDER_WINDOWS 8
#define HOLDERS_PER_TICK 4
/* The ring is drained after this many queries. Their result events are too small to fill it. */
#define QUERIES_PER_DRAIN 1024
/*
 * The least time between searches for closed files whose BPF record was evicted. Each search walks
 * every descriptor on the machine.
 */
#define SEARCH_NS (60 * NS_PER_S)

static void want_round(struct read_polling *polling, bool last)
{
	struct reads *reads = polling->reads;
	struct read_file *file = last ? NULL : table_find(&reads->files, polling->round_file_id);

	file = file ?: table_first(&reads->files);
	for (size_t wanted = 0; file && (last || wanted < ROUND_FILES); file = table_next(file)) {
		if (file->state.flags & FILE_CLOSED)
			continue;
		reads_want_file_query(reads, file);
		wanted++;
	}
	polling->round_file_id = file ? file->node.key : 0;
}

static void ask_holders(struct read_polling *polling)
{
	struct read_file *file;
	int asked = 0;

	TAILQ_FOREACH(file, &polling->reads->busy, links.list) {
		bool may_waste = file->account.scattered && file->account.pending_pages;

		if (file->links.holder_asked || file->counts.windows < HOLDER_WINDOWS ||
		    !((file->state.flags & WINDOW_MAPPED) || may_waste))
			continue;
		file->links.holder_asked = true;
		querier_ask_holder(&polling->querier, file->node.key, file->pid, file->cookie);
		if (++asked == HOLDERS_PER_TICK)
			break;
	}
}

static bool next_query(struct reads *reads, uint64_t now_ns, struct read_query *request)
{
	struct read_inode *inode = TAILQ_FIRST(&reads->inodes_due);
	struct read_file *file = TAILQ_FIRST(&reads->files_due);

	if (file) {
		TAILQ_REMOVE(&reads->files_due, file, links.due);
		file->links.query_due = false;
		*request = (struct read_query){ .kind = QUERY_FILE, .id = file->node.key };
	} else if (inode) {
		TAILQ_REMOVE(&reads->inodes_due, inode, due);
		inode->query_due = false;
		*request = (struct read_query){ .kind = QUERY_INODE, .id = inode->node.key };
	}
	return file || inode ||
	       pages_next_page_sample(&reads->pages, now_ns, reads->host->start.page_shift,
				      request);
}

static bool is_of_changed_file(const struct reads *reads, const struct read_query *request)
{
	const struct read_file *file =
		request->kind == QUERY_FILE ? table_find(&reads->files, request->id) : NULL;

	return file && file->claims.pins;
}

bool read_polling_run(struct read_polling *polling, bool last)
{
	struct reads *reads = polling->reads;
	uint64_t now_ns = monotonic_ns();
	bool busy = !TAILQ_EMPTY(&reads->busy) || !TAILQ_EMPTY(&reads->files_due) ||
		    pages_are_behind(&reads->pages, now_ns);
	uint64_t budget = busy ? BUSY_BUDGET : IDLE_BUDGET;
	struct read_query request;
	bool unrecorded = false;

	if (last) {
		/*
		 * This budget covers every file and chunk once. It is finite so that the loop ends
		 * even while evictions keep adding work.
		 */
		budget = (QUERY_COST + SAMPLE_PAGES_MAX) *
			 (reads->pages.chunks + table_count(&reads->files));
		pages_hasten_page_sample(&reads->pages);
	}
	if (last || now_ns >= polling->next_round_ns) {
		want_round(polling, last);
		polling->next_round_ns = now_ns + ROUND_NS;
		budget += ROUND_FILES * QUERY_COST;
	}
	ask_holders(polling);
	for (size_t asked = 1; budget && next_query(reads, now_ns, &request); asked++) {
		unrecorded |= !querier_ask(&polling->querier, &request) &&
			      is_of_changed_file(reads, &request);
		budget = minus(budget, QUERY_COST + request.samples);
		if (asked % QUERIES_PER_DRAIN == 0)
			probe_drain(polling->querier.probe);
	}
	if (unrecorded && !last && now_ns >= polling->next_search_ns) {
		closed_files_report(&polling->querier, reads);
		polling->next_search_ns = now_ns + SEARCH_NS;
	}
	return busy || !TAILQ_EMPTY(&reads->files_due) || !TAILQ_EMPTY(&reads->inodes_due);
}
