/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/history_source.h"

#include <bpf/bpf.h>

#include "probe/source.h"

void run_querier_init(struct run_querier *querier, const struct probe *probe)
{
	*querier = (struct run_querier){ .scan_fd = probe_program_fd(probe, "scan_pages"),
					 .results_fd = probe_map_fd(probe, "page_scans"),
					 .runs_fd = probe_map_fd(probe, "announced_runs"),
					 .files_fd = probe_map_fd(probe, "run_files") };
}

bool run_querier_scan(const struct run_querier *querier, const struct page_scan_request *request,
		      struct page_scan *scan)
{
	struct page_scan_request copy = *request;
	const uint32_t zero = 0;

	return !probe_run(querier->scan_fd, &copy, sizeof(copy)) &&
	       !bpf_map_lookup_elem(querier->results_fd, &zero, scan);
}

void run_querier_forget(const struct run_querier *querier, uint64_t run_id)
{
	bpf_map_delete_elem(querier->runs_fd, &run_id);
}

void run_querier_forget_file(const struct run_querier *querier, uint64_t record)
{
	bpf_map_delete_elem(querier->files_fd, &record);
}

static bool is_wanted(const struct probe_setup *setup)
{
	return setup->history;
}

static void introduce(struct probe *probe, const struct event *event)
{
	const struct run_event *run = (const void *)event;

	if (event->type == EVENT_RUN)
		probe_name_cgroup(probe, run->cgroup_id, run->pid);
	else if (event->type == EVENT_RUN_FILE)
		probe_name_device(probe, ((const struct run_file_event *)event)->bdi);
}

static const struct probe_source history = {
	.name = HISTORY_SOURCE,
	.purpose = "remember what programs read",
	.on_request = true,
	.wanted = is_wanted,
	.introduce = introduce,
};
REGISTER(sources, history);

/* clang-format off */
#define COMMON_HOOKS \
	{ "scan_pages", NULL }, \
	{ "program_ended", "task_struct*,..." }, \
	{ "program_forked", "task_struct*,task_struct*" }, \
	{ "program_started", "task_struct*,..." }, \
	{ "program_read", "folio*" }
/* clang-format on */

static const struct hook tracepoint_hooks[] = {
	COMMON_HOOKS,
	{ "program_faulted", "address_space*,int" },
	{ "program_mapped", "address_space*,int,int" },
	{ 0 },
};

static const struct hook_set history_tracepoints = { HISTORY_SOURCE,
						     "the sched_process and filemap tracepoints", 0,
						     tracepoint_hooks };
REGISTER(hook_sets, history_tracepoints);

static const struct hook fentry_hooks[] = {
	COMMON_HOOKS,
	{ "enter_program_fault", "vm_fault*" },
	{ "enter_program_map", "vm_fault*,int,int" },
	{ 0 },
};

static const struct hook_set history_fentry = { HISTORY_SOURCE,
						"the sched_process tracepoints and fentry", 1,
						fentry_hooks };
REGISTER(hook_sets, history_fentry);
