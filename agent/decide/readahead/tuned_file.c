/* SPDX-License-Identifier: GPL-2.0-only */
/* One open file's readahead limit: the current value, the wanted one, and applying the change. */
#include <stdlib.h>

#include "decide/readahead/tuned.h"
#include "util/log.h"
#include "util/text.h"

struct file_sample tuned_file_sample(const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return (struct file_sample){ .progress_pages = file->access.progress.amount,
				     .jumps = file->access.jumps.amount,
				     .windows = file->counts.windows,
				     .fetched_pages = file->counts.kernel.fetched_pages,
				     .prefetched_pages = file->counts.kernel.prefetched_pages,
				     .offered_pages = file->counts.offered_pages,
				     .pending_pages = file->account.pending_pages,
				     .wasted_pages = file->account.wasted_pages,
				     .thrash_misses = file->thrash.misses,
				     .thrashed_pages = file->thrash.pages };
}

bool tuned_file_is_stream(const struct tuning *tuning, const struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;

	return pattern_is_forward(file->access.votes.pattern) &&
	       !(file->state.flags & FILE_CLOSED) &&
	       tuning_within(tuning, file->last_ns, BUSY_FILE_NS);
}

const char *tuned_file_obstacle(const struct tuned_file *tuned)
{
	uint32_t flags = tuned->file->state.flags;

	if (tuned->device->gone || (flags & FILE_CLOSED))
		return "it is closed, or its device is gone";
	if (flags & FILE_HINT_RANDOM)
		return "the program has advised random access";
	if ((flags & FILE_NO_DESCRIPTOR) || tuned->no_descriptor)
		return "the program has closed its descriptor";
	if ((flags & FILE_WRITABLE) && (flags & FILE_FLUSHES))
		return "borrowing its descriptor would flush its writes";
	return NULL;
}

static bool can_retune(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return !tuned_file_obstacle(tuned) && tuning_now_ns(tuning) >= tuned->hold_until_ns;
}

void tuned_file_hold(const struct tuning *tuning, struct tuned_file *tuned, uint64_t hold_ns,
		     const char *cause)
{
	tuned->hold_until_ns = tuning_now_ns(tuning) + hold_ns;
	tuned->hold_cause = cause;
}

/* A limit of 0 means that somebody has turned readahead off on purpose. */
bool tuned_file_may_change(const struct tuning *tuning, const struct tuned_file *tuned)
{
	return tuned->mode == TUNING_AUTO && tuned->base_pages && can_retune(tuning, tuned) &&
	       tuning_now_ns(tuning) >= tuned->device->hold_until_ns;
}

/* Drops the agent's change on the file, and accepts its current limit as the wanted one. */
static void drop_change(struct tuning *tuning, struct tuned_file *tuned)
{
	action_log_supersede(&tuning->decide->action_log, tuned->want.action);
	if (tuned->on_trial)
		action_log_supersede(&tuning->decide->action_log, tuned->before.action);
	if (tuned->owned && tuning->actor)
		tuning->actor->release(tuning->actor->context, tuned->file->cookie);
	owners_release(tuning, tuned);
	tuned->want = (struct window_setting){ .pages = tuned->have_pages };
	tuned->on_trial = false;
}

static void set_listed(struct tuned_file *tuned, bool listed)
{
	struct tuned_device *device = tuned->device;

	if (listed == tuned->listed)
		return;
	tuned->listed = listed;
	if (listed) {
		TAILQ_INSERT_TAIL(&device->files, tuned, list);
		device->file_count++;
	} else {
		TAILQ_REMOVE(&device->files, tuned, list);
		device->file_count--;
	}
}

void tuned_file_free(struct tuning *tuning, struct tuned_file *tuned)
{
	drop_change(tuning, tuned);
	set_listed(tuned, false);
	tuned->file->claims.tuning = NULL;
	free(tuned);
}

void tuned_file_end(struct tuning *tuning, struct tuned_file *tuned, const char *why)
{
	struct action_log *action_log = &tuning->decide->action_log;

	tuned->thrash_pages = 0;
	/* The file inherited the device's value at open, so there is no action to end. */
	if (!tuned->want.action) {
		tuned_file_change(tuning, tuned, tuned->base_pages, REASON_NONE, false, why);
		return;
	}
	if (tuned->on_trial)
		action_log_supersede(action_log, tuned->before.action);
	action_log_outcome(action_log, tuned->want.action, OUTCOME_ENDED, "%s; back to %s", why,
			   tuning_size(tuning, tuned->base_pages));
	tuned->want = (struct window_setting){ .pages = tuned->base_pages };
	tuned->on_trial = false;
}

bool tuned_file_change(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages,
		       enum window_reason reason, bool on_trial, const char *why)
{
	/* Log a further step of a trial as starting from the value that a rollback restores. */
	uint32_t from = on_trial && tuned->on_trial ? tuned->before.pages : tuned->want.pages;
	struct decide_context *decide = tuning->decide;
	uint64_t action;

	if (pages == tuned->want.pages || (tuning->actor && !owners_claim(tuning, tuned, pages)))
		return false;
	action = action_log_begin(
		&decide->action_log,
		&(struct change){ .time_ns = host_elapsed_ns(decide->host),
				  .setting = "window",
				  .bdi = tuned->file->device->facts.bdi,
				  .target = tuned->file->path,
				  .from = tuning_size(tuning, from),
				  .to = tuning_size(tuning, pages),
				  .on_trial = on_trial,
				  .comm = tuned->file->comm,
				  .container = tuned->file->cgroup->label,
				  .original = tuning_size(tuning, tuned->base_pages) },
		"%s", why);
	if (!tuning->actor) {
		savings_note_file(decide, tuned->file);
		tuned_file_hold(tuning, tuned, 10 * HOLD_NS,
				"its window would be changed, but this is a dry run");
		return false;
	}
	if (on_trial && !tuned->on_trial)
		tuned->before = tuned->want;
	else
		action_log_supersede(&decide->action_log, tuned->want.action);
	if (tuned->on_trial && !on_trial)
		action_log_supersede(&decide->action_log, tuned->before.action);
	tuned->on_trial = on_trial;
	tuned->want = (struct window_setting){ .pages = pages, .reason = reason, .action = action };
	/* A stream that is given a verified window takes on the gain that was measured for it. */
	if (!on_trial && reason == REASON_STREAM && pages == tuned->device->last_kept.pages &&
	    tuned->base_pages == tuned->device->last_kept_base_pages)
		tuned->want.speed = tuned->device->last_kept.speed;
	action_log_set_speed(&decide->action_log, action, tuned->want.speed);
	return true;
}

void tuned_file_apply(struct tuning *tuning, struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	const struct window_job job = { .file_id = file->node.key,
					.cookie = file->cookie,
					.pid = file->pid,
					.from_pages = tuned->have_pages,
					.original_pages = tuned->base_pages,
					.pages = tuned->want.pages,
					.noreuse = file->state.flags & FILE_HINT_NOREUSE };

	if (!tuning->actor || tuned->in_flight || job.pages == job.from_pages ||
	    !can_retune(tuning, tuned) || !owners_claim(tuning, tuned, job.pages))
		return;
	tuned->sent_pages = job.pages;
	tuned->in_flight =
		!tuning->actor->retune(tuning->actor->context, &file->device->facts, &job);
}

/* Accepts @pages as the file's limit, and works out which limit it would have without the agent. */
static void adopt(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages)
{
	const struct tuned_device *device = tuned->device;
	uint32_t current = tuned_device_pages(device), original = device->original_pages;
	const struct tuned_file *owner;

	tuned->base_pages = tuned->have_pages = pages;
	tuned->thrash_pages = 0;
	drop_change(tuning, tuned);
	owner = owners_find(tuning, tuned->file);
	if (owner &&
	    (owner->have_pages == pages || (owner->in_flight && owner->sent_pages == pages))) {
		/* Another process shares the open file, and has had it tuned. */
		tuned->base_pages = owner->base_pages;
	} else if (pages == current || (pages == 2 * current && pages != original)) {
		tuned->base_pages = original * (pages == current ? 1 : 2);
	} else if (pages != original && pages != 2 * original &&
		   tuned_device_has_had(device, pages)) {
		tuned->base_pages = original;
		tuned_file_change(
			tuning, tuned, original, REASON_NONE, false,
			"it was opened while the device had a value meant for other files");
	}
}

static void defer_to_program(struct tuning *tuning, struct tuned_file *tuned, uint32_t pages,
			     uint64_t hold_ns)
{
	action_log_outcome(&tuning->decide->action_log, tuned->want.action, OUTCOME_YIELDED,
			   "the program set it to %s", tuning_size(tuning, pages));
	tuned_file_hold(tuning, tuned, hold_ns, "the program has set its window itself");
}

void tuning_job_ended(struct tuning *tuning, const struct window_job *job, enum job_outcome outcome,
		      const char *cause, uint64_t time_ns)
{
	struct read_file *file = table_find(&tuning->reads->files, job->file_id);
	struct tuned_file *tuned = file ? file->claims.tuning : NULL;

	if (!tuned)
		return;
	tuned->in_flight = false;
	if (outcome == JOB_DONE) {
		tuned->have_pages = job->pages;
		tuned->changed_ns = time_ns;
		tuned->reviewed = tuned_file_sample(tuned);
		tuned_device_remember(tuned->device, job->pages);
	}
	if (outcome == JOB_OVERTAKEN) {
		/* Adopt the limit now: an idle or cached file may never send another window. */
		defer_to_program(tuning, tuned, job->from_pages,
				 tuned->have_pages == tuned->base_pages ? BUSY_FILE_NS : HOLD_NS);
		tuned->changed_ns = time_ns;
		adopt(tuning, tuned, job->from_pages);
		return;
	}
	if (outcome == JOB_DONE || outcome == JOB_AGAIN)
		return;
	if (outcome == JOB_NO_DESCRIPTOR && !(file->state.flags & WINDOW_MAPPED)) {
		/* The file has just been closed, or its descriptor passed to another process. */
		action_log_supersede(&tuning->decide->action_log, tuned->want.action);
		tuned->no_descriptor = true;
	} else if (!tuned->want.action) {
		log_warn("window of %s stays at %s after all: %s", file->path,
			 tuning_size(tuning, tuned->have_pages), cause);
	}
	action_log_outcome(&tuning->decide->action_log, tuned->want.action, OUTCOME_FAILED, "%s",
			   cause);
	tuned->want = tuned->on_trial ? tuned->before :
					(struct window_setting){ .pages = tuned->have_pages };
	tuned->on_trial = false;
	tuned_file_hold(tuning, tuned, outcome == JOB_REFUSED ? HOLD_NS : BUSY_FILE_NS,
			"changing its window has failed");
	if (outcome == JOB_NO_DESCRIPTOR && (file->state.flags & WINDOW_MAPPED))
		file->state.flags |= FILE_NO_DESCRIPTOR;
}

static void follow_policy(struct tuning *tuning, struct tuned_file *tuned)
{
	const struct policy_values *policy;
	uint32_t pages, min_pages, max_pages;

	if (tuned->policy_generation == tuning->decide->policy_generation &&
	    tuned->policy_cgroup_id == tuned->file->cgroup->node.key)
		return;
	policy = decide_policy(tuning->decide, tuned->file);
	tuned->policy_generation = tuning->decide->policy_generation;
	tuned->policy_cgroup_id = tuned->file->cgroup->node.key;
	min_pages = MAX(tuning_pages(tuning, policy->readahead_min_bytes), 1);
	max_pages = MAX(tuning_pages(tuning, policy->readahead_max_bytes), min_pages);
	if (tuned->on_trial && (tuned->mode != policy->readahead || tuned->min_pages != min_pages ||
				tuned->max_pages != max_pages))
		trial_abandon(tuning, tuned->device, "the policy has changed");
	tuned->mode = policy->readahead;
	tuned->fixed_pages = tuning_pages(tuning, policy->readahead_bytes);
	tuned->budget_ns = policy->latency_budget_ns;
	tuned->min_pages = min_pages;
	tuned->max_pages = max_pages;
	pages = tuned->want.pages;
	if (tuned->mode == TUNING_KEEP ?
		    pages != tuned->base_pages :
		    tuned->mode == TUNING_AUTO && tuned->want.reason != REASON_NONE &&
			    (tuned->want.reason == REASON_POLICY ||
			     pages != clamp_u64(pages, tuned->min_pages, tuned->max_pages)))
		tuned_file_end(tuning, tuned, "the policy no longer allows it");
}

struct tuned_file *tuned_file_get(struct tuning *tuning, struct tuned_device *device,
				  struct read_file *file, const struct window_event *window)
{
	struct tuned_file *tuned = file->claims.tuning;

	if (!tuned) {
		tuned = file->claims.tuning = calloc(1, sizeof(*tuned));
		if (!tuned)
			return NULL;
		tuned->file = file;
		tuned->device = device;
		tuned->windows_since_wait = UINT32_MAX;
		tuned->sampled = tuned->reviewed = tuned_file_sample(tuned);
		adopt(tuning, tuned, window->max_pages);
	}
	set_listed(tuned, true);
	follow_policy(tuning, tuned);
	return tuned;
}

void tuned_file_see_limit(struct tuning *tuning, struct tuned_file *tuned,
			  const struct window_event *window, const struct step *step)
{
	tuned->no_descriptor = false;
	if (window_is_late(window))
		return;
	tuned->seen_ns = window->head.time_ns;
	if (window->max_pages == tuned->have_pages || tuned->in_flight ||
	    tuned->seen_ns <= tuned->changed_ns)
		return;
	/*
	 * If the limit changes in the middle of a stream, the program has called fadvise, so defer
	 * to it. Otherwise the file was reopened.
	 */
	if (tuned->owned && !step->jump && window->index)
		defer_to_program(tuning, tuned, window->max_pages, HOLD_NS);
	adopt(tuning, tuned, window->max_pages);
}

void tuned_file_tick(struct tuning *tuning, struct tuned_file *tuned)
{
	const struct read_file *file = tuned->file;
	bool busy = tuning_within(tuning, file->last_ns, BUSY_FILE_NS);

	if (tuned->in_flight)
		return;
	if ((file->state.flags & FILE_CLOSED) || tuned->device->gone) {
		tuned_file_free(tuning, tuned);
		return;
	}
	if (tuning->decide->paused)
		return;
	follow_policy(tuning, tuned);
	if (tuned->mode == TUNING_FIXED && can_retune(tuning, tuned) &&
	    !tuned->device->overwritten && !tuned->displaced &&
	    file->state.size_pages > MIN(tuned->have_pages, tuned->fixed_pages))
		tuned_file_change(tuning, tuned, tuned->fixed_pages, REASON_POLICY, false,
				  "set by policy");
	if (tuned->owned && tuned->want.reason != REASON_POLICY && can_retune(tuning, tuned) &&
	    tuned->want.pages != tuned->base_pages &&
	    !tuning_within(tuning, file->last_ns, HOLD_NS))
		tuned_file_end(tuning, tuned, "it has been idle for a minute");
	if (tuned->want.pages == tuned->base_pages && tuned->have_pages == tuned->base_pages &&
	    !tuned->on_trial)
		drop_change(tuning, tuned);
	if (!busy && !tuned->owned && tuned->want.pages == tuned->have_pages)
		set_listed(tuned, false);
}
