/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/closed_files.h"

#include "probe/open_files.h"

static void collect(const struct querier *querier, struct reads *reads, struct table *cookies)
{
	struct read_file *file;

	table_for_each(&reads->files, file) {
		const struct read_query request = { .kind = QUERY_FILE, .id = file->node.key };

		if (file->claims.pins && !querier_ask(querier, &request) &&
		    !table_find(cookies, file->cookie))
			table_add(cookies, file->cookie, sizeof(struct table_node));
	}
}

static void remove_if_open(const struct open_file *open, void *cookies)
{
	struct table_node *held = table_find(cookies, open->cookie);

	if (held)
		table_delete(cookies, held);
}

static void send_closed_events(struct probe *probe, struct reads *reads,
			       const struct table *cookies)
{
	struct read_file *file;

	table_for_each(&reads->files, file) {
		struct totals_event event = { .file_id = file->node.key,
					      .previous_end = -1,
					      .flags = FILE_CLOSED,
					      .counters = file->counts.reported };

		if (file->claims.pins && table_find(cookies, file->cookie))
			probe_emit(probe, &event, EVENT_TOTALS, sizeof(event));
	}
}

void closed_files_report(const struct querier *querier, struct reads *reads)
{
	struct table cookies = { 0 };

	collect(querier, reads, &cookies);
	if (!open_files_for_each(querier->iterator_fd, 0, remove_if_open, &cookies))
		send_closed_events(querier->probe, reads, &cookies);
	table_clear(&cookies);
}
