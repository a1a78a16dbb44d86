/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/swap_areas.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "probe/probe.h"
#include "util/text.h"

struct swap_locator {
	struct probe *probe;
	struct resolver *resolver;
	struct swap_areas areas;
	struct swap_devices_event *event;
	size_t bdis_count;
	uint32_t generation;
};

void swap_areas_release(struct swap_areas *areas)
{
	while (areas->count)
		free(areas->paths[--areas->count]);
}

int swap_areas_read(struct swap_areas *areas, const char *file)
{
	FILE *table = fopen(file, "re");
	int err = table ? 0 : -errno;
	char *line = NULL;
	size_t size = 0;

	swap_areas_release(areas);
	if (!table)
		return err;
	for (bool heading = true; !err && getline(&line, &size, table) > 0; heading = false) {
		char *path;

		if (heading || areas->count == SWAP_AREAS_MAX)
			continue;
		path = strndup(line, strcspn(line, " \t\n"));
		if (path) {
			text_unescape_octal(path);
			areas->paths[areas->count++] = path;
		} else {
			err = -ENOMEM;
		}
	}
	free(line);
	fclose(table);
	return err;
}

static const char *area_path(size_t index, void *context)
{
	const struct swap_locator *locator = context;

	return index < locator->areas.count ? locator->areas.paths[index] : NULL;
}

static bool is_zram(const char *bdi)
{
	struct device_event facts = { 0 };

	return !device_read(bdi, &facts) && !strncmp(facts.disk, "zram", strlen("zram"));
}

static void look_up(size_t index, struct resolver_answer *answer, void *context)
{
	answer->result = device_resolve(area_path(index, context), answer->bdis);
}

static void take_answer(size_t index UNUSED, const struct resolver_answer *answer, void *context)
{
	const char(*bdis)[EVENT_BDI_BYTES] = answer->bdis;
	struct swap_locator *locator = context;
	int count = answer->result;

	if (count <= 0 || locator->bdis_count + (size_t)count > SWAP_BDIS_MAX) {
		locator->event->unknown_areas++;
		return;
	}
	locator->event->memory_areas += is_zram(bdis[0]);
	for (int i = 0; i < count; i++)
		text_copy(locator->event->bdis[locator->bdis_count++], EVENT_BDI_BYTES, bdis[i]);
}

static void send_devices(void *context)
{
	struct swap_locator *locator = context;

	probe_emit(locator->probe, locator->event, EVENT_SWAP_DEVICES,
		   sizeof(*locator->event) + locator->bdis_count * EVENT_BDI_BYTES);
}

struct swap_locator *swap_locator_new(struct probe *probe, sd_event *loop)
{
	struct swap_locator *locator = calloc(1, sizeof(*locator));

	if (!locator)
		return NULL;
	locator->probe = probe;
	locator->event =
		calloc(1, sizeof(*locator->event) + (size_t)SWAP_BDIS_MAX * EVENT_BDI_BYTES);
	locator->resolver =
		resolver_new(loop, &(struct resolver_client){ area_path, look_up, take_answer,
							      send_devices, locator });
	if (locator->event && locator->resolver)
		return locator;
	swap_locator_free(locator);
	return NULL;
}

void swap_locator_free(struct swap_locator *locator)
{
	if (!locator)
		return;
	resolver_free(locator->resolver);
	swap_areas_release(&locator->areas);
	free(locator->event);
	free(locator);
}

void swap_locator_update(struct swap_locator *locator, uint32_t generation)
{
	if (generation == locator->generation)
		return;
	locator->generation = generation;
	locator->bdis_count = 0;
	*locator->event = (struct swap_devices_event){ .generation = generation };
	if (swap_areas_read(&locator->areas, SWAP_AREAS_FILE))
		locator->event->unknown_areas++;
	resolver_start(locator->resolver);
}
