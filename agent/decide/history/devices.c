/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Remembers across restarts each device's model, and the read_ahead_kb that suits the mappings that
 * are read at random on it.
 */
#include <stdlib.h>
#include <string.h>

#include "decide/history/run.h"
#include "util/text.h"

/*
 * A model changes all the time. So it is saved only at this interval, and only if one of its values
 * has changed by more than 1/MOVED_SHARE.
 */
#define SAVE_MODEL_NS (600 * NS_PER_S)
#define MOVED_SHARE 4
/*
 * The read_ahead_kb for random mappings is dropped once no such mapping has been seen for this
 * long.
 */
#define MAPPINGS_KEPT_S (UINT64_C(30) * 86400)
#define MAPPINGS_REFRESH_S 86400

static struct host_device *present(const struct history *history,
				   const struct history_device *device)
{
	struct host_device *host = host_device(history->decide->host, device->bdi);

	return device->id && host && !host->gone_at ? host : NULL;
}

struct host_device *devices_find(const struct history *history, uint64_t id)
{
	const struct history_device *device;

	table_for_each(&history->devices, device)
		if (device->id == id && present(history, device))
			return present(history, device);
	return NULL;
}

bool history_knows_device(const struct history *history, const char *label)
{
	uint64_t id = entry_device_id(label);
	const struct catalog_item *item;

	if (catalog_find(&history->catalog, id))
		return true;
	table_for_each(&history->catalog.items, item)
		for (size_t i = 0; i < item->entry->list.count; i++)
			if (item->entry->list.files[i].device == id)
				return true;
	return false;
}

static bool mappings_have_expired(const struct history *history, const struct device_facts *facts)
{
	return history_now_s(history) >= facts->mapped_s + MAPPINGS_KEPT_S;
}

/*
 * Restores the remembered values, except where this agent has already measured its own. Measuring
 * continues afterwards, and corrects the restored values.
 */
static void restore(struct history *history, struct host_device *host,
		    const struct device_facts *facts)
{
	struct host_disk *disk = host_get_disk(history->decide->host, host->facts.bdi);
	struct device_model *model = disk ? &disk->learner.model : NULL;

	if (!mappings_have_expired(history, facts) && !host->mappings.seen_ns)
		host->mappings.window_bytes = facts->mapped_window_bytes;
	if (!model || model->latency_ns)
		return;
	model->latency_ns = facts->latency_ns;
	model->iops = facts->iops;
	model->seek_ns = facts->seek_ns;
	model->bandwidth_bytes_per_s = facts->bandwidth_bytes_per_s;
}

static void follow_policy(struct history *history, struct history_device *device,
			  struct host_device *host)
{
	const struct decide_context *decide = history->decide;
	const struct catalog_item *item;
	struct policy_values policy;

	if (device->muted)
		host->mappings =
			(struct mapping_needs){ .anticipated = host->mappings.anticipated };
	if (device->policy_generation == decide->policy_generation)
		return;
	device->policy_generation = decide->policy_generation;
	policy_lookup(decide->policy, &(struct policy_subject){ .bdi = device->bdi }, &policy);
	item = catalog_find(&history->catalog, device->id);
	if (policy.prefetch_history && !host->mappings.anticipated && item)
		restore(history, host, &item->entry->device);
	host->mappings.anticipated = policy.prefetch_history;
}

void devices_event(struct history *history, const struct device_event *event)
{
	uint64_t key = table_key_of(event->bdi);
	struct history_device *device = table_find(&history->devices, key);
	struct host_device *host = host_device(history->decide->host, event->bdi);
	bool gone = !host || (event->flags & DEVICE_GONE);

	if (device && (gone || device->identity != event->identity)) {
		table_delete(&history->devices, device);
		device = NULL;
	}
	if (device || gone)
		return;
	host->mappings = (struct mapping_needs){ 0 };
	device = table_add(&history->devices, key, sizeof(*device));
	if (!device)
		return;
	text_copy(device->bdi, sizeof(device->bdi), event->bdi);
	device->identity = event->identity;
	device->saved_ns = history_now_ns(history);
	if (history->actor->label_device(device->bdi, device->label))
		return;
	device->id = entry_device_id(device->label);
	follow_policy(history, device, host);
}

static bool has_moved(uint64_t old, uint64_t new)
{
	return MAX(old, new) - MIN(old, new) > old / MOVED_SHARE;
}

static bool model_has_moved(const struct device_facts *old, const struct device_facts *new)
{
	return has_moved(old->latency_ns, new->latency_ns) || has_moved(old->iops, new->iops) ||
	       has_moved(old->seek_ns, new->seek_ns) ||
	       has_moved(old->bandwidth_bytes_per_s, new->bandwidth_bytes_per_s);
}

static struct device_facts facts_of(const struct history *history, const struct host_device *host,
				    const struct device_facts *old)
{
	const struct device_model *model = &host_learner(history->decide->host, host)->model;
	const struct mapping_needs *mappings = &host->mappings;
	uint64_t unseen_s = (history_now_ns(history) - mappings->seen_ns) / NS_PER_S;

	return (struct device_facts){
		.latency_ns = model->latency_ns,
		.iops = model->iops,
		.seek_ns = model->seek_ns,
		.bandwidth_bytes_per_s = model->bandwidth_bytes_per_s,
		.mapped_window_bytes = mappings->window_bytes,
		.mapped_s = mappings->seen_ns ? history_now_s(history) - unseen_s : old->mapped_s,
	};
}

static void save(struct history *history, struct history_device *device,
		 const struct host_device *host, bool last)
{
	const struct catalog_item *item = catalog_find(&history->catalog, device->id);
	const struct device_facts old = item ? item->entry->device : (struct device_facts){ 0 };
	const struct device_facts facts = facts_of(history, host, &old);
	bool due = last || history_now_ns(history) - device->saved_ns >= SAVE_MODEL_NS;
	struct history_entry *entry;

	if (facts.mapped_window_bytes == old.mapped_window_bytes &&
	    facts.mapped_s < old.mapped_s + MAPPINGS_REFRESH_S &&
	    !(due && model_has_moved(&old, &facts)))
		return;
	device->saved_ns = history_now_ns(history);
	entry = calloc(1, sizeof(*entry));
	if (!entry)
		return;
	*entry = (struct history_entry){ .id = device->id,
					 .kind = ENTRY_DEVICE,
					 .name = strdup(device->label),
					 .useful_s = history_now_s(history),
					 .device = facts };
	if (entry->name)
		catalog_put(&history->catalog, entry, true);
	else
		entry_free(entry);
}

static void expire_mappings(const struct history *history, const struct history_device *device,
			    struct host_device *host)
{
	const struct catalog_item *item = catalog_find(&history->catalog, device->id);
	const struct device_facts facts =
		item ? facts_of(history, host, &item->entry->device) : (struct device_facts){ 0 };

	if (facts.mapped_s && mappings_have_expired(history, &facts))
		host->mappings.window_bytes = 0;
}

void devices_review(struct history *history, bool last)
{
	struct history_device *device;

	table_for_each(&history->devices, device) {
		struct host_device *host = present(history, device);

		if (!host)
			continue;
		follow_policy(history, device, host);
		if (!host->mappings.anticipated || device->muted)
			continue;
		expire_mappings(history, device, host);
		save(history, device, host, last);
	}
}
