/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/write_query.h"

#include <bpf/bpf.h>

static int visit(const struct write_visitor *visitor, struct write_visit *request)
{
	return probe_run(visitor->program_fd, request, sizeof(*request));
}

void write_visitor_init(struct write_visitor *visitor, struct probe *probe)
{
	*visitor = (struct write_visitor){ .probe = probe,
					   .program_fd = probe_program_fd(probe, "visit_writer"),
					   .streams_fd = probe_map_fd(probe, "write_streams"),
					   .location_fd = probe_map_fd(probe, "write_location") };
	visit(visitor, &(struct write_visit){ .kind = WRITE_VISIT_MEET });
}

uint32_t write_visitor_ask(const struct write_visitor *visitor, uint64_t stream_id,
			   uint64_t search_from, bool count_dirty)
{
	struct write_visit request = { stream_id, search_from,
				       .kind = count_dirty ? WRITE_VISIT_COUNT :
							     WRITE_VISIT_PROGRESS };

	visit(visitor, &request);
	return request.steps;
}

void write_visitor_locate(const struct write_visitor *visitor, uint64_t stream_id,
			  struct write_location *location)
{
	const uint32_t zero = 0;

	if (visit(visitor, &(struct write_visit){ stream_id, .kind = WRITE_VISIT_LOCATE }) ||
	    bpf_map_lookup_elem(visitor->location_fd, &zero, location))
		location->names_bytes = 0;
}

void write_visitor_forget(const struct write_visitor *visitor, uint64_t stream_id)
{
	bpf_map_delete_elem(visitor->streams_fd, &stream_id);
}
