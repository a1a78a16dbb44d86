/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/swap.h"

#include <errno.h>

#include "model/swap_window.h"
#include "simulate/access.h"
#include "swap_events.h"

#define MAX_THREADS 4096

struct swap_reader {
	struct swap_window detector;
	uint32_t ahead_pages; /* pages read ahead that the run has not reached yet */
	uint64_t last_window;
};

/* Events carry no thread id. A thread is found by the slot of its previous swap-in. */
struct swap_thread {
	struct recent_node node;
	uint64_t position; /* a synthetic offset: +1 for an adjacent fault, +2 for any other */
	uint64_t virtual_page;
	uint32_t readahead_pages; /* the readahead in its last recorded window */
	struct swap_reader readers[SWAP_PAGE_CLUSTERS];
};

void swap_simulation_init(struct swap_simulation *swap, const struct disk_speed *speed,
			  uint32_t page_shift)
{
	*swap = (struct swap_simulation){ .page_shift = page_shift };
	recent_init(&swap->threads, MAX_THREADS, sizeof(struct swap_thread));
	for (size_t i = 0; i < SWAP_PAGE_CLUSTERS; i++)
		disk_init(&swap->disks[i], speed);
}

void swap_simulation_finish(struct swap_simulation *swap)
{
	recent_clear(&swap->threads);
}

static void read_window(struct disk *disk, struct swap_reader *reader, uint64_t pages,
			uint32_t page_shift)
{
	disk->account.read_pages += pages;
	/* Each window starts at 0 and ends elsewhere, so that the disk charges a seek for each. */
	disk_read(disk,
		  &(struct disk_window){ .end = pages, .ios = 1, .bytes = pages << page_shift },
		  &reader->last_window);
}

static void touch(struct swap_simulation *swap, struct swap_reader *reader, uint32_t page_cluster,
		  uint64_t position, bool in_run)
{
	struct disk *disk = &swap->disks[page_cluster];
	uint32_t pages;

	disk->account.used_pages++;
	if (in_run && reader->ahead_pages) {
		reader->ahead_pages--;
		swap_window_hit(&reader->detector);
		return;
	}
	pages = swap_window_miss(&reader->detector, position, swap_window_max_pages(page_cluster));
	read_window(disk, reader, pages, swap->page_shift);
	disk->account.wasted_pages += reader->ahead_pages;
	/*
	 * Outside a run the kernel centres the window, so only half of it lies ahead of the fault.
	 */
	reader->ahead_pages = in_run ? pages - 1 : pages / 2;
	disk->account.wasted_pages += pages - 1 - reader->ahead_pages;
}

static void touch_next(struct swap_simulation *swap, struct swap_thread *thread, bool in_run)
{
	thread->position += in_run ? 1 : 2;
	for (uint32_t i = 0; i < SWAP_PAGE_CLUSTERS; i++)
		touch(swap, &thread->readers[i], i, thread->position, in_run);
}

static uint64_t distance(uint64_t a, uint64_t b)
{
	return a > b ? a - b : b - a;
}

/* Whether the fault is adjacent, in either direction, to the pages that the thread just used. */
static bool continues_run(const struct swap_thread *thread, const struct swap_in_event *event,
			  uint32_t hits)
{
	if (thread->virtual_page && event->virtual_page)
		return distance(event->virtual_page, thread->virtual_page) <= hits + 1;
	/* A run's slots need not be adjacent, so using a whole window also counts as a run. */
	return distance(event->slot, event->previous_slot) <= hits + 1 ||
	       (hits > 1 && hits == thread->readahead_pages);
}

static struct swap_thread *thread_of(struct swap_simulation *swap,
				     const struct swap_in_event *event)
{
	struct swap_thread *before = recent_find(
		&swap->threads, table_key_pair(event->process_id, event->previous_slot));
	struct swap_thread state = { 0 }, *thread;

	for (size_t i = 0; i < SWAP_PAGE_CLUSTERS; i++)
		state.readers[i].detector = SWAP_WINDOW_INIT;
	if (before) {
		state = *before;
		recent_delete(&swap->threads, before);
	}
	thread = recent_use(&swap->threads, table_key_pair(event->process_id, event->slot));
	if (thread) {
		state.node = thread->node;
		*thread = state;
	}
	return thread;
}

static int swap_in(struct swap_simulation *swap, const struct swap_in_event *event)
{
	struct swap_thread *thread = thread_of(swap, event);
	uint32_t demand_pages = minus(event->pages, event->readahead_pages), hits;

	if (!thread)
		return -ENOMEM;
	swap->recorded_pages += event->pages;
	hits = MIN(event->faults_between, thread->readahead_pages);
	for (uint32_t i = 0; i < hits; i++)
		touch_next(swap, thread, true);
	if (demand_pages == 1)
		touch_next(swap, thread, continues_run(thread, event, hits));
	/* MADV_WILLNEED and swapoff demand several pages, and read the same at any page-cluster. */
	for (size_t i = 0; i < SWAP_PAGE_CLUSTERS && demand_pages > 1; i++) {
		read_window(&swap->disks[i], &thread->readers[i], demand_pages, swap->page_shift);
		swap->disks[i].account.used_pages += demand_pages;
	}
	thread->virtual_page = event->virtual_page;
	thread->readahead_pages = MIN(event->readahead_pages, SWAP_IN_PAGES_MAX);
	return 0;
}

int swap_simulation_event(struct swap_simulation *swap, const struct event *event)
{
	const struct swap_in_event *in = EVENT_OF(EVENT_SWAP_IN, struct swap_in_event, event);
	const struct swap_state_event *state =
		EVENT_OF(EVENT_SWAP_STATE, struct swap_state_event, event);
	const struct swap_devices_event *devices =
		EVENT_OF(EVENT_SWAP_DEVICES, struct swap_devices_event, event);

	if (state && !swap->recorded_pages)
		swap->recorded_page_cluster = state->page_cluster;
	if (devices && devices->memory_areas)
		swap->in_memory = true;
	return in ? swap_in(swap, in) : 0;
}
