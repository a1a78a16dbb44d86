/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/read_check.h"

#include "probe/device.h"
#include "probe/kernel_totals.h"
#include "track/shortfall.h"
#include "util/log.h"
#include "util/text.h"

/*
 * A file system reads a little ahead for its own use, such as fs-verity's hashes at under 1% of the
 * data, hence the tolerance. The check warns only if the agent's count is the smaller one, since
 * holes and compression rightly make it larger than the disk's.
 */
static const struct shortfall_limits limits = { .tolerance_percent = 1, .least = 16 * MIB };

/* One disk's counts at the time of the last comparison. */
struct checked_disk {
	struct table_node node;
	uint64_t requested_bytes;
	uint64_t read_bytes;
	uint64_t fetched_bytes;
	struct shortfall shortfall;
};

void read_check_start(struct read_check *check, struct probe *probe, struct reads *reads)
{
	if (!kernel_totals_count_readahead(probe))
		*check = (struct read_check){ .probe = probe, .reads = reads };
}

void read_check_release(struct read_check *check)
{
	table_clear(&check->disks);
}

/* The figure that a report would show for the device now. */
static uint64_t fetched_bytes_of(struct read_check *check, const char *bdi)
{
	const struct host_device *device = host_device(check->reads->host, bdi);
	struct read_file *file;

	if (!check->published)
		table_for_each(&check->reads->files, file)
			reads_publish(check->reads, file);
	check->published = true;
	return device ? device->reads.totals.fetched_bytes : 0;
}

static uint64_t take_increase(uint64_t *last, uint64_t now)
{
	uint64_t rise = minus(now, *last);

	*last = now;
	return rise;
}

static void warn(const struct host *host, const char *bdi, const struct shortfall *found)
{
	const struct host_device *device = host_device(host, bdi);

	log_warn(
		"its counts differ from the kernel's: %s read %s ahead for files, and pagepilot saw %s; its figures and decisions there may be wrong; unless events were lost or a table was full, please report this with the kernel's version, %s",
		device ? host_device_name(device) : bdi, text_bytes(found->expected),
		text_bytes(found->counted), host->start.kernel);
}

static void compare(const char *bdi, uint64_t requested_bytes, void *context)
{
	struct read_check *check = context;
	const struct host *host = check->reads->host;
	uint64_t key = table_key_of(bdi), requested, read, fetched;
	struct checked_disk *disk =
		table_find(&check->disks, key) ?: table_add(&check->disks, key, sizeof(*disk));
	struct shortfall found;

	if (!disk || (requested_bytes == disk->requested_bytes &&
		      !shortfall_is_pending(&disk->shortfall, &limits)))
		return;
	/*
	 * The disk's statistics also include O_DIRECT, metadata and swap, while the requested bytes
	 * include submissions that failed. So the smaller of the two increases is compared.
	 */
	requested = take_increase(&disk->requested_bytes, requested_bytes);
	read = take_increase(&disk->read_bytes, device_read_bytes(bdi));
	fetched = take_increase(&disk->fetched_bytes, fetched_bytes_of(check, bdi));
	if (shortfall_add(&disk->shortfall, &limits, host->now_ns, MIN(requested, read), fetched,
			  &found))
		warn(host, bdi, &found);
}

void read_check_tick(struct read_check *check)
{
	if (!check->probe || check->reads->host->now_ns < check->next_ns)
		return;
	check->next_ns = check->reads->host->now_ns + SHORTFALL_INTERVAL_NS;
	check->published = false;
	kernel_totals_for_each_disk(check->probe, compare, check);
}
