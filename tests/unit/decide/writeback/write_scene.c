/* SPDX-License-Identifier: GPL-2.0-only */
#include "write_scene.h"

#include <string.h>

#include "act/journal.h"
#include "seeded.h"

#define PAGE_SHIFT 12
#define BDI "7:0"
#define TICK_NS (12 * WRITE_PACE_POLL_NS)

void write_scene_send(struct write_scene *scene, void *record, uint16_t type, size_t size)
{
	*(struct event *)record = (struct event){ type, (uint16_t)size, 0, scene->now_ns };
	host_event(&scene->host, record);
	writes_event(&scene->writes, record);
	if (type == EVENT_TICK)
		write_queues_tick(&scene->queues);
}

static void on_changed(void *queues, struct write_stream *stream,
		       const struct write_observation *observation)
{
	write_queues_changed(queues, stream, observation);
}

static void on_forgotten(void *queues, struct write_stream *stream)
{
	write_queues_forget(queues, stream);
}

void write_scene_begin(struct write_scene *scene, const struct throttle_ops *ops,
		       const char *setting)
{
	/* Only the ops would look inside it. */
	static struct journal journal;
	const char *const settings[] = { "write_behind=append", setting };
	struct device_event device = { .bdi = BDI,
				       .max_sectors_kb = WRITE_SCENE_BATCH_BYTES / KIB };
	struct start_event start = { .page_shift = PAGE_SHIFT };
	char error[POLICY_ERROR_BYTES];

	*scene = (struct write_scene){ .now_ns = NS_PER_S,
				       .disk_bytes_per_s = 128 * MIB,
				       .smallest_request_bytes = UINT64_MAX };
	assert_int_equal(policy_load(&(struct policy_input){ .settings = settings,
							     .settings_count = setting ? 2 : 1 },
				     &scene->policy, error),
			 0);
	scene->decide = (struct decide_context){ scene->policy, 1, .host = &scene->host,
						 .journal = &journal };
	write_queues_init(&scene->queues, &scene->decide, ops);
	writes_init(&scene->writes, &scene->host, 100 * NS_PER_S,
		    &(struct write_listener){ on_changed, on_forgotten, &scene->queues });
	write_scene_send(scene, &start, EVENT_START, sizeof(start));
	write_scene_send(scene, &device, EVENT_DEVICE, sizeof(device));
}

void write_scene_end(struct write_scene *scene)
{
	write_queues_release(&scene->queues);
	writes_release(&scene->writes);
	action_log_release(&scene->decide.action_log);
	host_release(&scene->host);
	policy_free(scene->policy);
}

void write_scene_announce(struct write_scene *scene, uint64_t stream_id)
{
	union {
		struct writer_event event;
		char space[sizeof(struct writer_event) + sizeof("out")];
	} record = { .event = { .stream_id = stream_id, .bdi = BDI } };

	memcpy(record.space + sizeof(record.event), "out", sizeof("out"));
	write_scene_send(scene, &record, EVENT_WRITER, sizeof(record));
}

static struct write_state state_of(const struct write_scene *scene, size_t file)
{
	uint64_t pages = scene->files[file].size_bytes >> PAGE_SHIFT;

	return (struct write_state){ file, pages, .run_id = 1, .run_end = pages,
				     .flags = scene->files[file].flags };
}

void write_scene_append(struct write_scene *scene, size_t file, uint64_t bytes)
{
	struct written_event event;

	if (!scene->files[file].size_bytes)
		write_scene_announce(scene, file);
	scene->files[file].size_bytes += bytes;
	event.state = state_of(scene, file);
	if (!scene->lose_progress)
		write_scene_send(scene, &event, EVENT_WRITTEN, sizeof(event));
}

static void query(struct write_scene *scene, size_t file)
{
	const struct scene_writer *writer = &scene->files[file];
	uint64_t from = write_queues_search_from(&scene->queues, file);
	uint64_t first = MAX(from, writer->started_bytes >> PAGE_SHIFT);
	struct unwritten_event event = {
		.state = state_of(scene, file),
		.size_bytes = writer->size_bytes,
		.writeback_pages = (writer->started_bytes - writer->completed_bytes) >> PAGE_SHIFT,
		.dirty_pages = (writer->size_bytes - writer->started_bytes) >> PAGE_SHIFT,
		.searched_from = from,
		.first_dirty = first < writer->size_bytes >> PAGE_SHIFT ? first : WRITE_NO_PAGE,
	};

	if (!scene->lose_answers)
		write_scene_send(scene, &event, EVENT_UNWRITTEN, sizeof(event));
}

static void pace(struct write_scene *scene, struct write_queue *queue)
{
	uint64_t stream_ids[QUEUE_WATCHED_MAX];
	size_t count = write_queue_watched(queue, stream_ids);
	const struct write_stream *stream;

	for (size_t i = 0; i < count; i++)
		query(scene, stream_ids[i]);
	stream = write_queue_next(&scene->queues, queue, scene->now_ns);
	if (!stream)
		return;
	scene->requests++;
	scene->switches += stream->node.key != scene->last_file;
	scene->last_file = stream->node.key;
	scene->smallest_request_bytes = MIN(scene->smallest_request_bytes, queue->busy_range.bytes);
	if (!scene->flush_error) {
		struct scene_writer *writer = &scene->files[stream->node.key];

		assert_int_equal(queue->busy_range.offset_bytes, writer->started_bytes);
		writer->started_bytes += queue->busy_range.bytes;
		assert_true(writer->started_bytes <= writer->size_bytes);
	}
	write_queue_answer(&scene->queues, queue, scene->flush_error);
}

static void complete(struct write_scene *scene)
{
	uint64_t budget = scene->disk_bytes_per_s * WRITE_PACE_POLL_NS / NS_PER_S, in_flight = 0;

	budget = budget >> PAGE_SHIFT << PAGE_SHIFT;
	for (size_t i = 0; i < WRITE_SCENE_FILES; i++) {
		struct scene_writer *writer = &scene->files[i];
		uint64_t bytes = writer->started_bytes - writer->completed_bytes;

		in_flight += bytes;
		writer->completed_bytes += MIN(bytes, budget);
		budget = minus(budget, bytes);
	}
	scene->peak_in_flight_bytes = MAX(scene->peak_in_flight_bytes, in_flight);
}

void write_scene_run(struct write_scene *scene, uint64_t duration_ns)
{
	for (uint64_t step = 0; step < duration_ns / WRITE_PACE_POLL_NS; step++) {
		struct write_queue *queue = table_first(&scene->queues.queues);

		scene->now_ns += WRITE_PACE_POLL_NS;
		complete(scene);
		if (queue && write_queue_has_work(queue))
			pace(scene, queue);
		if (scene->now_ns % TICK_NS >= WRITE_PACE_POLL_NS)
			continue;
		for (size_t i = 0; i < WRITE_SCENE_FILES; i++)
			query(scene, i);
		write_scene_send(scene, &(struct tick_event){ 0 }, EVENT_TICK,
				 sizeof(struct tick_event));
	}
}
