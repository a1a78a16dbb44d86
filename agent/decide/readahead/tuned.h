/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the parts of window tuning share. Nothing outside decide/ includes this. */
#pragma once

#include "decide/readahead/bystanders.h"
#include "decide/readahead/tuning.h"

/* The kernel's default: no rule lowers a device, or a healthy stream, below it. */
#define MODEST_WINDOW_BYTES (128 * KIB)
/* A file is taking part if it has had a window this recently. */
#define BUSY_FILE_NS (2 * NS_PER_S)
/* With room for this many times its window, it is not the window that makes a stream thrash. */
#define AMPLE_ROOM 8
/* Thrashing is costly if one page in this many is read twice. */
#define COSTLY_SHARE 4
/* Trials choose powers of two, so this covers them all. */
#define PAST_VALUES 16

enum motive {
	MOTIVE_NONE,
	MOTIVE_POLICY,
	MOTIVE_STREAM, /* grown, or cut back for its neighbours' sake */
	MOTIVE_WASTE,
	MOTIVE_THRASH,
};

struct file_reading {
	struct meter progress;
	struct meter jumps;
	uint64_t windows;
	uint64_t fetched_pages;
	uint64_t offered_pages;
	uint64_t pending_pages;
	uint64_t wasted_pages;
	uint64_t thrash_misses;
	uint64_t thrashed_pages;
};

struct window_setting {
	uint32_t pages;
	enum motive motive;
	uint64_t action; /* in the action log */
};

struct tuned_file {
	struct read_file *file;
	struct tuned_device *device;
	TAILQ_ENTRY(tuned_file) list;
	bool listed;
	bool owned; /* it is in tuning->owners, and pinned */
	bool in_flight;
	bool displaced; /* it is going back to its original, to make room among the owners */
	bool deferred; /* it has had to wait for such room */
	bool out_of_reach; /* its process had no descriptor of it, and has not read it since */
	bool subject; /* of the device's trial */
	bool by_jumps; /* which meter the baseline is of */

	enum tuning_mode mode;
	uint32_t fixed_pages;
	uint32_t min_pages;
	uint32_t max_pages;
	uint64_t policy_generation;
	uint64_t policy_cgroup_id;

	uint32_t base_pages; /* what it would have without the agent */
	uint32_t have_pages;
	uint32_t sent_pages; /* in the job that is in flight */
	struct window_setting want;
	struct window_setting before; /* the trial */
	uint32_t scatter_pages; /* what cured its waste under random access */
	uint32_t failures;
	uint64_t full_waits; /* at a window that had reached its limit */
	uint64_t windows_since_wait;
	uint64_t changed_ns;
	uint64_t seen_ns; /* when a window last showed its limit */
	uint64_t forward_ns; /* when it last read forward */
	uint64_t hold_until_ns; /* no change until then */
	uint64_t capped_until_ns; /* no growth until then */
	uint64_t shrink_after_ns;

	struct file_reading phase_start;
	struct file_reading reviewed; /* waste and thrashing count from here */
	struct meter baseline;
	struct meter rejected; /* its speed in a trial that was just undone */
};

TAILQ_HEAD(tuned_files, tuned_file);

enum trial_kind {
	TRIAL_GROW,
	TRIAL_YIELD,
	TRIAL_WASTE,
	TRIAL_THRASH,
};

enum trial_phase {
	PHASE_WATCH, /* measuring the baseline */
	PHASE_SETTLE,
	PHASE_MEASURE,
};

/* A way of changing the streams' windows that has failed, or that promises too little. */
struct barrier {
	uint32_t pages; /* this far or further is not tried */
	uint32_t failures;
	uint64_t until_ns;
	bool appealed;
};

/* What trials have shown. A device has two: for streams alone, and among other readers. */
struct lessons {
	uint32_t stream_pages; /* 0 if nothing is proven */
	uint32_t streams; /* for which it was */
	struct barrier growth;
	struct barrier yield;
	uint32_t barrier_streams;
	uint32_t most_streams; /* that barrier_streams has been */
	struct barrier forgetting; /* against dropping the two above again and again */
};

/* Counters for the whole device. */
struct device_reading {
	uint64_t stream_pages; /* consumed by forward readers that may be tuned */
	uint64_t brief_pages; /* of those, in files too short to outlast a trial */
	uint64_t brief_full_waits; /* waits of such files at a window that was at its limit */
	uint64_t stream_samples;
	uint64_t neighbour_requests; /* O_DIRECT, fsync, and small files begun beside a stream */
	uint64_t time_ns;
};

/* The device's own value, for files opened from now on. 0 pages stands for the original. */
struct device_setting {
	uint32_t pages;
	bool fixed; /* by policy, and then 0 pages means 0 */
	uint64_t action;
};

struct tuned_device {
	struct table_node node;
	struct host_device *host;
	uint64_t identity;
	struct tuned_files files; /* the busy ones, and every changed one */
	bool gone;
	bool yielded;
	uint64_t hold_until_ns;

	struct policy_values policy;
	uint64_t policy_generation;
	uint32_t original_pages;
	struct device_setting want;
	struct device_setting have;
	struct device_setting before;
	bool on_trial;
	uint32_t
		past_pages[PAST_VALUES]; /* values that it has had, if only for one file's retune */

	uint32_t streams;
	uint32_t streams_mark; /* their number when it last rose */
	uint64_t streams_rose_ns;
	struct bystanders bystanders;
	uint64_t direct_requests; /* the kernel's count */
	uint64_t surveyed_requests;
	struct rate request_ticks; /* in which there were neighbour_requests */
	uint64_t shared_until_ns;
	uint64_t requests_ns; /* when each of these was last seen */
	uint64_t stream_ns;
	uint64_t served_ns; /* a stream that made good use of the device's value */
	uint64_t random_mapping_ns;
	uint64_t wasteful_ns;
	uint64_t calm_ns; /* a baseline without costly thrashing */
	struct lessons lessons[2];

	enum trial_phase phase;
	enum trial_kind kind;
	bool trial_shared;
	uint32_t trial_streams; /* that share the room for growth */
	uint32_t trial_from_pages;
	uint32_t trial_pages;
	uint64_t trial_ns;
	struct device_reading now;
	struct device_reading phase_start;
	struct device_reading baseline; /* a difference of two readings */
};

static inline uint64_t tuning_now_ns(const struct tuning *tuning)
{
	return tuning->decide->host->now_ns;
}

static inline uint32_t tuning_pages(const struct tuning *tuning, uint64_t bytes)
{
	return (uint32_t)MIN(host_pages(tuning->decide->host, bytes), UINT32_MAX / 16);
}

static inline bool tuning_within(const struct tuning *tuning, uint64_t time_ns, uint64_t span_ns)
{
	return time_ns && tuning_now_ns(tuning) - time_ns < span_ns;
}

static inline uint32_t floor_pow2(uint32_t value)
{
	return value ? 1U << (31 - __builtin_clz(value)) : 0;
}

/* The kernel goes beyond the limit for a larger request, and stays under it for a short run. */
static inline uint32_t working_pages(const struct tuned_file *tuned)
{
	return MAX(MIN(tuned->want.pages, tuned->file->state.window_pages), 1);
}

/* Pages that it has had to read twice in this phase. */
static inline uint64_t thrashed_in_phase(const struct tuned_file *tuned)
{
	return tuned->file->thrash.pages - tuned->phase_start.thrashed_pages;
}

static inline bool is_costly_thrashing(uint64_t thrashed_pages, uint64_t read_pages)
{
	return thrashed_pages * COSTLY_SHARE > read_pages;
}

#define tuning_size(tuning, pages) text_bytes(host_bytes((tuning)->decide->host, (pages)))

/* tuned_file.c: one file's state. */
struct tuned_file *tuned_file_get(struct tuning *tuning, struct tuned_device *device,
				  struct read_file *file, const struct window_event *window);
void tuned_file_free(struct tuning *tuning, struct tuned_file *tuned);
void tuned_file_observe(struct tuning *tuning, struct tuned_file *tuned,
			const struct window_event *window, const struct step *step);
/* May free it. */
void tuned_file_tick(struct tuning *tuning, struct tuned_file *tuned);
void tuned_file_apply(struct tuning *tuning, struct tuned_file *tuned);
struct file_reading tuned_file_read(const struct tuned_file *tuned);
bool tuned_file_may_change(const struct tuning *tuning, const struct tuned_file *tuned);
bool tuned_file_is_stream(const struct tuning *tuning, const struct tuned_file *tuned);
/* Logs the change and asks for it. Returns false if it is not made, as in a dry run. */
bool tuned_file_change(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages,
		       enum motive motive, bool on_trial, const char *reason);
/* Logs why, and asks for what the file would have without the agent. */
void tuned_file_end(struct tuning *tuning, struct tuned_file *tuned, const char *why);
/* The largest window that would not mostly be left unread where its runs end, or its file does. */
uint32_t tuned_file_reach(const struct tuned_file *tuned);
/* The largest window that the memory it has been seen to get can hold for each stream. */
uint32_t tuned_file_room(const struct tuned_file *tuned);

/* standing_rules.c: at each miss or marker. */
void standing_rules_apply(struct tuning *tuning, struct tuned_file *tuned,
			  const struct window_event *window, const struct step *step);

/* tuned_device.c: the device's own value. */
struct tuned_device *tuned_device_get(struct tuning *tuning, struct host_device *host);
void tuned_device_check(struct tuning *tuning, struct tuned_device *device);
void tuned_device_apply(struct tuning *tuning, struct tuned_device *device);
uint32_t tuned_device_pages(const struct tuned_device *device);
void tuned_device_remember(struct tuned_device *device, uint32_t pages);
bool tuned_device_has_had(const struct tuned_device *device, uint32_t pages);
bool tuned_device_is_shared(const struct tuning *tuning, const struct tuned_device *device);
/* Moves it up, or down, towards pages, as far as is safe. Returns whether that is a change. */
bool tuned_device_follow(struct tuning *tuning, struct tuned_device *device, bool up,
			 uint32_t pages, bool on_trial, const char *reason);

/* propose_less.c, propose_streams.c: each starts a trial, if the baseline calls for one. */
bool propose_against_thrashing(struct tuning *tuning, struct tuned_device *device);
/* Takes the trial in progress a step further. Returns false if it cannot. */
bool propose_still_less(struct tuning *tuning, struct tuned_device *device);
bool propose_against_waste(struct tuning *tuning, struct tuned_device *device);
bool propose_yield(struct tuning *tuning, struct tuned_device *device);
bool propose_growth(struct tuning *tuning, struct tuned_device *device);

/* lessons.c: what the verdicts have shown. */
void lessons_learn(struct tuning *tuning, struct tuned_device *device, bool kept, double gain);
/* Once the baseline after a verdict has been taken. */
void lessons_hear_appeal(struct tuned_device *device);
void lessons_follow_load(const struct tuning *tuning, struct tuned_device *device);
/* Counts one more failure, and returns when that may be tried again. */
uint64_t lessons_retry_ns(const struct tuning *tuning, uint32_t *failures);

/* trial.c: measuring, and the verdict. */
void trial_tick(struct tuning *tuning, struct tuned_device *device);
void trial_abandon(struct tuning *tuning, struct tuned_device *device, const char *why);
