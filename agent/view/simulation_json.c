/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>

#include "view/json_fields.h"
#include "view/simulation.h"

#define SIMULATION_JSON_VERSION 1

static const char *memory_word(unsigned int source)
{
	static const char *const words[] = { [MEMORY_GIVEN] = "option",
					     [MEMORY_FROM_EVICTIONS] = "evictions",
					     [MEMORY_OF_MACHINE] = "machine" };

	return source < ARRAY_SIZE(words) ? words[source] : NULL;
}

/* The tables for devices and for swap use the same structures, but name the setting differently. */
#define SETTING(key, member)                                                         \
	{                                                                            \
		.name = (key), .kind = FIELD_U32, .offset = offsetof(RECORD, member) \
	}

/* clang-format off */
#define RECORD struct disk_model
static const struct json_field model_fields[] = {
	FIELD(latency_us),
	FIELD(seek_us),
	FIELD(bytes_per_s),
	FIELD(max_in_flight),
	FIELD(iops),
	FIELD(latency_measured),
	FIELD(iops_measured),
	FIELD(seek_measured),
	FIELD(bandwidth_measured),
	{ 0 },
};
#undef RECORD

#define RECORD struct simulated_row
static const struct json_field outcome_fields[] = {
	FIELD(ios),
	FIELD(average_io_bytes),
	FIELD(read_bytes),
	FIELD(wasted_bytes),
	FIELD(unconsumed_bytes),
	FIELD(time_ns),
	{ 0 },
};

static const struct json_field device_row_fields[] = {
	SETTING("read_ahead_kb", setting),
	{ .name = "outcome", .kind = FIELD_INLINE, .fields = outcome_fields },
	{ 0 },
};

static const struct json_field swap_row_fields[] = {
	SETTING("page_cluster", setting),
	{ .name = "outcome", .kind = FIELD_INLINE, .fields = outcome_fields },
	{ 0 },
};
#undef RECORD

#define RECORD struct simulated_table
static const struct json_field device_fields[] = {
	FIELD(bdi),
	FIELD(disk),
	SETTING("recorded_read_ahead_kb", recorded),
	SETTING("recommended_read_ahead_kb", recommended),
	FIELD(recorded_read_bytes),
	FIELD_AS(cost_model, FIELD_OBJECT, .fields = model_fields),
	FIELD_LIST_OF(rows, device_row_fields),
	{ 0 },
};

static const struct json_field swap_fields[] = {
	SETTING("recorded_page_cluster", recorded),
	SETTING("recommended_page_cluster", recommended),
	FIELD(recorded_read_bytes),
	FIELD_AS(cost_model, FIELD_OBJECT, .fields = model_fields),
	FIELD_LIST_OF(rows, swap_row_fields),
	{ 0 },
};
#undef RECORD

#define RECORD struct simulation
static const struct json_field simulation_fields[] = {
	FIELD_AS(algorithm, FIELD_WORD, .word = algorithm_name),
	FIELD(memory_bytes),
	FIELD_AS(memory_source, FIELD_WORD, .word = memory_word),
	FIELD(accesses),
	FIELD(cut),
	FIELD(lost_events),
	FIELD_LIST_OF(devices, device_fields),
	FIELD_AS(swap, FIELD_OBJECT, .fields = swap_fields),
	{ 0 },
};
#undef RECORD
/* clang-format on */

static struct json_object *notes_of(const struct simulation *simulation)
{
	struct json_object *notes = json_object_new_array();

	for (size_t i = 0; i < simulation->notes_count; i++) {
		if (json_push(notes, json_name(simulation->notes[i]))) {
			json_object_put(notes);
			return NULL;
		}
	}
	return notes;
}

int simulation_print_json(FILE *out, const struct simulation *simulation)
{
	struct json_object *document = json_object_new_object();
	bool failed = json_put(document, "version", json_object_new_int(SIMULATION_JSON_VERSION)) ||
		      json_put_fields(document, simulation_fields, simulation) ||
		      json_put(document, "notes", notes_of(simulation));
	const char *text = failed ? NULL : json_text(document, true);

	if (text)
		fprintf(out, "%s\n", text);
	json_object_put(document);
	return text ? 0 : -ENOMEM;
}
