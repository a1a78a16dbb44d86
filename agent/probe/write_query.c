/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/write_query.h"

#include <bpf/bpf.h>

static int run_query(const struct write_querier *querier, struct write_query *request)
{
	return probe_run(querier->program_fd, request, sizeof(*request));
}

void write_querier_init(struct write_querier *querier, struct probe *probe)
{
	*querier = (struct write_querier){ .probe = probe,
					   .program_fd = probe_program_fd(probe, "query_writer"),
					   .streams_fd = probe_map_fd(probe, "write_streams"),
					   .location_fd = probe_map_fd(probe, "write_location") };
	run_query(querier, &(struct write_query){ .kind = WRITE_QUERY_SET_AGENT });
}

uint32_t write_querier_ask(const struct write_querier *querier, uint64_t stream_id,
			   uint64_t search_from, bool count_dirty)
{
	struct write_query request = { stream_id, search_from,
				       .kind = count_dirty ? WRITE_QUERY_COUNT :
							     WRITE_QUERY_PROGRESS };

	run_query(querier, &request);
	return request.steps;
}

void write_querier_locate(const struct write_querier *querier, uint64_t stream_id,
			  struct write_location *location)
{
	const uint32_t zero = 0;

	if (run_query(querier, &(struct write_query){ stream_id, .kind = WRITE_QUERY_LOCATE }) ||
	    bpf_map_lookup_elem(querier->location_fd, &zero, location))
		location->names_bytes = 0;
}

void write_querier_forget(const struct write_querier *querier, uint64_t stream_id)
{
	bpf_map_delete_elem(querier->streams_fd, &stream_id);
}
