/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/budget.h"

#include <string.h>

#include "io_events.h"

/* latency_budget = auto lets tuning add this share to a small read's untuned latency. */
#define AUTO_SHARE (1.0 / 3)
/*
 * A disk still counts as having a neighbour until none has done I/O for this many times the longest
 * recent pause.
 */
#define EXPECTED_PAUSES 3
/*
 * One stray read must not look like a neighbour that reads at long intervals. So a new pause counts
 * as at most four times the remembered one, or FIRST_PAUSE_NS if that is more.
 */
#define FIRST_PAUSE_NS (200 * NS_PER_MS)
#define LONGEST_PAUSE_NS (60 * NS_PER_S)
/*
 * A file this short ends before its readahead has ramped up. Its reader waits for every window, as
 * it would for small random reads, and so can be a neighbour.
 */
#define SHORT_FILE_BYTES (8 * MIB)
#define SERVED_NS NS_PER_S
#define SERVED_MAX 4096

struct served_process {
	struct table_node node; /* the key is served_key() or prefetched_key() */
	uint64_t until_ns;
};

/*
 * The latest activity of one process. These are kept in pairs, so that a query on behalf of one
 * process can always find a different one.
 */
struct activity {
	uint64_t last_ns;
	uint64_t window_bytes;
	uint32_t pid;
	bool uncached; /* the activity was a direct read or a sync */
	/* its small reads have already been discounted once, as the start of a stream */
	bool excused;
};

struct disk_budget {
	struct table_node node; /* the key is host_disk_key() */
	struct activity neighbours[2];
	/* the latest streams that waited, in files that are not short */
	struct activity streams[2];
	uint64_t pause_ns; /* the longest recent pause between neighbours' I/O */
	uint64_t touched_ns;
	uint32_t claims[BUDGET_USERS]; /* in the last round */
	uint32_t new_claims[BUDGET_USERS];
};

static struct disk_budget *find(const struct decide_context *decide, const char *bdi)
{
	return table_find(&decide->budgets, host_disk_key(decide->host, bdi));
}

static struct disk_budget *get(struct decide_context *decide, const char *bdi)
{
	struct disk_budget *budget = find(decide, bdi);

	if (!budget && table_count(&decide->budgets) < EVENT_DEVICES_MAX)
		budget = table_add(&decide->budgets, host_disk_key(decide->host, bdi),
				   sizeof(*budget));
	if (budget)
		budget->touched_ns = decide->host->now_ns;
	return budget;
}

/* Returns the process's entry in a pair of them, and makes it the first of the two. */
static struct activity *note_activity(struct activity *pair, uint32_t pid, uint64_t now_ns)
{
	const struct activity other = pair[0];

	if (other.pid != pid) {
		bool was_second = pair[1].pid == pid;

		pair[0] = was_second ? pair[1] : (struct activity){ .pid = pid };
		if (was_second || other.last_ns)
			pair[1] = other;
	}
	pair[0].last_ns = now_ns;
	return &pair[0];
}

static uint64_t last_neighbour_ns(const struct disk_budget *budget)
{
	return MAX(budget->neighbours[0].last_ns, budget->neighbours[1].last_ns);
}

static uint64_t served_key(const struct decide_context *decide, const char *bdi, uint32_t pid)
{
	return table_key_pair(host_disk_key(decide->host, bdi), pid);
}

static uint64_t prefetched_key(const struct read_file *file)
{
	return table_key_pair(file->inode->node.key, file->pid);
}

static bool is_served(const struct decide_context *decide, uint64_t key, uint64_t time_ns)
{
	const struct served_process *served = table_find(&decide->served, key);

	return served && time_ns < served->until_ns;
}

static void note_served(struct decide_context *decide, uint64_t key)
{
	struct served_process *served = table_find(&decide->served, key);

	if (!served && table_count(&decide->served) < SERVED_MAX)
		served = table_add(&decide->served, key, sizeof(*served));
	if (served)
		served->until_ns = decide->host->now_ns + SERVED_NS;
}

static void note_neighbour(struct decide_context *decide, const char *bdi, uint32_t pid,
			   uint64_t time_ns, bool uncached)
{
	struct disk_budget *budget = get(decide, bdi);
	uint64_t pause_ns;

	if (!budget || (!uncached && is_served(decide, served_key(decide, bdi, pid), time_ns)))
		return;
	pause_ns = last_neighbour_ns(budget) ? minus(time_ns, last_neighbour_ns(budget)) : 0;
	if (pause_ns > LONGEST_PAUSE_NS)
		budget->pause_ns = 0;
	else
		budget->pause_ns = MAX(minus(budget->pause_ns, MIN(pause_ns, budget->pause_ns) / 4),
				       MIN(pause_ns, MAX(4 * budget->pause_ns, FIRST_PAUSE_NS)));
	note_activity(budget->neighbours, pid, time_ns)->uncached = uncached;
}

void budget_note_neighbour(struct decide_context *decide, const struct read_file *file)
{
	note_neighbour(decide, file->device->facts.bdi, file->pid, decide->host->now_ns, false);
}

/*
 * A process is excused only once. If its small reads continue afterwards, they come from its other
 * threads, which are real neighbours.
 */
void budget_note_stream(struct decide_context *decide, const struct read_file *file)
{
	struct disk_budget *budget = find(decide, file->device->facts.bdi);

	for (size_t i = 0; budget && i < ARRAY_SIZE(budget->neighbours); i++)
		if (budget->neighbours[i].pid == file->pid && !budget->neighbours[i].excused)
			budget->neighbours[i] =
				(struct activity){ .pid = file->pid, .excused = true };
}

void budget_note_served(struct decide_context *decide, const struct host_device *device,
			uint32_t pid)
{
	struct disk_budget *budget = find(decide, device->facts.bdi);

	note_served(decide, served_key(decide, device->facts.bdi, pid));
	for (size_t i = 0; budget && i < ARRAY_SIZE(budget->neighbours); i++)
		if (budget->neighbours[i].pid == pid && !budget->neighbours[i].uncached)
			budget->neighbours[i].last_ns = 0;
}

void budget_note_prefetch_ended(struct decide_context *decide, const struct read_file *file)
{
	note_served(decide, prefetched_key(file));
}

static void start_round(struct decide_context *decide)
{
	struct served_process *served;
	struct disk_budget *budget;

	table_for_each(&decide->served, served)
		if (served->until_ns < decide->host->now_ns)
			table_delete(&decide->served, served);
	table_for_each(&decide->budgets, budget) {
		for (size_t user = 0; user < BUDGET_USERS; user++) {
			budget->claims[user] = budget->new_claims[user];
			budget->new_claims[user] = 0;
		}
		if (decide->host->now_ns - budget->touched_ns > EXPECTED_PAUSES * LONGEST_PAUSE_NS)
			table_delete(&decide->budgets, budget);
	}
}

void budget_event(struct decide_context *decide, const struct reads *reads,
		  const struct event *event)
{
	const struct dependent_event *dependent = EVENT_AS(struct dependent_event, event);
	const struct read_file *file;

	if (event->type == EVENT_TICK)
		start_round(decide);
	if (event->type != EVENT_DEPENDENT || !dependent)
		return;
	/*
	 * A reader that prefetch serves still misses now and then, for example on the inner pages
	 * of a B-tree. Those misses do not make it a neighbour.
	 */
	file = table_find(&reads->files, dependent->file_id);
	if (!file ||
	    !(file->claims.prefetched || is_served(decide, prefetched_key(file), event->time_ns)))
		note_neighbour(decide, dependent->bdi, dependent->pid, event->time_ns,
			       dependent->flags & DEPENDENT_UNCACHED);
}

uint64_t budget_rival_window_bytes(const struct decide_context *decide,
				   const struct read_file *file)
{
	const struct disk_budget *budget = find(decide, file->device->facts.bdi);
	const struct activity *rival;

	if (!budget)
		return 0;
	rival = &budget->streams[budget->streams[0].pid == file->pid];
	return decide->host->now_ns - rival->last_ns < NS_PER_S ? rival->window_bytes : 0;
}

void budget_window(struct decide_context *decide, const struct read_file *file,
		   const struct window_event *window)
{
	const struct host *host = decide->host;
	struct disk_budget *budget;

	if (!(window->flags & WINDOW_WAITS) || file->claims.prefetched)
		return;
	if (host_bytes(host, file->state.size_pages) < SHORT_FILE_BYTES) {
		if (file->counts.windows == 1 && budget_rival_window_bytes(decide, file))
			budget_note_neighbour(decide, file);
	} else if (window->trigger == TRIGGER_MARKER &&
		   pattern_is_forward(file->access.votes.pattern)) {
		budget = get(decide, file->device->facts.bdi);
		if (budget)
			note_activity(budget->streams, file->pid, host->now_ns)->window_bytes =
				host_bytes(host, file->state.window_pages);
	}
}

void budget_claim(struct decide_context *decide, const struct host_device *device,
		  enum budget_user user, uint32_t streams)
{
	struct disk_budget *budget = streams ? get(decide, device->facts.bdi) : NULL;

	if (budget)
		budget->new_claims[user] += streams;
}

uint32_t budget_prefetch_claims(const struct decide_context *decide,
				const struct host_device *device)
{
	const struct disk_budget *budget = find(decide, device->facts.bdi);

	return budget ? budget->claims[BUDGET_PREFETCH] + budget->claims[BUDGET_BULK] : 0;
}

uint64_t budget_window_bytes(const struct decide_context *decide, const struct host_device *device,
			     enum budget_user user, uint32_t streams, uint64_t budget_ns)
{
	const struct disk_budget *budget = find(decide, device->facts.bdi);
	uint32_t claims[BUDGET_USERS];
	struct device_costs costs;
	double untuned_ns, added_ns;

	if (!budget || budget_ns == LATENCY_BUDGET_OFF ||
	    decide->host->now_ns - last_neighbour_ns(budget) >= EXPECTED_PAUSES * budget->pause_ns)
		return UINT64_MAX;
	memcpy(claims, budget->claims, sizeof(claims));
	claims[user] = MAX(MAX(claims[user], streams), 1);
	costs = device_costs_of(&host_learner(decide->host, device)->model);
	/*
	 * The delay without the agent: streams have the default window, and nothing is prefetched.
	 */
	untuned_ns = device_queue_delay_ns(&costs, DEFAULT_WINDOW_BYTES, claims[BUDGET_READAHEAD]);
	added_ns = budget_ns != LATENCY_BUDGET_AUTO ?
			   (double)budget_ns :
			   AUTO_SHARE * (costs.latency_ns + device_service_ns(&costs, 0, true) +
					 untuned_ns);
	return device_window_within(&costs, untuned_ns + added_ns,
				    claims[BUDGET_READAHEAD] + claims[BUDGET_PREFETCH] +
					    claims[BUDGET_BULK]);
}

uint64_t budget_bulk_bytes(const struct decide_context *decide, const struct host_device *device,
			   uint64_t budget_ns)
{
	const struct device_costs costs =
		device_costs_of(&host_learner(decide->host, device)->model);
	const struct disk_budget *budget = find(decide, device->facts.bdi);
	uint64_t window_bytes =
		(uint64_t)MIN((costs.latency_ns + BULK_REACTION_NS) / costs.ns_per_byte,
			      (double)GIB) /
			MAX(budget ? budget->claims[BUDGET_BULK] : 0, 1) +
		device_seek_window_bytes(&costs);

	return 2 *
	       MIN(window_bytes, budget_window_bytes(decide, device, BUDGET_BULK, 1, budget_ns));
}

uint64_t budget_request_bytes(const struct decide_context *decide, const struct host_device *device,
			      uint64_t bytes)
{
	const struct device_costs costs =
		device_costs_of(&host_learner(decide->host, device)->model);

	return (uint64_t)(device_service_ns(&costs, bytes, true) / costs.ns_per_byte);
}
