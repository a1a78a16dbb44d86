/* SPDX-License-Identifier: GPL-2.0-only */
/* Starts and ends prefetch for a file, and for each of its readers. */
#include "decide/prefetch/obstacle.h"
#include "decide/prefetch/pauses.h"
#include "decide/prefetch/state.h"
#include "util/text.h"

/* A reader that has not moved for this long has left its stream, which then ends. */
#define STALLED_NS NS_PER_S
/*
 * In a file with FADV_RANDOM, this many adjacent misses count as a sequential scan. Fewer may be
 * just one long record.
 */
#define ADVISED_SCAN_MISSES 24

static void end_stream(struct prefetch *prefetch, struct prefetched_file *own,
		       struct prefetch_stream *stream)
{
	own->unused_bytes += prefetch_stream_bytes(stream, stream->issued - stream->passed);
	if (!is_proven(stream) && stream->issued - stream->passed > stream->consumed_ever &&
	    !(own->file->state.flags & FILE_CLOSED))
		pauses_begin(&prefetch->pauses, own->file, host_of(prefetch)->now_ns, PAUSE_UNUSED);
	*stream = own->streams[--own->count];
}

static void end_file(struct prefetch *prefetch, struct prefetched_file *own, enum outcome outcome,
		     const char *why)
{
	while (own->count)
		end_stream(prefetch, own, &own->streams[0]);
	action_log_outcome(&prefetch->decide->action_log, own->action, outcome, "%s", why);
	if (own->proven)
		budget_note_prefetch_ended(prefetch->decide, own->file);
	prefetch->actor->close(own->handle);
	own->file->claims.pins--;
	own->file->claims.prefetched = false;
	table_delete(&prefetch->files, own);
}

void prefetch_release(struct prefetch *prefetch)
{
	struct prefetched_file *own;

	table_for_each(&prefetch->files, own)
		end_file(prefetch, own, OUTCOME_ENDED, "the agent is stopping");
	table_clear(&prefetch->pauses);
	waitlist_release(&prefetch->waitlist);
}

static void on_ended(struct prefetch_client *client, enum prefetch_end end, const char *why)
{
	struct prefetched_file *own = container_of(client, struct prefetched_file, client);
	struct prefetch *prefetch = own->prefetch;

	if (end != PREFETCH_READER_LEFT || !own->proven)
		pauses_begin(&prefetch->pauses, own->file, host_of(prefetch)->now_ns,
			     end == PREFETCH_READER_LEFT ? PAUSE_UNUSED : PAUSE_FAILED);
	own->count = 0;
	end_file(prefetch, own, end == PREFETCH_FAILED ? OUTCOME_FAILED : OUTCOME_ENDED, why);
}

static bool policy_allows(struct prefetch *prefetch, const struct read_file *file)
{
	const struct policy_values *policy = decide_policy(prefetch->decide, file);

	return file->state.flags & FILE_HINT_RANDOM ? policy->prefetch_scattered : policy->prefetch;
}

static bool is_allowed(struct prefetch *prefetch, const struct read_file *file)
{
	return policy_allows(prefetch, file) && !prefetch_obstacle(prefetch->decide, file) &&
	       !pauses_hold(&prefetch->pauses, file, host_of(prefetch)->now_ns);
}

static const char *dense_reason(const struct read_file *file, const struct progression *progression)
{
	if (progression->kind == PROGRESSION_REVERSE)
		return "backwards, which the kernel does not read ahead";
	return file->state.flags & FILE_HINT_RANDOM ?
		       "sequentially, but has advised random access, which turns readahead off" :
		       "sequentially and waits, but has no descriptor to retune";
}

static struct prefetched_file *begin_file(struct prefetch *prefetch, struct read_file *file,
					  const struct progression *progression)
{
	struct decide_context *decide = prefetch->decide;
	uint64_t stride = (uint64_t)MAX(progression->stride_bytes, -progression->stride_bytes);
	const struct change change = { .time_ns = host_elapsed_ns(decide->host),
				       .setting = "prefetch",
				       .bdi = file->device->facts.bdi,
				       .target = file->path,
				       .from = "off",
				       .to = "on",
				       .on_trial = true,
				       .comm = file->comm,
				       .container = file->cgroup->label };
	struct prefetched_file *own = NULL;
	const char *cause = "out of memory";
	uint64_t action;

	waitlist_leave(&prefetch->waitlist, file->node.key);
	if (progression->kind == PROGRESSION_STRIDED)
		action = action_log_begin(
			&decide->action_log, &change,
			"%s reads %s of every %s%s, which the kernel does not read ahead",
			file->comm, text_bytes(progression->length_bytes), text_bytes(stride),
			progression->stride_bytes < 0 ? " backwards" : "");
	else
		action = action_log_begin(&decide->action_log, &change, "%s reads %s", file->comm,
					  dense_reason(file, progression));
	savings_note_file(decide, file);
	if (prefetch->actor)
		own = table_add(&prefetch->files, file->node.key, sizeof(*own));
	if (own) {
		own->prefetch = prefetch;
		own->client.ended = on_ended;
		own->handle =
			prefetch->actor->open(prefetch->actor->context, file, &own->client, &cause);
	}
	if (!own || !own->handle) {
		action_log_outcome(&decide->action_log, action,
				   cause ? OUTCOME_FAILED : OUTCOME_ENDED, "%s",
				   cause ?: PREFETCH_READER_LEFT_TEXT);
		pauses_begin(&prefetch->pauses, file, host_of(prefetch)->now_ns,
			     prefetch->actor ? PAUSE_FAILED : PAUSE_DRY_RUN);
		if (own)
			table_delete(&prefetch->files, own);
		return NULL;
	}
	file->claims.pins++;
	file->claims.prefetched = true;
	own->file = file;
	own->cgroup = file->cgroup;
	own->action = action;
	own->begun_ns = decide->host->now_ns;
	own->policy_generation = decide->policy_generation;
	own->memory_limit_bytes = prefetch->actor->memory_limit_bytes ?
					  prefetch->actor->memory_limit_bytes(own->handle) :
					  UINT64_MAX;
	own->max_bytes = decide_policy(prefetch->decide, file)->readahead_max_bytes;
	own->budget_ns = decide_policy(decide, file)->latency_budget_ns;
	budget_note_stream(decide, file);
	own->wasted_pages = file->account.prefetch_wasted_pages;
	return own;
}

static bool find_slot(struct prefetch *prefetch, const struct read_file *file, uint64_t bytes)
{
	struct prefetched_file *slowest;

	if (table_count(&prefetch->files) < PREFETCH_FILES_MAX)
		return true;
	slowest = limits_file_to_displace(prefetch, file, bytes);
	if (slowest)
		end_file(prefetch, slowest, OUTCOME_ENDED, "a busier file needs its slot");
	return slowest;
}

/* Whether the miss is part of a forward scan for which no window can be raised. */
static bool is_untunable_scan(struct prefetch *prefetch, const struct read_file *file,
			      const struct window_event *window, const struct step *step)
{
	if (!step->depth || !(window->flags & WINDOW_WAITS))
		return false;
	if (file->state.flags & FILE_HINT_RANDOM)
		return step->run_steps >= ADVISED_SCAN_MISSES;
	return (file->state.flags & FILE_NO_DESCRIPTOR) &&
	       pattern_is_forward(file->access.votes.pattern) &&
	       decide_policy(prefetch->decide, file)->readahead == TUNING_AUTO;
}

static struct progression progression_of(struct prefetch *prefetch, const struct read_file *file,
					 const struct window_event *window, const struct step *step)
{
	const struct host *host = host_of(prefetch);

	if (step->progression.certain || !is_untunable_scan(prefetch, file, window, step))
		return step->progression;
	return (struct progression){
		.certain = true,
		.start_byte = (int64_t)host_bytes(host, window->index),
		.stride_bytes = (int64_t)host_bytes(host, window->pages),
		.length_bytes = host_bytes(host, window->pages),
	};
}

bool prefetch_window(struct prefetch *prefetch, struct read_file *file,
		     const struct window_event *window, const struct step *step)
{
	struct prefetched_file *own = table_find(&prefetch->files, file->node.key);
	const struct host *host = host_of(prefetch);
	struct progression progression;
	struct prefetch_stream stream;

	if (!step->stream)
		return false;
	if (own && follow_miss(prefetch, own, window->index))
		return true;
	progression = progression_of(prefetch, file, window, step);
	if (!progression.certain || !is_allowed(prefetch, file) ||
	    (own && !limits_allow_stream(own)) ||
	    !prefetch_stream_start(&stream, &progression, window->file_pages,
				   host->start.page_shift))
		return false;
	if (!own && find_slot(prefetch, file,
			      MAX(progression.length_bytes, host_bytes(host, window->pages))))
		own = begin_file(prefetch, file, &progression);
	if (!own)
		return false;
	stream.tag = ++prefetch->last_tag;
	stream.progress_ns = host->now_ns;
	stream.distance = MIN(stream.distance, limits_max_distance(prefetch, own, &stream));
	if (stream.distance <= 0) {
		pauses_begin(&prefetch->pauses, file, host->now_ns, PAUSE_UNUSED);
		return false;
	}
	own->streams[own->count] = stream;
	follow_begin(prefetch, own, &own->streams[own->count++]);
	return true;
}

static void review(struct prefetch *prefetch, struct prefetched_file *own)
{
	const struct decide_context *decide = prefetch->decide;
	const struct read_file *file = own->file;

	for (size_t i = own->count; i--;)
		if (own->streams[i].passed >= own->streams[i].last ||
		    decide->host->now_ns - own->streams[i].progress_ns > STALLED_NS)
			end_stream(prefetch, own, &own->streams[i]);
	if (own->policy_generation != decide->policy_generation) {
		own->policy_generation = decide->policy_generation;
		own->budget_ns = decide_policy(prefetch->decide, file)->latency_budget_ns;
		own->max_bytes = decide_policy(prefetch->decide, file)->readahead_max_bytes;
	}
	if (file->state.flags & FILE_CLOSED)
		end_file(prefetch, own, OUTCOME_ENDED, "the file was closed");
	else if (!policy_allows(prefetch, file) || own->cgroup != file->cgroup)
		end_file(prefetch, own, OUTCOME_ENDED,
			 decide_policy_cause(decide, "its cgroup or its policy has changed"));
	else if (file->state.flags & FILE_LEASED)
		end_file(prefetch, own, OUTCOME_ENDED, "the program has taken a lease");
	else if (!own->count && (own->proven || !own->unused_bytes))
		end_file(prefetch, own, OUTCOME_ENDED, "the reader has finished or gone elsewhere");
	else if (!own->count)
		end_file(prefetch, own, OUTCOME_ROLLED_BACK, "what was prefetched went unused");
}

static void take_position(struct prefetch *prefetch, const struct totals_event *totals)
{
	struct prefetched_file *own = table_find(&prefetch->files, totals->file_id);

	if (!own)
		return;
	follow_position(prefetch, own, totals);
	review(prefetch, own);
}

void prefetch_event(struct prefetch *prefetch, const struct event *event)
{
	struct prefetched_file *own;

	if (!table_count(&prefetch->files))
		return;
	if (event->type == EVENT_TOTALS)
		take_position(prefetch, (const void *)event);
	else if (event->type == EVENT_PAGE_SAMPLE && ((const struct page_sample_event *)event)->tag)
		follow_page_sample(prefetch, (const void *)event);
	else if (event->type == EVENT_TICK)
		table_for_each(&prefetch->files, own) {
			budget_claim(prefetch->decide, own->file->device, BUDGET_PREFETCH,
				     (uint32_t)own->count);
			review(prefetch, own);
		}
}

bool prefetch_explain(struct prefetch *prefetch, struct explanation *explanation)
{
	const struct read_file *file = explanation->file;
	const struct prefetched_file *own = table_find(&prefetch->files, file->node.key);
	const char *obstacle = prefetch_obstacle(prefetch->decide, file);
	enum pattern pattern = file->access.votes.pattern;
	const struct snapshot_action *action =
		own ? action_log_find(&prefetch->decide->action_log, own->action) : NULL;

	if (own)
		explanation_add(explanation, "it is being prefetched%s: %s",
				own->proven ? "" : ", on trial",
				action && action->reason ? action->reason :
							   "the kernel does not read it ahead");
	else if (pattern != PATTERN_REVERSE && pattern != PATTERN_STRIDED &&
		 !(pattern_is_forward(pattern) &&
		   (file->state.flags & (FILE_HINT_RANDOM | FILE_NO_DESCRIPTOR))))
		return false;
	else if (!policy_allows(prefetch, file))
		explanation_add_policy(explanation, "prefetch is turned off",
				       file->state.flags & FILE_HINT_RANDOM ?
					       KEY_PREFETCH_SCATTERED :
					       KEY_PREFETCH);
	else if (obstacle)
		explanation_add(explanation, "it is not prefetched, since %s", obstacle);
	else if (pauses_hold(&prefetch->pauses, file, host_of(prefetch)->now_ns))
		explanation_add(
			explanation,
			prefetch->actor ?
				"it is not prefetched for now, since the last attempt failed or went unused" :
				"it would be prefetched, but this is a dry run");
	else if (table_count(&prefetch->files) >= PREFETCH_FILES_MAX)
		explanation_add(explanation,
				"it is not prefetched, since too many other files are");
	else
		explanation_add(
			explanation,
			"it is not prefetched, since its reader is not missing the cache in a regular series at present");
	return true;
}
