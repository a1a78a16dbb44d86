/* SPDX-License-Identifier: GPL-2.0-only */
#include "rig_disk.h"

#include "io_events.h"

#define REQUEST_PAGES_MAX 320
#define SAMPLES_PER_TICK 64

static double between_minus_one_and_one(struct rig_disk *disk)
{
	return 2 * erand48(disk->seeded.state) - 1;
}

static void submit_one(struct rig_disk *disk, uint64_t now_ns, uint64_t page, uint64_t pages)
{
	uint64_t service_ns = pages * disk->page_ns + (page == disk->next_page ? 0 : disk->seek_ns);
	double factor;

	assert_true(disk->submitted - disk->completed < RIG_DISK_QUEUE);
	if (now_ns >= disk->drift_until_ns) {
		disk->drift = between_minus_one_and_one(disk) / 2;
		disk->drift_until_ns = now_ns + seeded_between(&disk->seeded, 0, 20 * NS_PER_MS);
	}
	factor = 1 + disk->noise * (disk->drift + between_minus_one_and_one(disk));
	disk->busy_until_ns =
		MAX(disk->busy_until_ns, now_ns) + (uint64_t)((double)service_ns * factor);
	disk->next_page = page + pages;
	disk->queue[disk->submitted++ % RIG_DISK_QUEUE] =
		(struct rig_request){ now_ns, disk->busy_until_ns + disk->latency_ns, page, pages };
}

uint64_t rig_disk_submit(struct rig_disk *disk, uint64_t now_ns, uint64_t page, uint64_t pages)
{
	for (uint64_t done = 0; done < pages; done += REQUEST_PAGES_MAX)
		submit_one(disk, now_ns, page + done, MIN(pages - done, REQUEST_PAGES_MAX));
	return disk->busy_until_ns + disk->latency_ns;
}

uint64_t rig_disk_arrival_ns(const struct rig_disk *disk, uint64_t page)
{
	for (uint64_t i = disk->completed; i < disk->submitted; i++) {
		const struct rig_request *request = &disk->queue[i % RIG_DISK_QUEUE];

		if (page - request->page < request->pages)
			return request->end_ns;
	}
	return 0;
}

uint64_t rig_disk_next_ns(const struct rig_disk *disk)
{
	return disk->completed < disk->submitted ?
		       disk->queue[disk->completed % RIG_DISK_QUEUE].end_ns :
		       UINT64_MAX;
}

void rig_disk_complete(struct rig_disk *disk, struct scene *scene)
{
	const struct rig_request *request = &disk->queue[disk->completed++ % RIG_DISK_QUEUE];
	struct request_event event = { .start_ns = request->start_ns,
				       .sector = request->page << (SCENE_PAGE_SHIFT - 9),
				       .major = 7,
				       .bytes = (uint32_t)(request->pages << SCENE_PAGE_SHIFT),
				       .flags = disk->in_a_row ? 0 : REQUEST_FIRST };

	disk->in_a_row = disk->samples++ < SAMPLES_PER_TICK;
	if (disk->in_a_row)
		scene_send(scene, &event, EVENT_REQUEST, sizeof(event));
}
