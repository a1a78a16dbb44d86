/* SPDX-License-Identifier: GPL-2.0-only */
/* What other settings would have done with the accesses in a recording. */
#pragma once

#include "record/recording.h"
#include "simulate/readahead.h"

#define SIMULATION_MAX_ROWS 16
#define SIMULATION_MAX_NOTES 12
/*
 * The smallest setting whose time is within this percentage of the best is recommended. The cost
 * model is no more precise than that, and smaller windows delay other readers less.
 */
#define SIMULATION_TOLERANCE_PERCENT 3
/* The recorded setting is recommended if its time is within this percentage of the best. */
#define SIMULATION_KEEP_PERCENT 8

struct simulated_row {
	uint32_t setting; /* read_ahead_kb or page-cluster */
	uint64_t ios;
	uint64_t average_io_bytes;
	uint64_t read_bytes;
	uint64_t wasted_bytes; /* evicted without being used */
	uint64_t unconsumed_bytes; /* still cached and unused at the end */
	uint64_t time_ns;
};

struct simulated_table {
	char bdi[EVENT_BDI_BYTES];
	char disk[EVENT_BDI_BYTES];
	struct disk_model cost_model;
	uint64_t recorded_read_bytes;
	uint32_t recorded; /* the setting in force during the recording */
	uint32_t recommended;
	struct simulated_row *rows; /* sorted by setting; empty if nothing was read */
	size_t rows_count;
};

enum memory_source {
	MEMORY_GIVEN,
	MEMORY_FROM_EVICTIONS,
	MEMORY_OF_MACHINE,
};

struct simulation_request {
	const char *path;
	enum algorithm algorithm;
	uint64_t memory_bytes; /* 0 to take it from the recording */
};

struct simulation {
	enum algorithm algorithm;
	uint64_t memory_bytes;
	enum memory_source memory_source;
	bool accesses;
	bool cut;
	uint64_t lost_events;
	struct simulated_table *devices; /* the devices that were read from */
	size_t devices_count;
	struct simulated_table swap;
	const char *notes[SIMULATION_MAX_NOTES]; /* static sentences on assumptions and gaps */
	size_t notes_count;

	/* Storage for the tables and rows that the pointers above refer to. */
	struct simulated_table tables[SURVEY_MAX_DEVICES];
	struct simulated_row rows[SURVEY_MAX_DEVICES][SIMULATION_MAX_ROWS];
	struct simulated_row swap_rows[SIMULATION_MAX_ROWS];
};

/*
 * Replays the recording once for each setting. Returns 0 and sets @simulation, which the caller
 * frees with free(). On failure, returns a negative errno and writes a message to @error.
 */
int simulation_run(const struct simulation_request *request, struct simulation **simulation,
		   char error[RECORDING_ERROR_BYTES]);

/* Returns the row for @setting, or NULL if the table has none. */
const struct simulated_row *simulation_row(const struct simulated_table *table, uint32_t setting);
