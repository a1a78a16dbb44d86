/* SPDX-License-Identifier: GPL-2.0-only */
#include "scene.h"

#include <stdlib.h>
#include <string.h>

enum {
	CACHED = 1,
	MARKED = 2,
	TOUCHED = 4
};

void scene_send(struct scene *scene, void *record, uint16_t type, size_t size)
{
	*(struct event *)record = (struct event){ type, (uint16_t)size, 0, scene->now_ns };
	host_event(&scene->host, record);
	reads_event(&scene->reads, record);
	if (scene->after_event)
		scene->after_event(scene, record);
}

void scene_begin(struct scene *scene, const struct read_listener *listener)
{
	struct start_event start = { .memory_bytes = 64 * GIB, .page_shift = SCENE_PAGE_SHIFT };
	struct device_event device = { .bdi = SCENE_BDI, .identity = 1, .read_ahead_kb = 128 };

	*scene = (struct scene){ .now_ns = NS_PER_S };
	reads_init(&scene->reads, &scene->host, listener ?: &(struct read_listener){ 0 });
	scene_send(scene, &start, EVENT_START, sizeof(start));
	scene_send(scene, &device, EVENT_DEVICE, sizeof(device));
}

void scene_end(struct scene *scene)
{
	reads_release(&scene->reads);
	host_release(&scene->host);
}

void scene_tick(struct scene *scene)
{
	struct tick_event tick = { .lost_events = scene->lost_events };

	scene_send(scene, &tick, EVENT_TICK, sizeof(tick));
}

void scene_open(struct scene *scene, struct scene_file *file, uint64_t id, uint32_t max_pages)
{
	static const char names[] = "file\0data";
	union {
		struct file_event event;
		char space[sizeof(struct file_event) + sizeof(names)];
	} record = { .event = { .file_id = id,
				.inode_id = id,
				.cookie = id,
				.pid = (uint32_t)id,
				.bdi = SCENE_BDI } };

	memcpy(record.space + sizeof(record.event), names, sizeof(names));
	*file = (struct scene_file){ scene, id, max_pages, .previous_end = -1,
				     .pages = calloc(SCENE_FILE_PAGES, 1) };
	scene_send(scene, &record, EVENT_FILE, sizeof(record.event) + sizeof(names));
}

void scene_close(struct scene_file *file)
{
	free(file->pages);
}

struct read_file *scene_tracked(const struct scene_file *file)
{
	return table_find(&file->scene->reads.files, file->id);
}

static bool holds(const void *context, uint64_t index)
{
	return index < SCENE_FILE_PAGES &&
	       ((const struct scene_file *)context)->pages[index] & CACHED;
}

static void fetch(struct scene_file *file, const struct window_event *window)
{
	uint64_t end = MIN(window->start + window->pages, SCENE_FILE_PAGES);
	struct fetch_event run = { .file_id = file->id,
				   .index = window->index,
				   .request_pages = window->request_pages,
				   .trigger = window->trigger };

	for (uint64_t page = window->start; page <= end; page++) {
		if (page < end && !holds(file, page)) {
			file->pages[page] = CACHED | (page == window->start + window->pages -
									      window->async_pages ?
							      MARKED :
							      0);
			file->cached_pages++;
			file->counters.fetched_pages++;
			file->counters.demanded_pages +=
				page - window->index < window->request_pages;
			run.start = run.pages++ ? run.start : page;
		} else if (run.pages) {
			scene_send(file->scene, &run, EVENT_FETCH, sizeof(run));
			if (file->scene->submit)
				file->scene->submit(file, run.start, run.pages);
			run.pages = 0;
		}
	}
}

static void read_ahead(struct scene_file *file, uint64_t index, uint32_t request_pages,
		       bool at_marker)
{
	const struct interleaved_cache cache = { holds, file };
	const struct ondemand_access access = {
		index, request_pages, at_marker,
		index - ((uint64_t)file->previous_end >> SCENE_PAGE_SHIFT) <= 1
	};
	enum ondemand_case kind = ondemand_classify(&file->window, &access, file->max_pages);
	struct ondemand_window read =
		interleaved_step(&file->window, &access, file->max_pages, &cache);
	bool waits =
		!at_marker || !file->scene->has_arrived || !file->scene->has_arrived(file, index);
	bool stateful = kind != ONDEMAND_RANDOM;
	struct window_event window;

	if (!stateful &&
	    interleaved_from_history(&file->window, &access, file->max_pages, &cache)) {
		read = file->window;
		stateful = true;
	}
	window = (struct window_event){
		.file_id = file->id,
		.index = index,
		.start = read.start,
		.file_pages = SCENE_FILE_PAGES,
		.cached_pages = file->cached_pages,
		.previous_end = file->previous_end,
		.request_pages = request_pages,
		.pages = read.pages,
		.async_pages = read.async_pages,
		.max_pages = file->max_pages,
		.trigger = at_marker ? TRIGGER_MARKER : TRIGGER_MISS,
		.flags = file->flags | (waits ? WINDOW_WAITS : 0) |
			 (stateful ? WINDOW_STATEFUL : 0) |
			 (kind == ONDEMAND_SEQUENTIAL_NEXT ? WINDOW_EXPECTED : 0),
		.counters = file->counters,
	};
	scene_send(file->scene, &window, EVENT_WINDOW, sizeof(window));
	fetch(file, &window);
}

uint64_t scene_read(struct scene_file *file, uint64_t index, uint32_t pages)
{
	uint64_t before = file->counters.fetched_pages, end = index + pages;

	for (uint64_t page = index; page < end; page++) {
		if (!holds(file, page))
			read_ahead(file, page, (uint32_t)(end - page), false);
		if (file->pages[page] & MARKED) {
			file->pages[page] &= ~MARKED;
			read_ahead(file, page, (uint32_t)(end - page), true);
		}
		file->pages[page] |= TOUCHED;
	}
	file->previous_end = (int64_t)(end << SCENE_PAGE_SHIFT);
	return file->counters.fetched_pages - before;
}

void scene_query(struct scene_file *file)
{
	struct totals_event totals = { .file_id = file->id,
				       .previous_end = file->previous_end,
				       .max_pages = file->max_pages,
				       .counters = file->counters };

	scene_send(file->scene, &totals, EVENT_TOTALS, sizeof(totals));
}

uint64_t scene_reclaim(struct scene_file *file, uint64_t start, uint64_t end)
{
	struct evict_event run = { .inode_id = file->id,
				   .last_folio_pages = 1,
				   .flags = EVICT_RECLAIMED };
	uint64_t unread = 0;

	for (uint64_t page = start; page <= end; page++) {
		if (page < end && holds(file, page)) {
			unread += !(file->pages[page] & TOUCHED);
			file->pages[page] = 0;
			file->cached_pages--;
			run.start = run.pages++ ? run.start : page;
		} else if (run.pages) {
			scene_send(file->scene, &run, EVENT_EVICT, sizeof(run));
			run.pages = 0;
		}
	}
	scene_query(file);
	return unread;
}
