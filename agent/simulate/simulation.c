/* SPDX-License-Identifier: GPL-2.0-only */
#include "simulate/simulation.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "simulate/swap.h"
#include "simulate/workload.h"

/* The values simulated are the powers of two from the default readahead_min to readahead_max. */
#define FIRST_READ_AHEAD_KB 16
#define LAST_READ_AHEAD_KB 16384
/* Pass this as read_ahead_kb to simulate each device at its recorded value. */
#define AS_RECORDED 0
/*
 * Simulation time grows with the pages read, and a million random faults with a 16 MiB window read
 * terabytes. So a value is abandoned, along with all larger ones, once it has read both
 * HOPELESS_BYTES and HOPELESS_TIMES as much as the smallest value did.
 */
#define HOPELESS_BYTES (32 * GIB)
#define HOPELESS_TIMES 16

struct simulator {
	const struct simulation_request *request;
	struct simulation *result;
	char *error;
	/*
	 * Counted in the first pass; later passes stop there, since the file may still be growing.
	 */
	uint64_t events;
	struct survey survey;
	struct readahead readahead;
	struct swap_simulation swap;
	uint64_t hopeless_pages; /* 0 until the smallest value has been tried */
	bool gave_up;
	bool overflowed;
};

typedef int event_sink(void *context, const struct event *event);

static int play(struct simulator *simulator, event_sink *sink, void *context)
{
	uint64_t events = 0, limit = simulator->events ? simulator->events : UINT64_MAX;
	struct recording *recording;
	const struct event *event;
	int result = recording_open(simulator->request->path, &recording, simulator->error);

	if (result)
		return result;
	while (!result && events < limit &&
	       (result = recording_next(recording, &event, simulator->error)) > 0) {
		events++;
		result = sink(context, event);
	}
	simulator->result->cut |= recording_was_cut(recording);
	recording_close(recording);
	if (!result && simulator->events && events != simulator->events) {
		snprintf(simulator->error, RECORDING_ERROR_BYTES,
			 "the recording changed while it was being read");
		return -ESTALE;
	}
	simulator->events = events;
	return result;
}

static int to_survey(void *survey, const struct event *event)
{
	return survey_event(survey, event);
}

static int to_swap(void *swap, const struct event *event)
{
	return swap_simulation_event(swap, event);
}

static int to_workload(void *workload, const struct event *event)
{
	return workload_event(workload, event);
}

const struct simulated_row *simulation_row(const struct simulated_table *table, uint32_t setting)
{
	for (size_t i = 0; i < table->rows_count; i++)
		if (table->rows[i].setting == setting)
			return &table->rows[i];
	return NULL;
}

static void add_row(struct simulated_table *table, uint32_t setting, const struct disk *disk,
		    uint32_t page_shift)
{
	const struct cache_account *pages = &disk->account;
	size_t at = table->rows_count;

	if (!disk->ios || simulation_row(table, setting))
		return;
	for (table->rows_count++; at && table->rows[at - 1].setting > setting; at--)
		table->rows[at] = table->rows[at - 1];
	table->cost_model = disk->model;
	table->rows[at] = (struct simulated_row){
		.setting = setting,
		.ios = disk->ios,
		.average_io_bytes = (pages->read_pages << page_shift) / disk->ios,
		.read_bytes = pages->read_pages << page_shift,
		.wasted_bytes = pages->wasted_pages << page_shift,
		.unconsumed_bytes = (pages->read_pages - pages->used_pages - pages->wasted_pages)
				    << page_shift,
		.time_ns = disk_time_ns(disk, page_shift),
	};
}

static bool is_within(const struct simulated_row *row, uint64_t best_ns, uint64_t percent)
{
	return row && row->time_ns - best_ns <= best_ns / 100 * percent;
}

static void recommend(struct simulated_table *table)
{
	const struct simulated_row *row = simulation_row(table, table->recorded);
	uint64_t best_ns = UINT64_MAX;

	for (size_t i = 0; i < table->rows_count; i++)
		best_ns = MIN(best_ns, table->rows[i].time_ns);
	if (!is_within(row, best_ns, SIMULATION_KEEP_PERCENT))
		for (row = table->rows; !is_within(row, best_ns, SIMULATION_TOLERANCE_PERCENT);)
			row++;
	table->recommended = row->setting;
}

static int try_read_ahead(struct simulator *simulator, uint32_t read_ahead_kb)
{
	struct readahead *readahead = &simulator->readahead;
	const struct survey *survey = &simulator->survey;
	struct workload *workload = workload_new(survey, readahead_access, readahead);
	struct simulation *result = simulator->result;
	int err;

	if (!workload)
		return -ENOMEM;
	readahead_init(readahead, survey, result->algorithm, result->memory_bytes);
	for (size_t i = 0; i < survey->devices_count; i++)
		readahead->read_ahead_kb[i] = read_ahead_kb == AS_RECORDED ?
						      survey->devices[i].read_ahead_kb :
						      read_ahead_kb;
	if (simulator->hopeless_pages && read_ahead_kb != AS_RECORDED)
		readahead->max_read_pages = simulator->hopeless_pages;
	err = play(simulator, to_workload, workload);
	if (!err)
		err = workload_finish(workload);
	readahead_finish(readahead);
	if (!simulator->hopeless_pages)
		simulator->hopeless_pages = MAX(HOPELESS_BYTES >> survey->page_shift,
						readahead->read_pages * HOPELESS_TIMES);
	for (size_t i = 0; i < survey->devices_count && !err; i++)
		add_row(&result->tables[i], readahead->read_ahead_kb[i], &readahead->disks[i],
			survey->page_shift);
	simulator->overflowed |= readahead->cache.overflowed;
	readahead_clear(readahead);
	workload_free(workload);
	return err;
}

static int simulate_reads(struct simulator *simulator)
{
	const struct survey *survey = &simulator->survey;
	struct simulation *result = simulator->result;
	bool lacks_recorded = false;
	int err = 0;

	result->devices = result->tables;
	if (!survey->devices_count)
		return 0;
	for (size_t i = 0; i < survey->devices_count; i++) {
		struct simulated_table *table = &result->tables[i];

		memcpy(table->bdi, survey->devices[i].bdi, sizeof(table->bdi));
		memcpy(table->disk, survey->devices[i].disk, sizeof(table->disk));
		table->recorded = survey->devices[i].read_ahead_kb;
		table->recorded_read_bytes = survey->devices[i].fetched_pages << survey->page_shift;
		table->rows = result->rows[i];
	}
	for (uint32_t kb = FIRST_READ_AHEAD_KB; kb <= LAST_READ_AHEAD_KB && !err; kb *= 2)
		err = try_read_ahead(simulator, kb);
	simulator->gave_up = err == -EDQUOT;
	if (simulator->gave_up)
		err = 0;
	for (const struct simulated_table *table = result->tables;
	     table < result->tables + survey->devices_count; table++)
		lacks_recorded |= table->rows_count && !simulation_row(table, table->recorded);
	if (!err && lacks_recorded)
		err = try_read_ahead(simulator, AS_RECORDED);
	for (size_t i = 0; i < survey->devices_count; i++) {
		if (!result->tables[i].rows_count)
			continue;
		recommend(&result->tables[i]);
		result->devices[result->devices_count++] = result->tables[i];
	}
	return err;
}

static void tabulate_swap(struct simulator *simulator)
{
	const struct swap_simulation *swap = &simulator->swap;
	struct simulated_table *table = &simulator->result->swap;
	uint32_t page_shift = simulator->survey.page_shift;

	table->rows = simulator->result->swap_rows;
	table->recorded = table->recommended = swap->recorded_page_cluster;
	table->recorded_read_bytes = swap->recorded_pages << page_shift;
	for (uint32_t i = 0; i < SWAP_PAGE_CLUSTERS; i++)
		add_row(table, i, &swap->disks[i], page_shift);
	/*
	 * A recorded page-cluster above the simulated range behaves like the largest simulated one.
	 */
	add_row(table, table->recorded, &swap->disks[SWAP_PAGE_CLUSTERS - 1], page_shift);
	if (table->rows_count)
		recommend(table);
}

static void choose_memory(struct simulator *simulator)
{
	uint64_t evicting_bytes = survey_cache_bytes(&simulator->survey);
	struct simulation *result = simulator->result;

	if (simulator->request->memory_bytes) {
		result->memory_bytes = simulator->request->memory_bytes;
		result->memory_source = MEMORY_GIVEN;
	} else if (evicting_bytes) {
		result->memory_bytes = evicting_bytes;
		result->memory_source = MEMORY_FROM_EVICTIONS;
	} else {
		result->memory_bytes = simulator->survey.memory_bytes;
		result->memory_source = MEMORY_OF_MACHINE;
	}
}

static void note_if(struct simulation *result, bool applies, const char *note)
{
	if (applies && result->notes_count < SIMULATION_MAX_NOTES)
		result->notes[result->notes_count++] = note;
}

static void add_notes(const struct simulator *simulator)
{
	const struct survey *survey = &simulator->survey;
	struct simulation *result = simulator->result;
	bool reads = result->devices_count, prefetched = false, unsent = false;

	for (size_t i = 0; i < survey->devices_count; i++) {
		prefetched |= survey->devices[i].prefetched_pages != 0;
		unsent |= survey->devices[i].unsent_misses != 0;
	}
	note_if(result, reads && !survey->accesses,
		"The recording holds misses and readahead markers only. A reader that turns up again "
		"inside its window is taken to have read everything between, and other cached reads "
		"are unknown. 'pagepilot record --accesses' saves them.");
	note_if(result, reads && survey->accesses,
		"The recording holds every read and page fault. Touches of pages that were already "
		"mapped are inferred for sequential readers, and unknown for others.");
	note_if(result, reads, "The simulated cache starts empty, and all readers share it.");
	note_if(result, unsent && !survey->accesses,
		"Some random misses were only counted, and are placed at random in their files.");
	note_if(result, prefetched && !survey->accesses,
		"The agent was prefetching, and the reads that it served are missing.");
	note_if(result, simulator->gave_up,
		"Larger values are left out: they would read many times more than the smallest.");
	note_if(result, result->swap.rows_count,
		"Swap faults are reduced to runs of adjacent pages. Each window counts as one I/O, "
		"and what unused pages push out of memory is not modelled.");
	note_if(result, result->swap.rows_count && simulator->swap.in_memory,
		"Some swap is on zram, where page-cluster hardly matters and the times do not hold.");
	note_if(result, survey->lost_events, "Events were lost, so some accesses are missing.");
	note_if(result, result->cut, "The recording was cut short, and is used up to the cut.");
	note_if(result, survey->omitted_devices,
		"There were too many devices; record fewer with --device to see the rest.");
	note_if(result, simulator->overflowed,
		"The simulator's table filled before the cache did, so pages were evicted early.");
}

static int simulate(struct simulator *simulator)
{
	struct stat status;
	int err;

	if (!stat(simulator->request->path, &status) && S_ISFIFO(status.st_mode)) {
		snprintf(simulator->error, RECORDING_ERROR_BYTES,
			 "a pipe cannot be read once for each setting; save it to a file first");
		return -ESPIPE;
	}
	survey_init(&simulator->survey);
	err = play(simulator, to_survey, &simulator->survey);
	survey_finish(&simulator->survey);
	/* Swap needs no simulated cache, so one pass covers every page-cluster. */
	swap_simulation_init(&simulator->swap, &simulator->survey.swap_speed,
			     simulator->survey.page_shift);
	if (!err)
		err = play(simulator, to_swap, &simulator->swap);
	swap_simulation_finish(&simulator->swap);
	if (err)
		return err;
	simulator->result->algorithm = simulator->request->algorithm;
	simulator->result->accesses = simulator->survey.accesses;
	simulator->result->lost_events = simulator->survey.lost_events;
	choose_memory(simulator);
	err = simulate_reads(simulator);
	tabulate_swap(simulator);
	add_notes(simulator);
	return err;
}

int simulation_run(const struct simulation_request *request, struct simulation **simulation,
		   char error[RECORDING_ERROR_BYTES])
{
	struct simulator simulator = { .request = request, .error = error };
	int err;

	simulator.result = calloc(1, sizeof(*simulator.result));
	err = simulator.result ? simulate(&simulator) : -ENOMEM;
	if (err == -ENOMEM)
		snprintf(error, RECORDING_ERROR_BYTES, "%s", strerror(ENOMEM));
	if (err)
		free(simulator.result);
	else
		*simulation = simulator.result;
	return err;
}
