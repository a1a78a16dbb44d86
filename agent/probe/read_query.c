/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/read_query.h"

#include <bpf/bpf.h>
#include <errno.h>

#include "probe/cgroup.h"
#include "probe/open_files.h"
#include "probe/process.h"
#include "read_events.h"

void querier_init(struct querier *querier, struct probe *probe)
{
	*querier = (struct querier){ .probe = probe,
				     .query_fd = probe_program_fd(probe, "query_reads"),
				     .iterator_fd = probe_program_fd(probe, "list_open_files"),
				     .files_fd = probe_map_fd(probe, "read_files"),
				     .inodes_fd = probe_map_fd(probe, "read_inodes") };
}

bool querier_ask(const struct querier *querier, const struct read_query *request)
{
	struct read_query copy = *request;

	return probe_run(querier->query_fd, &copy, sizeof(copy)) == 0;
}

void querier_ask_holder(const struct querier *querier, uint64_t file_id, uint32_t pid,
			uint64_t cookie)
{
	struct holder_event event = { .file_id = file_id };
	uint64_t limit_mib = cgroup_memory_limit(process_living_thread(pid)) / MIB;
	struct open_file held;
	int err = open_files_find(querier->iterator_fd, pid, cookie, &held);

	if (err && err != -ENOENT)
		return;
	event.flags = err ? FILE_NO_DESCRIPTOR : 0;
	event.memory_limit_mib = limit_mib > UINT32_MAX ? 0 : (uint32_t)limit_mib;
	probe_emit(querier->probe, &event, EVENT_HOLDER, sizeof(event));
}

void querier_forget_file(const struct querier *querier, uint64_t file_id)
{
	bpf_map_delete_elem(querier->files_fd, &file_id);
}

void querier_forget_inode(const struct querier *querier, uint64_t inode_id)
{
	bpf_map_delete_elem(querier->inodes_fd, &inode_id);
}
