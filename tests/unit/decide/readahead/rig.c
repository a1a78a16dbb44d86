/* SPDX-License-Identifier: GPL-2.0-only */
#include "rig.h"

#include <errno.h>

#include "one_setting.h"

static int check_device(void *context, const struct device_event *device UNUSED,
			uint64_t *original_kb)
{
	struct rig *rig = context;

	if (!rig->foreign_kb)
		return 0;
	*original_kb = rig->device_kb = rig->foreign_kb;
	rig->foreign_kb = 0;
	return -EBUSY;
}

static int set_device(void *context, const struct device_event *device, bool original, uint64_t kb)
{
	((struct rig *)context)->device_kb = original ? device->read_ahead_kb : kb;
	return 0;
}

static int retune(void *context, const struct device_event *device UNUSED,
		  const struct window_job *job)
{
	struct rig *rig = context;

	assert_int_equal(job->from_pages, rig->stream.max_pages);
	assert_int_equal(job->original_pages, rig->original_pages);
	rig->job = *job;
	rig->job_waits = true;
	return 0;
}

static void flush(void *context)
{
	struct rig *rig = context;

	if (!rig->job_waits)
		return;
	rig->job_waits = false;
	if (rig->outcome == JOB_DONE)
		rig->stream.max_pages = rig->job.pages;
	rig->retunes++;
	tuning_job_ended(&rig->tuning, &rig->job, rig->outcome, "", rig->scene.now_ns);
}

static void release(void *context UNUSED, uint64_t cookie UNUSED)
{
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row UNUSED)
{
	tuning_window(&((struct rig *)context)->tuning, file, window, step);
}

static void after_event(struct scene *scene, const struct event *event)
{
	tuning_event(&container_of(scene, struct rig, scene)->tuning, event);
}

void rig_set_policy(struct rig *rig, const char *setting)
{
	use_setting(&rig->decide, &rig->policy, setting);
}

int rig_set_up(void **state)
{
	struct rig *rig = *state = calloc(1, sizeof(*rig));

	scene_begin(&rig->scene, &(struct read_listener){ .window = on_window, .context = rig });
	scene_open(&rig->scene, &rig->stream, 1, 32);
	rig->actor = (struct tuning_actor){ check_device, set_device, retune, flush, release, rig };
	rig->decide.host = &rig->scene.host;
	rig->tuning = (struct tuning){ .decide = &rig->decide,
				       .reads = &rig->scene.reads,
				       .actor = &rig->actor };
	rig->scene.after_event = after_event;
	rig->device_kb = 128;
	rig->original_pages = 32;
	rig->neighbour_slowness = 1;
	rig->latency_us = 4000;
	rig_set_policy(rig, "readahead=auto");
	return 0;
}

int rig_tear_down(void **state)
{
	struct rig *rig = *state;

	tuning_release(&rig->tuning);
	action_log_release(&rig->decide.action_log);
	policy_free(rig->policy);
	scene_close(&rig->stream);
	scene_end(&rig->scene);
	free(rig);
	return 0;
}

static void read_small_file(struct rig *rig, uint64_t id)
{
	struct file_event file = { .file_id = id, .inode_id = id, .cookie = id, .bdi = SCENE_BDI };
	struct window_event miss = { .file_id = id,
				     .pages = 4,
				     .file_pages = 4,
				     .previous_end = -1,
				     .max_pages = 32,
				     .trigger = TRIGGER_MISS,
				     .flags = WINDOW_WAITS | FILE_CLOSED };

	scene_send(&rig->scene, &file, EVENT_FILE, sizeof(file));
	scene_send(&rig->scene, &miss, EVENT_WINDOW, sizeof(miss));
}

void rig_tick(struct rig *rig)
{
	struct direct_event direct = { .bdi = SCENE_BDI };

	if (rig->has_neighbour && !(rig->neighbour_starves && rig->stream.max_pages > 32)) {
		uint64_t before = (uint64_t)rig->direct_requests;

		rig->direct_requests +=
			50000.0 / (500 + 10 * rig->stream.max_pages) / rig->neighbour_slowness;
		direct.requests = (uint64_t)rig->direct_requests;
		while (rig->neighbour_opens_files && before < direct.requests)
			read_small_file(rig, 100 + before++);
		if (direct.requests > before)
			scene_send(&rig->scene, &direct, EVENT_DIRECT, sizeof(direct));
	}
	rig->scene.lost_events += rig->loses_events;
	scene_tick(&rig->scene);
}

static void read_at(struct rig *rig, uint64_t position)
{
	struct scene *scene = &rig->scene;
	uint64_t before_ns = scene->now_ns;

	scene_read(&rig->stream, position, READ_PAGES);
	scene->now_ns += READ_PAGES * (40 * NS_PER_US + rig->latency_us * NS_PER_US /
								MAX(rig->stream.window.pages, 1));
	if (scene->now_ns / TICK_NS != before_ns / TICK_NS)
		rig_tick(rig);
}

void rig_read_for(struct rig *rig, uint64_t duration_ns)
{
	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		read_at(rig, rig->position);
		rig->position = (rig->position + READ_PAGES) % SCENE_FILE_PAGES;
		if (!rig->position)
			memset(rig->stream.pages, 0, SCENE_FILE_PAGES);
	}
}

void rig_interleave_for(struct rig *rig, uint32_t streams, uint64_t duration_ns)
{
	const uint64_t part_pages = SCENE_FILE_PAGES / STREAMS_MAX;

	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		for (uint32_t i = 0; i < streams; i++) {
			read_at(rig, i * part_pages + rig->offsets[i]);
			rig->offsets[i] = (rig->offsets[i] + READ_PAGES) % part_pages;
			if (!rig->offsets[i])
				memset(rig->stream.pages + i * part_pages, 0, part_pages);
		}
	}
}

uint32_t rig_read_under(struct rig *rig, struct pressure pressure, uint64_t duration_ns)
{
	uint32_t lowest = UINT32_MAX;

	for (uint64_t end_ns = rig->scene.now_ns + duration_ns; rig->scene.now_ns < end_ns;) {
		uint64_t oldest;

		rig_read_for(rig, 1);
		lowest = MIN(lowest, rig->stream.max_pages);
		if (rig->position % 64)
			continue;
		oldest = minus(rig->position, pressure.kept_pages);
		scene_reclaim(&rig->stream, minus(oldest, 64), oldest);
		if (rig->stream.max_pages > pressure.safe_pages) {
			scene_reclaim(&rig->stream, rig->position, rig->position + 8192);
			rig->scene.now_ns += pressure.lost_ns;
		}
	}
	return lowest;
}
