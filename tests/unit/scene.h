/* SPDX-License-Identifier: GPL-2.0-only */
/* A made-up machine that feeds the read tracker the events that its kernel would send. */
#pragma once

#include "model/interleaved.h"
#include "track/reads.h"

#define SCENE_PAGE_SHIFT 12
#define SCENE_FILE_PAGES (1U << 20)
#define SCENE_BDI "7:0"

struct scene_file;

struct scene {
	struct host host;
	struct reads reads;
	uint64_t now_ns;
	uint64_t lost_events;
	void (*after_event)(struct scene *scene, const struct event *event);
	/* For a scene with a disk. Without one, every reader waits at every window. */
	void (*submit)(const struct scene_file *file, uint64_t start, uint64_t pages);
	bool (*has_arrived)(const struct scene_file *file, uint64_t page);
};

/* An open file, with the page cache behind it. */
struct scene_file {
	struct scene *scene;
	uint64_t id;
	uint32_t max_pages;
	uint32_t flags;
	int64_t previous_end;
	struct ondemand_window window;
	struct file_counters counters;
	uint64_t cached_pages;
	uint8_t *pages;
};

void scene_begin(struct scene *scene, const struct read_listener *listener);
void scene_end(struct scene *scene);
void scene_send(struct scene *scene, void *record, uint16_t type, size_t size);
void scene_tick(struct scene *scene);

void scene_open(struct scene *scene, struct scene_file *file, uint64_t id, uint32_t max_pages);
void scene_close(struct scene_file *file);
struct read_file *scene_tracked(const struct scene_file *file);

/* One read(2), through the on-demand model. Returns the pages that it brought in. */
uint64_t scene_read(struct scene_file *file, uint64_t index, uint32_t pages);

/* Evicts the range, and reports the file's position. Returns the number of pages never read. */
uint64_t scene_reclaim(struct scene_file *file, uint64_t start, uint64_t end);
void scene_query(struct scene_file *file);
