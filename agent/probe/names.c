/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/names.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "io_events.h"
#include "probe/cgroup.h"
#include "probe/device.h"
#include "util/log.h"
#include "util/text.h"

/*
 * A device is reread from sysfs at most this often. Any new file could be on a new device that
 * reuses an old name, and checking for every file would cost too much.
 */
#define DEVICE_FRESH_NS (100 * NS_PER_MS)

struct named_device {
	struct table_node node;
	struct device_event facts;
	uint64_t read_ns;
};

/* A disk's counts as they were last read. Several devices can lie on one disk. */
struct counted_disk {
	struct table_node node;
	struct disk_counts counts;
	uint64_t read_ns;
	bool active; /* its latest interval had requests */
};

void names_init(struct names *names, struct probe *probe, int scope_map_fd)
{
	*names = (struct names){ .probe = probe,
				 .cgroup_root_fd = cgroup_open_root(),
				 .scope_map_fd = scope_map_fd };
}

void names_release(struct names *names)
{
	table_clear(&names->devices);
	table_clear(&names->disks);
	table_clear(&names->cgroups);
	if (names->probe && names->cgroup_root_fd >= 0)
		close(names->cgroup_root_fd);
}

/*
 * Removes a device that is gone from the scope. --device selected that one device, and not a later
 * one that reuses its number.
 */
static void leave_scope(struct names *names, const char *bdi)
{
	struct bdi_key key = { 0 };

	text_copy(key.name, sizeof(key.name), bdi);
	if (!bpf_map_delete_elem(names->scope_map_fd, &key))
		log_warn("device %s is gone, and no longer watched", bdi);
}

/*
 * Sends a load_event for the disk @bdi. Sends none if the disk's counts were read a moment ago, or
 * if it was idle in both this interval and the previous one.
 */
static void send_load(struct names *names, const char *bdi)
{
	struct counted_disk *disk = table_find(&names->disks, table_key_of(bdi));
	struct load_event event = { 0 };
	uint64_t now_ns = monotonic_ns();
	struct disk_counts counts;

	if ((disk && now_ns - disk->read_ns < DEVICE_FRESH_NS) || device_count(bdi, &counts))
		return;
	if (disk) {
		event.elapsed_ns = now_ns - disk->read_ns;
		event.requests = minus(counts.requests, disk->counts.requests);
		event.bytes = minus(counts.bytes, disk->counts.bytes);
		text_copy(event.bdi, sizeof(event.bdi), bdi);
	} else {
		if (table_count(&names->disks) >= EVENT_DEVICES_MAX)
			table_clear(&names->disks);
		disk = table_add(&names->disks, table_key_of(bdi), sizeof(*disk));
		if (!disk)
			return;
	}
	if (event.requests || disk->active)
		probe_emit(names->probe, &event, EVENT_LOAD, sizeof(event));
	disk->counts = counts;
	disk->read_ns = now_ns;
	disk->active = event.requests;
}

static void refresh(struct names *names, struct named_device *device)
{
	struct device_event facts = { 0 }, *known = &device->facts;
	bool scoped = names->scope_map_fd >= 0;
	int err;

	if (known->flags & DEVICE_GONE)
		return;
	device->read_ns = monotonic_ns();
	err = device_read(known->bdi, &facts);
	/* Other errors, such as EMFILE or ENOMEM, say nothing about the device. */
	if (err && err != -ENODEV)
		return;
	if (err || (scoped && known->identity && facts.identity != known->identity)) {
		facts = *known;
		facts.flags |= DEVICE_GONE;
	}
	if (!(facts.flags & DEVICE_GONE))
		send_load(names, facts.lower_bdi[0] ? facts.lower_bdi : facts.bdi);
	facts.head = known->head;
	if (facts.head.type && !memcmp(&facts, known, sizeof(facts)))
		return;
	*known = facts;
	probe_emit(names->probe, known, EVENT_DEVICE, sizeof(*known));
	if ((facts.flags & DEVICE_GONE) && scoped)
		leave_scope(names, facts.bdi);
	else if (facts.flags & DEVICE_GONE)
		table_delete(&names->devices, device);
}

void names_device(struct names *names, const char *bdi)
{
	uint64_t key = table_key_of(bdi);
	struct named_device *device = table_find(&names->devices, key);

	if (!device && table_count(&names->devices) < EVENT_DEVICES_MAX) {
		device = table_add(&names->devices, key, sizeof(*device));
		if (device)
			text_copy(device->facts.bdi, sizeof(device->facts.bdi), bdi);
	}
	if (device && monotonic_ns() - device->read_ns > DEVICE_FRESH_NS)
		refresh(names, device);
}

void names_refresh(struct names *names, uint64_t max_age_ns)
{
	uint64_t now_ns = monotonic_ns();
	struct named_device *device;

	table_for_each(&names->devices, device)
		if (now_ns - device->read_ns >= max_age_ns)
			refresh(names, device);
}

void names_for_each_device(struct names *names,
			   void (*visit)(const struct device_event *device, void *context),
			   void *context)
{
	struct named_device *device;

	table_for_each(&names->devices, device)
		visit(&device->facts, context);
}

void names_cgroup(struct names *names, uint64_t cgroup_id, uint32_t pid)
{
	union {
		struct cgroup_event event;
		char space[sizeof(struct cgroup_event) + PATH_MAX];
	} record;
	char *path = record.space + sizeof(record.event);

	if (table_find(&names->cgroups, cgroup_id))
		return;
	if (table_count(&names->cgroups) >= EVENT_CGROUPS_NAMED)
		table_clear(&names->cgroups);
	table_add(&names->cgroups, cgroup_id, sizeof(struct table_node));
	record.event.cgroup_id = cgroup_id;
	if (cgroup_path_of(names->cgroup_root_fd, cgroup_id, path) &&
	    cgroup_of_process(pid, NULL, path))
		text_copy(path, PATH_MAX, names->cgroup_root_fd < 0 ? "/" : "(removed)");
	probe_emit(names->probe, &record, EVENT_CGROUP, sizeof(record.event) + strlen(path) + 1);
}
