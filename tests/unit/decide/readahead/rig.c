/* SPDX-License-Identifier: GPL-2.0-only */
#include "rig.h"

#include <errno.h>

#include "decide/budget.h"
#include "io_events.h"
#include "one_setting.h"

/* What a reader spends on each page that is there. */
#define COPY_NS (2 * NS_PER_US)
#define NEIGHBOUR_PID 99
#define FIRST_CLIENT_ID 1000
#define FIRST_SMALL_FILE_ID 10000
#define SERVER_THREADS 2
/* A client's socket takes this much at once, and the server fills it before it turns to another. */
#define BURST_PAGES 128

static struct rig *rig_of(struct scene *scene)
{
	return container_of(scene, struct rig, scene);
}

static struct scene_file *file_of(struct rig *rig, uint64_t id)
{
	return id >= FIRST_CLIENT_ID ? &rig->clients[id - FIRST_CLIENT_ID].file : &rig->stream;
}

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

	assert_int_equal(job->from_pages, file_of(rig, job->file_id)->max_pages);
	assert_int_equal(job->original_pages, rig->original_pages);
	assert_true(rig->jobs_count < ARRAY_SIZE(rig->jobs));
	rig->jobs[rig->jobs_count++] = *job;
	return 0;
}

static void flush(void *context)
{
	struct rig *rig = context;

	while (rig->jobs_count) {
		const struct window_job job = rig->jobs[--rig->jobs_count];

		if (rig->outcome == JOB_DONE)
			file_of(rig, job.file_id)->max_pages = job.pages;
		rig->retunes++;
		tuning_job_ended(&rig->tuning, &job, rig->outcome, "", rig->scene.now_ns);
	}
}

static void release(void *context UNUSED, uint64_t cookie UNUSED)
{
}

static void on_window(void *context, struct read_file *file, const struct window_event *window,
		      const struct step *step, const struct window_row *row UNUSED)
{
	struct rig *rig = context;

	budget_window(&rig->decide, file, window);
	tuning_window(&rig->tuning, file, window, step);
}

static void after_event(struct scene *scene, const struct event *event)
{
	budget_event(&rig_of(scene)->decide, &scene->reads, event);
	tuning_event(&rig_of(scene)->tuning, event);
}

static uint64_t disk_page(const struct scene_file *file, uint64_t page)
{
	return file->id * SCENE_FILE_PAGES + page;
}

static void submit(const struct scene_file *file, uint64_t start, uint64_t pages)
{
	rig_disk_submit(&rig_of(file->scene)->disk, file->scene->now_ns, disk_page(file, start),
			pages);
}

static bool has_arrived(const struct scene_file *file, uint64_t page)
{
	return !rig_disk_arrival_ns(&rig_of(file->scene)->disk, disk_page(file, page));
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
	rig->scene.submit = submit;
	rig->scene.has_arrived = has_arrived;
	rig->disk.latency_ns = 4 * NS_PER_MS;
	rig->disk.page_ns = 40 * NS_PER_US;
	rig->tick_ns = rig->scene.now_ns + TICK_NS;
	rig_set_policy(rig, "readahead=auto");
	return 0;
}

int rig_tear_down(void **state)
{
	struct rig *rig = *state;

	tuning_release(&rig->tuning);
	decide_release(&rig->decide);
	policy_free(rig->policy);
	scene_close(&rig->stream);
	for (size_t i = 0; i < rig->clients_count; i++)
		scene_close(&rig->clients[i].file);
	scene_end(&rig->scene);
	free(rig);
	return 0;
}

static void read_small_file(struct rig *rig, uint64_t id)
{
	struct file_event file = {
		.file_id = id, .inode_id = id, .cookie = id, .pid = NEIGHBOUR_PID, .bdi = SCENE_BDI
	};
	struct window_event miss = { .file_id = id,
				     .pages = 32,
				     .file_pages = 64,
				     .previous_end = -1,
				     .max_pages = 32,
				     .trigger = TRIGGER_MISS,
				     .flags = WINDOW_WAITS | FILE_CLOSED };

	scene_send(&rig->scene, &file, EVENT_FILE, sizeof(file));
	scene_send(&rig->scene, &miss, EVENT_WINDOW, sizeof(miss));
}

static void read_for_neighbour(struct rig *rig)
{
	struct dependent_event event = { .pid = NEIGHBOUR_PID, .bdi = SCENE_BDI };
	struct rig_neighbour *neighbour = &rig->neighbour;
	uint64_t now_ns = rig->scene.now_ns;
	uint64_t end_ns = rig_disk_submit(&rig->disk, now_ns, now_ns % SCENE_FILE_PAGES, 2);

	if (neighbour->opens_files)
		read_small_file(rig, FIRST_SMALL_FILE_ID + rig->disk.submitted);
	else
		scene_send(&rig->scene, &event, EVENT_DEPENDENT, sizeof(event));
	if (neighbour->reads < NEIGHBOUR_READS_MAX)
		neighbour->latencies_ns[neighbour->reads++] = end_ns - now_ns;
	neighbour->next_ns = MAX(end_ns, now_ns + neighbour->interval_ns);
}

static int ascending(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

uint64_t rig_neighbour_median_ns(struct rig *rig)
{
	struct rig_neighbour *neighbour = &rig->neighbour;
	size_t reads = neighbour->reads;

	assert_true(reads > 0);
	neighbour->reads = 0;
	qsort(neighbour->latencies_ns, reads, sizeof(uint64_t), ascending);
	return neighbour->latencies_ns[reads / 2];
}

void rig_tick(struct rig *rig)
{
	rig->disk.samples = 0;
	rig->tick_ns = rig->scene.now_ns + TICK_NS;
	rig->scene.lost_events += rig->loses_events;
	scene_tick(&rig->scene);
}

/* Lets completions, ticks and the neighbour's reads happen in their order. */
static void advance_to(struct rig *rig, uint64_t time_ns)
{
	for (;;) {
		uint64_t disk_ns = rig_disk_next_ns(&rig->disk);
		uint64_t neighbour_ns =
			rig->neighbour.interval_ns ? rig->neighbour.next_ns : UINT64_MAX;
		uint64_t next_ns = MIN(MIN(disk_ns, neighbour_ns), rig->tick_ns);

		rig->scene.now_ns = MAX(rig->scene.now_ns, MIN(next_ns, time_ns));
		if (next_ns > time_ns)
			return;
		if (next_ns == disk_ns)
			rig_disk_complete(&rig->disk, &rig->scene);
		else if (next_ns == neighbour_ns)
			read_for_neighbour(rig);
		else
			rig_tick(rig);
	}
}

void rig_idle_for(struct rig *rig, uint64_t duration_ns)
{
	advance_to(rig, rig->scene.now_ns + duration_ns);
}

/* Starts a read(2). Returns when it will return. */
static uint64_t start_read(struct rig *rig, struct scene_file *file, uint64_t position)
{
	scene_read(file, position, READ_PAGES);
	return MAX(rig->scene.now_ns,
		   rig_disk_arrival_ns(&rig->disk, disk_page(file, position + READ_PAGES - 1))) +
	       READ_PAGES * COPY_NS;
}

static void read_at(struct rig *rig, uint64_t position)
{
	advance_to(rig, start_read(rig, &rig->stream, position));
}

static uint64_t bytes_per_s(uint64_t reads, uint64_t duration_ns)
{
	return (reads * READ_PAGES << SCENE_PAGE_SHIFT) * (NS_PER_S / NS_PER_US) /
	       MAX(duration_ns / NS_PER_US, 1);
}

uint64_t rig_read_for(struct rig *rig, uint64_t duration_ns)
{
	uint64_t start_ns = rig->scene.now_ns, reads = 0;

	for (; rig->scene.now_ns < start_ns + duration_ns; reads++) {
		read_at(rig, rig->position);
		rig->position = (rig->position + READ_PAGES) % SCENE_FILE_PAGES;
		if (!rig->position)
			memset(rig->stream.pages, 0, SCENE_FILE_PAGES);
	}
	return bytes_per_s(reads, rig->scene.now_ns - start_ns);
}

/* The thread's client that has waited longest, unless another is in the middle of a burst. */
static struct rig_client *next_client(struct rig *rig, size_t thread)
{
	struct rig_client *next = &rig->clients[thread];

	for (size_t i = thread; i < rig->clients_count; i += SERVER_THREADS) {
		if (rig->clients[i].position % BURST_PAGES)
			return &rig->clients[i];
		if (rig->clients[i].due_ns < next->due_ns)
			next = &rig->clients[i];
	}
	return next;
}

uint64_t rig_serve_for(struct rig *rig, size_t clients, uint64_t client_bytes_per_s,
		       uint64_t duration_ns)
{
	uint64_t burst_ns = (BURST_PAGES * NS_PER_S << SCENE_PAGE_SHIFT) / client_bytes_per_s;
	uint64_t end_ns = rig->scene.now_ns + duration_ns, free_ns[SERVER_THREADS] = { 0 };
	uint64_t reads = 0;

	for (; rig->clients_count < clients; rig->clients_count++) {
		rig->clients[rig->clients_count].due_ns = rig->scene.now_ns;
		scene_open(&rig->scene, &rig->clients[rig->clients_count].file,
			   FIRST_CLIENT_ID + rig->clients_count, rig->original_pages);
	}
	for (; rig->scene.now_ns < end_ns; reads++) {
		size_t thread = MAX(free_ns[1], next_client(rig, 1)->due_ns) <
				MAX(free_ns[0], next_client(rig, 0)->due_ns);
		struct rig_client *client = next_client(rig, thread);

		advance_to(rig, MAX(free_ns[thread], client->due_ns));
		free_ns[thread] = start_read(rig, &client->file, client->position);
		client->position += READ_PAGES;
		if (!(client->position % BURST_PAGES))
			client->due_ns = MAX(client->due_ns + burst_ns, free_ns[thread]);
	}
	return bytes_per_s(reads, duration_ns);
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
			rig_idle_for(rig, pressure.lost_ns);
		}
	}
	return lowest;
}
