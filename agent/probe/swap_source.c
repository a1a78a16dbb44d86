/* SPDX-License-Identifier: GPL-2.0-only */
/* The source of swap_events.h. Its hooks are attached only while there is swap. */
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "probe/probe.h"
#include "probe/source.h"
#include "probe/swap_areas.h"
#include "util/file.h"

#define SWAP_SOURCE "swap"
#define ADDRESS_SOURCE "swap addresses"
/*
 * How often /proc/vmstat is read. The short interval applies while pages are being swapped in,
 * since a trial needs fresh counts.
 */
#define BUSY_REFRESH_NS (90 * NS_PER_MS)
#define IDLE_REFRESH_NS (2 * NS_PER_S)
/* Several times what /proc/vmstat holds. */
#define VMSTAT_BYTES (16 * KIB)

struct swap_source {
	struct swap_state_event state;
	uint64_t measured_ns;
	int areas_fd; /* -1 on a kernel without swap */
	int flush_fd; /* -1 while the hooks are detached */
	bool started;
};

static void introduce(struct probe *probe, const struct event *event)
{
	const struct swap_in_event *window = (const void *)event;

	if (event->type == EVENT_SWAP_IN)
		probe_name_cgroup(probe, window->cgroup_id, window->pid);
}

/* poll() reports each swapon and swapoff once to a process that has /proc/swaps open. */
static bool areas_have_changed(const struct swap_source *source)
{
	struct pollfd change = { .fd = source->areas_fd, .events = POLLPRI };

	return poll(&change, 1, 0) > 0;
}

static void follow_areas(struct probe *probe, struct swap_source *source)
{
	struct swap_areas areas = { 0 };
	bool attached;

	swap_areas_read(&areas, SWAP_AREAS_FILE);
	source->state.areas = (uint32_t)areas.count;
	source->state.generation++;
	attached = !probe_enable(probe, SWAP_SOURCE, areas.count) && areas.count;
	probe_enable(probe, ADDRESS_SOURCE, attached);
	source->flush_fd = attached ? probe_program_fd(probe, "flush_swap_ins") : -1;
	swap_areas_release(&areas);
}

/* Returns whether some thread has swapped in recently. */
static bool flush_windows(struct probe *probe, const struct swap_source *source, bool all)
{
	uint32_t everything = all;

	if (source->flush_fd < 0 ||
	    probe_run(source->flush_fd, &everything, sizeof(everything)) <= 0)
		return false;
	probe_drain(probe);
	return true;
}

static void read_counts(struct swap_state_event *state)
{
	uint64_t pages_in = 0, readahead_pages = 0, readahead_hits = 0;
	char text[VMSTAT_BYTES];

	if (file_read_text(text, sizeof(text), "/proc/vmstat"))
		return;
	file_field_u64(text, "pswpin", &pages_in);
	file_field_u64(text, "swap_ra", &readahead_pages);
	file_field_u64(text, "swap_ra_hit", &readahead_hits);
	state->pages_in = pages_in;
	state->readahead_pages = readahead_pages;
	state->readahead_hits = readahead_hits;
}

static void tick(struct probe *probe, void *context, bool last)
{
	struct swap_source *source = context;
	bool changed = !source->started || areas_have_changed(source), busy;
	uint64_t page_cluster = source->state.page_cluster;

	if (!source->started) {
		source->started = true;
		source->areas_fd = open(SWAP_AREAS_FILE, O_RDONLY | O_CLOEXEC);
		source->flush_fd = -1;
	}
	busy = flush_windows(probe, source, last || changed);
	if (changed)
		follow_areas(probe, source);
	else if (!last &&
		 monotonic_ns() - source->measured_ns < (busy ? BUSY_REFRESH_NS : IDLE_REFRESH_NS))
		return;
	source->measured_ns = monotonic_ns();
	file_read_u64(&page_cluster, "/proc/sys/vm/page-cluster");
	if (changed || source->state.areas)
		read_counts(&source->state);
	else if (page_cluster == source->state.page_cluster)
		return;
	source->state.page_cluster = (uint32_t)page_cluster;
	probe_emit(probe, &source->state, EVENT_SWAP_STATE, sizeof(source->state));
}

static void stop(void *context)
{
	const struct swap_source *source = context;

	if (source->started && source->areas_fd >= 0)
		close(source->areas_fd);
}

static const struct probe_source swap = {
	.name = SWAP_SOURCE,
	.purpose = "follow swap-ins",
	.on_request = true,
	.introduce = introduce,
	.tick = tick,
	.stop = stop,
	.state_size = sizeof(struct swap_source),
};
REGISTER(sources, swap);

static const struct hook page_and_bio_hooks[] = {
	{ "swap_page_read", "block_device*,int,page*" },
	{ "flush_swap_ins", NULL },
	{ "swap_request", "bio*" },
	{ 0 },
};

/* Newer kernels have no bdev_read_page(), so their set, bio_alone, omits the first hook. */
static const struct hook_set page_and_bio = {
	SWAP_SOURCE, "the block_bio_queue tracepoint and fentry on bdev_read_page", 0,
	page_and_bio_hooks
};
REGISTER(hook_sets, page_and_bio);

static const struct hook_set bio_alone = { SWAP_SOURCE, "the block_bio_queue tracepoint", 1,
					   page_and_bio_hooks + 1 };
REGISTER(hook_sets, bio_alone);

/* These hooks run at every page fault on the machine, so only `record --accesses` loads them. */
static bool wants_addresses(const struct probe_setup *setup)
{
	return setup->accesses;
}

static const struct probe_source addresses = {
	.name = ADDRESS_SOURCE,
	.purpose = "record the address of each swap-in",
	.on_request = true,
	.wanted = wants_addresses,
};
REGISTER(sources, addresses);

static const struct hook address_hooks[] = {
	{ "user_fault", "int,pt_regs*,int" },
	{ "kernel_fault", "int,pt_regs*,int" },
	{ 0 },
};

static const struct hook_set fault_tracepoints = { ADDRESS_SOURCE, "the page fault tracepoints", 0,
						   address_hooks };
REGISTER(hook_sets, fault_tracepoints);
