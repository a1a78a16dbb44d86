/* SPDX-License-Identifier: GPL-2.0-only */
/* What other settings would have done with the accesses in a recording. */
#pragma once

#include "record/recording.h"
#include "simulate/readahead.h"

#define SIMULATION_MAX_ROWS 16
#define SIMULATION_MAX_NOTES 12
/* Times this close count as equal: the cost model is no finer, and small windows queue less. */
#define SIMULATION_TOLERANCE_PERCENT 3
/* A smaller predicted gain is no reason to change a running host. */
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
	uint32_t recorded; /* the setting */
	uint32_t recommended;
	struct simulated_row *rows; /* by setting; none if nothing was read */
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
	struct simulated_table *devices; /* those that were read from, once it has run */
	size_t devices_count;
	struct simulated_table swap;
	const char *notes[SIMULATION_MAX_NOTES]; /* assumptions and gaps; static */
	size_t notes_count;

	/* What the pointers above point into. */
	struct simulated_table tables[SURVEY_MAX_DEVICES];
	struct simulated_row rows[SURVEY_MAX_DEVICES][SIMULATION_MAX_ROWS];
	struct simulated_row swap_rows[SIMULATION_MAX_ROWS];
};

/* Reads the file once for each setting. Returns 0 and a result to free(), or -errno and error. */
int simulation_run(const struct simulation_request *request, struct simulation **simulation,
		   char error[RECORDING_ERROR_BYTES]);

/* NULL if the table has no such row. */
const struct simulated_row *simulation_row(const struct simulated_table *table, uint32_t setting);
