/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/swap_check.h"

#include <inttypes.h>
#include <string.h>

#include "probe/device.h"
#include "swap_events.h"
#include "util/log.h"

/*
 * The agent infers whether a page was readahead, which is accurate to within 5%. It also hears of a
 * window only once that is complete, so the counts may differ by one window of the largest size.
 * These limits allow for both.
 */
static const struct shortfall_limits limits = { .tolerance_percent = 10,
						.least = SWAP_IN_PAGES_MAX };

static bool scope_has_device(const struct scope *scope, const char *bdi)
{
	for (size_t i = 0; i < scope->bdis_count; i++)
		if (!strcmp(scope->bdis[i].name, bdi))
			return true;
	return !scope->bdis_count;
}

/* The hooks see only block devices, so a swap file on NFS, for example, is not observed. */
static bool is_observed(const struct scope *scope, const char *bdi)
{
	struct device_event facts = { 0 };

	if (!scope_has_device(scope, bdi) || device_read(bdi, &facts))
		return false;
	/* A swap file on btrfs is read straight from the disk beneath it. */
	return (facts.flags & DEVICE_BLOCK) ||
	       (facts.lower_bdi[0] && scope_has_device(scope, facts.lower_bdi));
}

/*
 * The kernel's counts are machine-wide, so they can be compared with the agent's only if the agent
 * sees every swap-in.
 */
static bool sees_all_swap(const struct scope *scope, const struct swap_devices_event *devices)
{
	size_t count = (devices->head.size - sizeof(*devices)) / EVENT_BDI_BYTES;

	if (scope->pids_count || scope->cgroups_count || devices->unknown_areas || !count)
		return false;
	for (size_t i = 0; i < count; i++)
		if (!is_observed(scope, devices->bdis[i]))
			return false;
	return true;
}

static void warn(const struct swap_check *check, const char *what, uint64_t kernel_pages,
		 uint64_t seen_pages)
{
	log_warn(
		"its counts differ from the kernel's: /proc/vmstat has %" PRIu64
		" pages %s, and pagepilot saw %" PRIu64
		"; its swap figures and decisions may be wrong; unless events were lost, please report this with the kernel's version, %s",
		kernel_pages, what, seen_pages, check->host->start.kernel);
}

static void compare(struct swap_check *check, const struct kernel_swap_totals *now)
{
	const struct kernel_swap_totals *last = &check->kernel;
	uint64_t pages_in = now->pages_in - last->pages_in, now_ns = check->host->now_ns;
	/* A lower bound, since any of the pages that needed no I/O may have been readahead. */
	uint64_t readahead_pages = minus(now->readahead_pages - last->readahead_pages,
					 now->pages_without_io - last->pages_without_io);
	struct shortfall found;

	if (shortfall_add(&check->missed_pages, &limits, now_ns, pages_in, check->pages_in, &found))
		warn(check, "swapped in", found.expected, found.counted);
	if (shortfall_add(&check->extra_pages, &limits, now_ns, check->pages_in, pages_in, &found))
		warn(check, "swapped in", found.counted, found.expected);
	if (shortfall_add(&check->missed_readahead, &limits, now_ns, readahead_pages,
			  check->readahead_pages, &found))
		warn(check, "of swap readahead", found.expected, found.counted);
}

static void tick(struct swap_check *check)
{
	struct kernel_swap_totals now;

	if (!check->comparable || check->host->now_ns < check->next_ns ||
	    kernel_totals_read_swap(&now))
		return;
	if (check->has_baseline)
		compare(check, &now);
	check->has_baseline = true;
	check->next_ns = check->host->now_ns + SHORTFALL_INTERVAL_NS;
	check->kernel = now;
	check->pages_in = check->readahead_pages = 0;
}

/* After swapon or swapoff, nothing is compared until the areas' devices are known again. */
static void suspend(struct swap_check *check, uint32_t generation)
{
	check->generation = generation;
	check->comparable = check->has_baseline = false;
	check->next_ns = 0;
	shortfall_restart(&check->missed_pages);
	shortfall_restart(&check->extra_pages);
	shortfall_restart(&check->missed_readahead);
}

void swap_check_event(struct swap_check *check, const struct event *event)
{
	const struct swap_devices_event *devices = (const void *)event;
	const struct swap_state_event *state = (const void *)event;
	const struct swap_in_event *window = (const void *)event;

	if (event->type == EVENT_SWAP_IN) {
		check->pages_in += window->pages;
		check->readahead_pages += window->readahead_pages;
	} else if (event->type == EVENT_SWAP_STATE && state->generation != check->generation) {
		suspend(check, state->generation);
	} else if (event->type == EVENT_SWAP_DEVICES && devices->generation == check->generation) {
		check->comparable = sees_all_swap(check->scope, devices);
	} else if (event->type == EVENT_TICK) {
		tick(check);
	}
}
