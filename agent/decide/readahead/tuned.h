/* SPDX-License-Identifier: GPL-2.0-only */
/* The state that the parts of the readahead controller share. No other folder includes this. */
#pragma once

#include "decide/budget.h"
#include "decide/experiment.h"
#include "decide/readahead/tuning.h"

/* A file counts as being read if it has had a window this recently. */
#define BUSY_FILE_NS (2 * NS_PER_S)
/* How long a file or device is left alone after a refusal, or after somebody else has set it. */
#define HOLD_NS (60 * NS_PER_S)
/* A stream holds up to two windows in memory. The third is a margin, as reclaim is inexact. */
#define WINDOWS_IN_MEMORY 3
/*
 * Up to two windows stay unread where a sequential run ends. So a run must be at least this many
 * windows long to gain from them.
 */
#define WINDOWS_PER_RUN 3
/* Until a device has been saturated its bandwidth is unknown, and windows grow by this factor. */
#define PROBE_FACTOR 4
/* This many earlier values of read_ahead_kb are kept, to recognise files that inherited one. */
#define PAST_VALUES 16

enum window_reason {
	REASON_NONE,
	REASON_POLICY,
	REASON_STREAM, /* computed for a sequential reader, whether larger or smaller */
	REASON_WASTE,
	REASON_THRASH,
};

/* A file's counters at one moment. */
struct file_sample {
	uint64_t progress_pages;
	uint64_t jumps;
	uint64_t windows;
	uint64_t fetched_pages;
	uint64_t prefetched_pages;
	uint64_t offered_pages;
	uint64_t pending_pages;
	uint64_t wasted_pages;
	uint64_t thrash_misses;
	uint64_t thrashed_pages;
};

struct window_setting {
	uint32_t pages;
	enum window_reason reason;
	uint64_t action; /* in the action log */
	/* The measured speed, as a multiple of the speed at base_pages; 0 if it is not known. */
	double speed;
};

struct tuned_file {
	struct read_file *file;
	struct tuned_device *device;
	TAILQ_ENTRY(tuned_file) list;
	bool listed; /* in device->files */
	bool owned; /* it is in tuning->owners, so the tracker may not free its read_file */
	bool in_flight; /* a worker is retuning it */
	/* its original limit is being restored, to free an entry in tuning->owners */
	bool displaced;
	bool deferred; /* it has had to wait for an entry in tuning->owners */
	/* at the last retune its process had no descriptor for it, and has not read it since */
	bool no_descriptor;
	bool on_trial; /* the device's experiment will keep @want, or go back to @before */

	enum tuning_mode mode; /* this member and the next four come from the file's policy */
	uint32_t fixed_pages;
	uint32_t min_pages;
	uint32_t max_pages;
	uint64_t budget_ns;
	uint64_t policy_generation;
	uint64_t policy_cgroup_id;

	uint32_t base_pages; /* the limit that it would have without the agent */
	uint32_t have_pages; /* the limit that it has in the kernel */
	uint32_t sent_pages; /* the limit that the retune job in flight will set */
	struct window_setting want; /* the limit that it should have */
	struct window_setting before; /* what a rollback restores */
	uint32_t random_pages; /* the limit that ended its waste under random access, or 0 */
	uint32_t thrash_pages; /* the limit that it was given to end thrashing, or 0 */
	struct backoff backoff; /* delays shrinking after a rollback, and growing after thrashing */

	uint64_t waits_at_limit; /* waits at a window that had reached the limit */
	uint64_t windows_since_wait;
	uint64_t waited_ns; /* when it last waited, at any window */
	uint64_t changed_ns;
	uint64_t seen_ns; /* when a window last showed its limit */
	uint64_t forward_ns; /* when its pattern was last sequential or interleaved */
	uint64_t read_ahead_ns; /* when a random miss last read more than was asked for */
	uint64_t hold_until_ns; /* no change until then */
	const char *hold_cause; /* a static string: the reason for hold_until_ns */
	const char *growth_bound; /* a static string: what keeps its window from growing; or NULL */
	struct file_sample reviewed; /* the counters from which waste and thrashing are measured */
	struct file_sample sampled; /* the counters at the device's sampled_ns */
};
TAILQ_HEAD(tuned_files, tuned_file);

/* A device's read_ahead_kb. 0 pages stands for the original. */
struct device_setting {
	uint32_t pages;
	bool fixed; /* set by policy; in that case 0 pages really means 0 */
	uint64_t action;
	double speed; /* as in window_setting */
};

/* See budget_cap.c. All of it is zero while the device has no neighbour. */
struct budget_cap {
	uint64_t neighbour_ns; /* when the device last had a neighbour */
	/* the policy's budget and the number of its shares when a window last grew */
	uint64_t budget_ns;
	uint32_t streams;
	bool grew; /* the budget has not taken that growth back yet */
	uint32_t pages;
	struct backoff backoff; /* @pages applies while this holds */
};

struct tuned_device {
	struct table_node node;
	struct host_device *host;
	uint64_t identity;
	struct tuned_files files; /* those being read, and those with a changed limit */
	uint32_t file_count; /* the length of @files */
	uint64_t files_ticked_ns; /* when a tick last visited them; 0 makes the next one do so */
	bool gone;
	bool overwritten; /* somebody else has set read_ahead_kb, so the agent no longer does */
	uint64_t hold_until_ns;
	struct policy_values policy;
	uint64_t policy_generation;

	uint32_t original_pages;
	struct device_setting want;
	struct device_setting have;
	struct device_setting before;
	bool on_trial;
	/* earlier values of read_ahead_kb, including those set briefly to retune a file */
	uint32_t past_pages[PAST_VALUES];

	/* Sequential readers: streams.c and growth.c. */
	uint32_t stream_pages; /* the window for streams that wait; 0 until there is one */
	uint32_t verified_pages; /* stream_pages before the running experiment */
	struct window_setting last_kept; /* the latest larger window that an experiment kept */
	uint32_t last_kept_base_pages; /* base_pages of the file that had it */
	/* streams that wait now, or would wait without their larger window */
	uint32_t waiting_streams;
	uint32_t recent_streams; /* waiting_streams, ignoring rises of up to a quarter */
	struct table memory_groups; /* its part of tuning->memory_groups */
	uint64_t streams_rose_ns; /* when recent_streams last rose */
	uint32_t largest_pages; /* the largest window that gives each stream its turn in time */
	bool has_neighbour;
	struct budget_cap budget_cap;
	struct experiment growth; /* measures the pages that streams consume */
	uint32_t growth_streams; /* waiting_streams when that experiment began */
	uint64_t baseline_ns; /* when its baseline began */
	struct backoff growth_backoff[2]; /* indexed by has_neighbour */
	uint32_t failed_streams; /* the most streams with which growth was rolled back */
	/* pages read by streams; this member and the next two decay with time */
	uint64_t read_pages;
	/* the part of read_pages in files that end before a retune would pay off */
	uint64_t short_pages;
	uint64_t short_waits; /* waits at the limit, in those files */
	uint64_t reviewed_ns;
	uint64_t bounds_noted_ns; /* when its files' growth_bound was last set */
	bool review_due; /* growth_review() should run before the next tick */

	/* Wasted readahead: waste.c and thrashing.c. */
	struct experiment shrinking; /* measures the cache misses of random readers */
	uint64_t sampled_ns; /* when its files' counters were last sampled */
	uint64_t not_thrashing_ns; /* when a sample last showed no costly thrashing */

	/* Each of the following is the time at which the thing described was last seen. */
	uint64_t stream_ns; /* any stream */
	uint64_t limit_wait_ns; /* a stream that waited for a window of the full size */
	uint64_t value_used_ns; /* a stream long enough to gain from read_ahead_kb */
	uint64_t random_mapping_ns; /* a page fault in a mapping that is read at random */
	uint64_t wasteful_ns; /* a reader that wastes readahead, or did until it was retuned */
};

static inline uint64_t tuning_now_ns(const struct tuning *tuning)
{
	return tuning->decide->host->now_ns;
}

/* Rounds down, but not to 0, which would turn readahead off. */
static inline uint32_t tuning_pages(const struct tuning *tuning, uint64_t bytes)
{
	return (uint32_t)clamp_u64(host_pages(tuning->decide->host, bytes), bytes > 0,
				   UINT32_MAX / 16);
}

/* Whether @time_ns is less than @span_ns ago. A time of 0 means never. */
static inline bool tuning_within(const struct tuning *tuning, uint64_t time_ns, uint64_t span_ns)
{
	return time_ns && tuning_now_ns(tuning) - time_ns < span_ns;
}

#define tuning_size(tuning, pages) text_bytes(host_bytes((tuning)->decide->host, (pages)))

/* tuned_file.c: one file's limit. */

/* Returns the file's state, which it creates if need be. Returns NULL if out of memory. */
struct tuned_file *tuned_file_get(struct tuning *tuning, struct tuned_device *device,
				  struct read_file *file, const struct window_event *window);
/* Frees @tuned, and drops its journal entry. Its limit is not restored. */
void tuned_file_free(struct tuning *tuning, struct tuned_file *tuned);
/*
 * Checks the limit that @window reports, and adopts it if the program has changed it or reopened
 * the file.
 */
void tuned_file_see_limit(struct tuning *tuning, struct tuned_file *tuned,
			  const struct window_event *window, const struct step *step);
/* Applies the policy. Frees @tuned if its file is closed, so the caller must not use it after. */
void tuned_file_tick(struct tuning *tuning, struct tuned_file *tuned);
/* Queues a retune job, if the file does not have the limit that it should. */
void tuned_file_apply(struct tuning *tuning, struct tuned_file *tuned);
struct file_sample tuned_file_sample(const struct tuned_file *tuned);
/*
 * Whether the file's policy is auto, it can be retuned, and neither it nor its device is on hold.
 */
bool tuned_file_may_change(const struct tuning *tuning, const struct tuned_file *tuned);
/* Returns a static string that says why the file cannot be retuned at all, or NULL if it can. */
const char *tuned_file_obstacle(const struct tuned_file *tuned);
/* Whether it is open, and has lately been read sequentially. */
bool tuned_file_is_stream(const struct tuning *tuning, const struct tuned_file *tuned);
/* Logs the change and sets tuned->want. Returns false if it is not made, as in a dry run. */
bool tuned_file_change(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages,
		       enum window_reason reason, bool on_trial, const char *why);
/*
 * Ends the agent's change to the file: logs @why, and sets tuned->want to the limit that the file
 * would have without the agent.
 */
void tuned_file_end(struct tuning *tuning, struct tuned_file *tuned, const char *why);
/* Leaves the file's limit alone for @hold_ns. @cause is a static string. */
void tuned_file_hold(const struct tuning *tuning, struct tuned_file *tuned, uint64_t hold_ns,
		     const char *cause);

static inline uint32_t tuned_file_streams(const struct tuned_file *tuned)
{
	return MAX(pattern_streams(&tuned->file->access.votes), 1);
}

/* owners.c: the entries of tuning->owners. Processes that share an open file share one entry. */

/*
 * Makes @tuned the owner of its open file, to set the limit to @pages. Returns whether it now is.
 */
bool owners_claim(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages);
/* Frees the entry that @tuned owns, if there is one. */
void owners_release(struct tuning *tuning, struct tuned_file *tuned);
/* Returns the owner of @file's open file, which may be another process's; or NULL. */
const struct tuned_file *owners_find(const struct tuning *tuning, const struct read_file *file);

/* tuned_device.c: a device's read_ahead_kb. */

/* Returns the device's state, which it creates if need be. Returns NULL if out of memory. */
struct tuned_device *tuned_device_get(struct tuning *tuning, struct host_device *host);
/* Applies the policy, and notices that the device has gone or that somebody else has set it. */
void tuned_device_check(struct tuning *tuning, struct tuned_device *device);
/* Ends the change to read_ahead_kb, if there is one, so that the original is wanted again. */
void tuned_device_end(struct tuning *tuning, struct tuned_device *device, enum outcome outcome,
		      const char *why);
/* Writes read_ahead_kb, if it is not what it should be. */
void tuned_device_apply(struct tuning *tuning, struct tuned_device *device);
/* Returns the device's present read_ahead_kb, in pages. */
uint32_t tuned_device_pages(const struct tuned_device *device);
/* The first function adds a value to past_pages; the second looks one up there. */
void tuned_device_remember(struct tuned_device *device, uint32_t pages);
bool tuned_device_has_had(const struct tuned_device *device, uint32_t pages);
/*
 * Raises (if @up) or lowers the wanted read_ahead_kb towards @pages, within its caps. Returns
 * whether it changed.
 */
bool tuned_device_move(struct tuning *tuning, struct tuned_device *device, bool up, uint32_t pages,
		       bool on_trial, const char *why);

/*
 * Whether most of the device's sequential reading is of short files. They end before they can be
 * retuned, so only read_ahead_kb can help them.
 */
static inline bool tuned_device_reads_short_files(const struct tuned_device *device)
{
	return device->short_pages * 2 > device->read_pages;
}

/* streams.c: counts sequential readers. */

/* The streams that share one memory limit: an entry of tuning->memory_groups. */
struct memory_group {
	struct table_node node;
	uint32_t streams;
};

/* Counts a sequential reader's progress and waits. May set review_due on its device. */
void streams_observe(struct tuning *tuning, struct tuned_file *tuned,
		     const struct window_event *window, const struct step *step);
/* Counts the device's streams, and those that share each inode and each memory limit. */
void streams_count(struct tuning *tuning, struct tuned_device *device);
/* Takes the device's streams out of tuning->memory_groups. */
void streams_uncount(struct tuning *tuning, struct tuned_device *device);
/* Whether the file's reader has lately waited for a window of the full size. */
bool stream_is_waiting(const struct tuned_file *tuned);

/* stream_window.c: the bounds on one stream's window. Call streams_count() first. */

/* The largest window that the latency budget allows, at least 128 KiB; UINT32_MAX for no bound. */
uint32_t stream_budget_pages(const struct tuning *tuning, const struct tuned_device *device,
			     uint64_t budget_ns);
/*
 * Returns the limit that the file should have if its device's streams get @stream_pages. Sets @why
 * to a static string that gives the reason.
 */
uint32_t stream_window_pages(const struct tuning *tuning, const struct tuned_file *tuned,
			     uint32_t stream_pages, uint32_t budget, const char **why);
/*
 * Returns a static string that names a bound which keeps the file's window below @pages, or NULL if
 * none does.
 */
const char *stream_window_bound(const struct tuning *tuning, const struct tuned_file *tuned,
				uint64_t pages, uint32_t budget);
/* Returns the largest window with which the file's streams fit in memory. */
uint32_t stream_memory_pages(const struct tuning *tuning, const struct tuned_file *tuned);

/* growth.c: larger windows for streams that wait. */

/* Gives each stream its computed window, and starts an experiment if that is a new size. */
void growth_review(struct tuning *tuning, struct tuned_device *device);

/* waste.c and thrashing.c: smaller windows where readahead is evicted unread. */

/* Counts a random reader's misses, and switches its limit when its pattern changes. */
void waste_observe(struct tuning *tuning, struct tuned_file *tuned,
		   const struct window_event *window, const struct step *step);
/* Starts an experiment with smaller windows for the random readers that waste theirs. */
void waste_review(struct tuning *tuning, struct tuned_device *device);
/*
 * Lowers read_ahead_kb to @pages if the wasteful files, which fetched @shrunk_pages since the last
 * sample, do most of the device's reading. @retuned says whether any of them could be retuned.
 */
void waste_lower_device(struct tuning *tuning, struct tuned_device *device, uint32_t pages,
			uint64_t shrunk_pages, bool retuned);
/* Shrinks the windows of a cgroup's streams, if their readahead is evicted before it is read. */
void thrashing_review(struct tuning *tuning, struct tuned_device *device);

/* trial.c: applies the verdict of the device's experiment to the changes that are on trial. */

static inline bool trial_is_running(const struct tuned_device *device)
{
	return device->growth.running || device->shrinking.running;
}

/* Keeps or undoes the changes on trial, once their experiment has a verdict. */
void trial_tick(struct tuning *tuning, struct tuned_device *device);
/* Undoes the changes on trial, if there are any, without waiting for a verdict. */
void trial_abandon(struct tuning *tuning, struct tuned_device *device, const char *why);

/* budget_cap.c: a cap on windows that the latency budget keeps taking back. */

/* Call before each review of the device's windows. */
void budget_cap_review(struct tuning *tuning, struct tuned_device *device);

/* Returns the cap on windows whose policy has this latency budget, or UINT32_MAX. */
uint32_t budget_cap_pages(const struct tuning *tuning, const struct tuned_device *device,
			  uint64_t budget_ns);

struct budget_shrink {
	uint64_t budget_ns;
	uint32_t from_pages;
	uint32_t to_pages;
};

/* A window has grown, or has shrunk because of the latency budget. */
void budget_cap_note_growth(struct tuning *tuning, struct tuned_device *device, uint64_t budget_ns);
void budget_cap_note_shrink(struct tuning *tuning, struct tuned_device *device,
			    const struct budget_shrink *shrink);
