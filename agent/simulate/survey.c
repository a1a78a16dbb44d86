/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/survey.h"

#include <errno.h>
#include <string.h>

#include "io_events.h"
#include "simulate/access.h"
#include "swap_events.h"
#include "util/text.h"

#define MAX_KNOWN_DEVICES 4096
#define MAX_FILES 16384
/* One page in this many is tracked from fetch to eviction, so MAX_SAMPLES covers 16 GiB. */
#define SAMPLE_EVERY_PAGES 64
#define MAX_SAMPLES 65536
/* With fewer samples the estimate of the cache size is too noisy. */
#define MIN_RECLAIMED_SAMPLES 32

struct known_device {
	struct recent_node node;
	struct survey_device facts;
};

struct surveyed_file {
	struct recent_node node;
	uint64_t inode_id;
	struct survey_device *device;
	struct file_counters counters;
};

struct sample {
	struct recent_node node;
	uint64_t fetched_pages; /* survey.fetched_pages when this page was read */
};

void survey_init(struct survey *survey)
{
	*survey = (struct survey){ 0 };
	recent_init(&survey->known_devices, MAX_KNOWN_DEVICES, sizeof(struct known_device));
	recent_init(&survey->files, MAX_FILES, sizeof(struct surveyed_file));
	recent_init(&survey->samples, MAX_SAMPLES, sizeof(struct sample));
}

static void find_speed(const struct host *host, const char *bdi, struct disk_speed *speed)
{
	const struct host_disk *disk = table_find(&host->disks, host_disk_key(host, bdi));

	if (!disk)
		return;
	speed->model = disk->learner.model;
	speed->seek_known = device_seek_is_known(&disk->learner);
}

void survey_finish(struct survey *survey)
{
	for (size_t i = 0; i < survey->devices_count; i++)
		find_speed(&survey->host, survey->devices[i].bdi, &survey->devices[i].speed);
	find_speed(&survey->host, survey->swap_bdi, &survey->swap_speed);
	host_release(&survey->host);
	recent_clear(&survey->known_devices);
	recent_clear(&survey->files);
	recent_clear(&survey->samples);
}

int survey_find_device(const struct survey *survey, const char bdi[EVENT_BDI_BYTES])
{
	for (size_t i = 0; i < survey->devices_count; i++)
		if (!strncmp(survey->devices[i].bdi, bdi, EVENT_BDI_BYTES - 1))
			return (int)i;
	return -1;
}

uint64_t survey_cache_bytes(const struct survey *survey)
{
	double pages;

	if (survey->reclaimed_samples < MIN_RECLAIMED_SAMPLES)
		return 0;
	/*
	 * By Little's law, the cache's size is the amount fetched while an average page is cached.
	 */
	pages = survey->reclaimed_age_pages / (double)survey->reclaimed_samples;
	pages = MIN(pages, (double)(survey->memory_bytes >> survey->page_shift));
	return (uint64_t)pages << survey->page_shift;
}

static int note_device(struct survey *survey, const struct device_event *event)
{
	struct survey_device facts = { .read_ahead_kb = event->read_ahead_kb,
				       .max_sectors_kb = event->max_sectors_kb,
				       .speed.rotational = event->flags & DEVICE_ROTATIONAL };
	struct known_device *known;

	text_copy(facts.bdi, sizeof(facts.bdi), event->bdi);
	text_copy(facts.disk, sizeof(facts.disk), event->disk);
	known = recent_use(&survey->known_devices, table_key_of(facts.bdi));
	if (!known)
		return -ENOMEM;
	known->facts = facts;
	return 0;
}

/*
 * Returns the file's device, adding it to survey->devices if it is new. Returns NULL if the file is
 * on no known device, as on tmpfs, or if survey->devices is full.
 */
static struct survey_device *device_of(struct survey *survey, const struct file_event *event)
{
	int place = survey_find_device(survey, event->bdi);
	const struct known_device *known;
	char bdi[EVENT_BDI_BYTES];

	if (place >= 0)
		return &survey->devices[place];
	text_copy(bdi, sizeof(bdi), event->bdi);
	known = recent_find(&survey->known_devices, table_key_of(bdi));
	if (!known)
		return NULL;
	if (survey->devices_count == SURVEY_MAX_DEVICES) {
		survey->omitted_devices = true;
		return NULL;
	}
	survey->devices[survey->devices_count] = known->facts;
	return &survey->devices[survey->devices_count++];
}

static int note_file(struct survey *survey, const struct file_event *event)
{
	struct survey_device *device = device_of(survey, event);
	struct surveyed_file *file;

	if (!device)
		return 0;
	file = recent_use(&survey->files, event->file_id);
	if (!file)
		return -ENOMEM;
	file->inode_id = event->inode_id;
	file->device = device;
	file->counters = (struct file_counters){ 0 };
	return 0;
}

/* How far the counter has grown since it was last seen. */
static uint64_t advance(__u64 *seen, uint64_t now)
{
	uint64_t grown = minus(now, *seen);

	*seen += grown;
	return grown;
}

static void note_counters(struct survey *survey, uint64_t file_id, const struct file_counters *now)
{
	struct surveyed_file *file = recent_find(&survey->files, file_id);
	struct survey_device *device;
	uint64_t pages;

	if (!file)
		return;
	recent_renew(&survey->files, file);
	device = file->device;
	pages = advance(&file->counters.fetched_pages, now->fetched_pages);
	survey->fetched_pages += pages;
	device->fetched_pages += pages;
	device->prefetched_pages +=
		advance(&file->counters.prefetched_pages, now->prefetched_pages);
	device->unsent_misses += advance(&file->counters.unsent_misses, now->unsent_misses);
}

/* Returns the distance from page @start to the first sampled page at or after it. */
static uint32_t first_sample(uint64_t start)
{
	return -start % SAMPLE_EVERY_PAGES;
}

static int note_fetch(struct survey *survey, const struct fetch_event *event)
{
	const struct surveyed_file *file = recent_find(&survey->files, event->file_id);
	uint32_t pages = file ? MIN(event->pages, ACCESS_MAX_PAGES) : 0;

	for (uint32_t i = first_sample(event->start); i < pages; i += SAMPLE_EVERY_PAGES) {
		struct sample *sample = recent_use(
			&survey->samples, table_key_pair(file->inode_id, event->start + i));

		if (!sample)
			return -ENOMEM;
		sample->fetched_pages = survey->fetched_pages;
	}
	return 0;
}

static void note_eviction(struct survey *survey, const struct evict_event *event)
{
	uint32_t pages = MIN(event->pages, ACCESS_MAX_PAGES);

	for (uint32_t i = first_sample(event->start); i < pages; i += SAMPLE_EVERY_PAGES) {
		struct sample *sample = recent_find(
			&survey->samples, table_key_pair(event->inode_id, event->start + i));

		if (!sample)
			continue;
		if (evicted_for_room(event->flags)) {
			survey->reclaimed_samples++;
			survey->reclaimed_age_pages +=
				(double)(survey->fetched_pages - sample->fetched_pages);
		}
		recent_delete(&survey->samples, sample);
	}
}

static void note_swap(struct survey *survey, const struct event *event)
{
	const struct swap_devices_event *devices =
		EVENT_OF(EVENT_SWAP_DEVICES, struct swap_devices_event, event);

	if (devices && event->size >= sizeof(*devices) + EVENT_BDI_BYTES)
		text_copy(survey->swap_bdi, sizeof(survey->swap_bdi), devices->bdis[0]);
}

int survey_event(struct survey *survey, const struct event *event)
{
	const struct start_event *start = EVENT_OF(EVENT_START, struct start_event, event);
	const struct tick_event *tick = EVENT_OF(EVENT_TICK, struct tick_event, event);
	const struct device_event *device = EVENT_OF(EVENT_DEVICE, struct device_event, event);
	const struct file_event *file = EVENT_OF(EVENT_FILE, struct file_event, event);
	const struct window_event *window = EVENT_OF(EVENT_WINDOW, struct window_event, event);
	const struct totals_event *totals = EVENT_OF(EVENT_TOTALS, struct totals_event, event);
	const struct fetch_event *fetch = EVENT_OF(EVENT_FETCH, struct fetch_event, event);
	const struct evict_event *eviction = EVENT_OF(EVENT_EVICT, struct evict_event, event);

	if (start || device || event->type == EVENT_REQUEST)
		host_event(&survey->host, event);
	note_swap(survey, event);
	if (start) {
		survey->page_shift = start->page_shift;
		survey->accesses = start->flags & START_ACCESSES;
		survey->memory_bytes = start->memory_bytes;
	}
	if (tick)
		survey->lost_events = tick->lost_events;
	if (window)
		note_counters(survey, window->file_id, &window->counters);
	if (totals)
		note_counters(survey, totals->file_id, &totals->counters);
	if (eviction)
		note_eviction(survey, eviction);
	if (device)
		return note_device(survey, device);
	if (file)
		return note_file(survey, file);
	return fetch ? note_fetch(survey, fetch) : 0;
}
