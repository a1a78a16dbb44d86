/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/swap/tuning.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "util/log.h"

#define SYSCTL "vm." SWAP_KNOB
/* Swapping that fills no period in this time costs too little to tune. It bounds a trial too. */
#define LONGEST_PERIOD_NS (5 * NS_PER_S)
/* A raise that looks bad is measured for this long: a burst of reclaim can spoil one period. */
#define DOUBT_NS (1500 * NS_PER_MS)
/* After a trial that failed. It grows fourfold each time, so a steady workload is left alone. */
#define FIRST_PAUSE_NS (10 * NS_PER_S)
#define LONGEST_PAUSE_NS (3600 * NS_PER_S)
/* One odd period does not end a value that has proved itself. */
#define SPENT_PERIODS 2
/* Nothing shows what a lowered value misses, so it has to prove itself again after this. */
#define LOWERED_FOR_NS (600 * NS_PER_S)
/* The effective policy takes a policy lookup for each cgroup that swaps. */
#define POLICY_REFRESH_NS (400 * NS_PER_MS)

static uint64_t now_ns(const struct swap_tuning *tuning)
{
	return tuning->swap->host->now_ns;
}

static bool has_changed_it(const struct swap_tuning *tuning)
{
	return tuning->trial.made || tuning->kept.made;
}

static uint32_t present_value(const struct swap_tuning *tuning)
{
	return tuning->trial.made ? tuning->trial.value :
	       tuning->kept.made  ? tuning->kept.value :
				    tuning->original;
}

static void pause_longer(const struct swap_tuning *tuning, struct swap_pause *pause)
{
	pause->length_ns = clamp_u64(4 * pause->length_ns, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
	pause->until_ns = now_ns(tuning) + pause->length_ns;
}

static void close_all(struct swap_tuning *tuning, enum outcome outcome, const char *result)
{
	struct action_log *action_log = &tuning->decide->action_log;

	if (tuning->trial.made)
		action_log_supersede(action_log, tuning->kept.id);
	action_log_outcome(action_log, tuning->trial.made ? tuning->trial.id : tuning->kept.id,
			   outcome, "%s", result);
	tuning->trial = tuning->kept = (struct swap_change){ 0 };
}

static void yield(struct swap_tuning *tuning)
{
	static const char result[] = "somebody else has set it, and their value stands";

	if (!has_changed_it(tuning))
		log_info("%s is left alone: %s", SYSCTL, result);
	close_all(tuning, OUTCOME_YIELDED, result);
	tuning->yielded = true;
}

/* Goes back to the original value. After a failure all stays in force, to be tried again. */
static void withdraw(struct swap_tuning *tuning, const char *why)
{
	struct journal *journal = tuning->decide->journal;
	char result[SWAP_SENTENCE_BYTES];
	int err = 0;

	if (!has_changed_it(tuning))
		return;
	if (journal)
		err = tuning->ops->reset(journal, NULL, SWAP_KNOB);
	snprintf(result, sizeof(result), "back to %" PRIu32 ": %s", tuning->original, why);
	if (err == -EBUSY)
		yield(tuning);
	else if (err)
		log_warn("cannot put %s back: %s", SYSCTL, strerror(-err));
	else
		close_all(tuning, OUTCOME_ENDED, result);
}

/* Makes and logs a change. A dry run only logs it. */
static struct swap_change change(struct swap_tuning *tuning, uint32_t value, bool on_trial,
				 const char *reason)
{
	struct decide_context *decide = tuning->decide;
	struct swap_change result = { .value = value, .since_ns = now_ns(tuning) };
	char from[16], to[16];
	int err = 0;

	snprintf(from, sizeof(from), "%" PRIu32, present_value(tuning));
	snprintf(to, sizeof(to), "%" PRIu32, value);
	if (decide->journal)
		err = tuning->ops->set(decide->journal, NULL, 0, SWAP_KNOB, value);
	if (err == -EBUSY)
		yield(tuning);
	else if (err)
		log_warn("cannot set %s to %s: %s", SYSCTL, to, decide_strerror(err));
	if (err)
		return result;
	result.made = true;
	result.id =
		action_log_begin(&decide->action_log,
				 &(struct change){ .time_ns = host_elapsed_ns(tuning->swap->host),
						   .setting = SWAP_KNOB,
						   .target = "vm",
						   .from = from,
						   .to = to,
						   .on_trial = on_trial },
				 "%s", reason);
	return result;
}

static bool trial_is_a_raise(const struct swap_tuning *tuning)
{
	return tuning->trial.value > (tuning->kept.made ? tuning->kept.value : tuning->original);
}

static struct swap_pause *pause_for(struct swap_tuning *tuning, bool raise)
{
	return raise ? &tuning->raise_pause : &tuning->lower_pause;
}

static void roll_back(struct swap_tuning *tuning, const char *result)
{
	struct journal *journal = tuning->decide->journal;
	int err = tuning->kept.made ?
			  tuning->ops->set(journal, NULL, 0, SWAP_KNOB, tuning->kept.value) :
			  tuning->ops->reset(journal, NULL, SWAP_KNOB);

	pause_longer(tuning, pause_for(tuning, trial_is_a_raise(tuning)));
	if (err) {
		/* Only the original value can be put back without writing the journal. */
		if (err == -EBUSY)
			yield(tuning);
		else
			withdraw(tuning, result);
		return;
	}
	action_log_outcome(&tuning->decide->action_log, tuning->trial.id, OUTCOME_ROLLED_BACK, "%s",
			   result);
	tuning->trial = (struct swap_change){ 0 };
}

/* Returns whether the value was kept. */
static bool judge(struct swap_tuning *tuning, const struct swap_totals *period)
{
	struct action_log *action_log = &tuning->decide->action_log;
	bool raise = trial_is_a_raise(tuning);
	char result[SWAP_SENTENCE_BYTES];

	if (!swap_trial_helped(&tuning->before, period, raise, result)) {
		roll_back(tuning, result);
		return false;
	}
	action_log_outcome(action_log, tuning->trial.id, OUTCOME_KEPT, "%s", result);
	action_log_supersede(action_log, tuning->kept.id);
	tuning->kept = tuning->trial;
	tuning->trial = (struct swap_change){ 0 };
	tuning->spent_periods = 0;
	*pause_for(tuning, raise) = (struct swap_pause){ 0 };
	/* A raise that wastes a little must not be undone at once, only to be made again. */
	if (raise)
		tuning->lower_pause.until_ns =
			MAX(tuning->lower_pause.until_ns, now_ns(tuning) + FIRST_PAUSE_NS);
	if (tuning->kept.value == tuning->original) {
		action_log_supersede(action_log, tuning->kept.id);
		tuning->kept = (struct swap_change){ 0 };
	}
	return true;
}

static void propose(struct swap_tuning *tuning, const struct swap_totals *period)
{
	char reason[SWAP_SENTENCE_BYTES];
	uint32_t present = present_value(tuning), value = swap_propose(period, present, reason);
	struct swap_pause *pause = pause_for(tuning, value > present);
	struct swap_change made;

	if (value == present || now_ns(tuning) < pause->until_ns)
		return;
	made = change(tuning, value, true, reason);
	if (made.made && tuning->decide->journal) {
		tuning->trial = made;
		tuning->before = *period;
	} else {
		pause_longer(tuning, pause);
	}
}

/* Why the value that was kept should go, or NULL. */
static const char *review(struct swap_tuning *tuning, const struct swap_totals *period)
{
	const char *spent;

	if (!tuning->kept.made)
		return NULL;
	if (tuning->kept.value < tuning->original)
		return now_ns(tuning) - tuning->kept.since_ns > LOWERED_FOR_NS ?
			       "a lowered value has to prove itself again" :
			       NULL;
	spent = swap_raise_is_spent(period, tuning->original);
	tuning->spent_periods = spent ? tuning->spent_periods + 1 : 0;
	return tuning->spent_periods >= SPENT_PERIODS ? spent : NULL;
}

static bool needs_more_time(const struct swap_tuning *tuning, const struct swap_totals *period)
{
	char result[SWAP_SENTENCE_BYTES];

	if (!swap_period_is_telling(period))
		return period->windows || tuning->trial.made;
	return tuning->trial.made && trial_is_a_raise(tuning) && period->time_ns < DOUBT_NS &&
	       !swap_trial_helped(&tuning->before, period, true, result);
}

static void tune(struct swap_tuning *tuning)
{
	struct swap_totals period = swap_period(&tuning->mark, &tuning->swap->totals);
	const char *unusable = NULL, *spent;

	if (decide_lost_events_since(tuning->decide, tuning->mark.time_ns + 1))
		unusable = "events were lost, so it cannot be judged";
	else if (period.time_ns > LONGEST_PERIOD_NS)
		unusable = "too little was swapped in to judge it";
	else if (needs_more_time(tuning, &period))
		return;
	/* A period that began before the swapping did would make any trial look like a gain. */
	tuning->mark =
		period.windows && !unusable ? tuning->swap->totals : (struct swap_totals){ 0 };
	if (unusable && tuning->trial.made)
		roll_back(tuning, unusable);
	if (unusable || !period.windows || (tuning->trial.made && !judge(tuning, &period)))
		return;
	spent = review(tuning, &period);
	if (spent)
		withdraw(tuning, spent);
	else
		propose(tuning, &period);
}

static void hold_fixed(struct swap_tuning *tuning)
{
	struct swap_change made;

	if (present_value(tuning) == tuning->effective.page_cluster ||
	    now_ns(tuning) < tuning->raise_pause.until_ns)
		return;
	made = change(tuning, tuning->effective.page_cluster, false, tuning->effective.why);
	if (made.made) {
		action_log_supersede(&tuning->decide->action_log, tuning->kept.id);
		tuning->kept = made;
	} else {
		pause_longer(tuning, &tuning->raise_pause);
	}
}

static void follow_policy(struct swap_tuning *tuning)
{
	const struct swap *swap = tuning->swap;
	bool moved = tuning->areas_generation != swap->state.generation;
	struct swap_policy old = tuning->effective, new;

	if (!moved && tuning->policy_generation == tuning->decide->policy_generation &&
	    now_ns(tuning) - tuning->effective_ns < POLICY_REFRESH_NS)
		return;
	tuning->effective = new = swap_policy_in_force(tuning->decide, swap);
	tuning->effective_ns = now_ns(tuning);
	tuning->policy_generation = tuning->decide->policy_generation;
	tuning->areas_generation = swap->state.generation;
	if (new.mode == TUNING_KEEP &&new.why != old.why && swap->state.areas)
		log_debug("%s is left alone: %s", SYSCTL, new.why);
	if (new.mode == old.mode && !(moved && new.mode == TUNING_AUTO))
		return;
	tuning->raise_pause = tuning->lower_pause = (struct swap_pause){ 0 };
	tuning->mark = (struct swap_totals){ 0 };
	withdraw(tuning, new.mode == TUNING_KEEP ? new.why :
			 new.mode == old.mode	 ? "the swap areas have changed" :
						   "another policy applies");
}

/* A value that the agent has not had to change yet is somebody else's all the same. */
static bool was_overwritten(const struct swap_tuning *tuning)
{
	struct journal *journal = tuning->decide->journal;
	uint64_t theirs;

	if (!journal || !tuning->states ||
	    tuning->swap->state.page_cluster == present_value(tuning))
		return false;
	return tuning->ops->check(journal, NULL, SWAP_KNOB, &theirs) == -EBUSY ||
	       (!has_changed_it(tuning) && tuning->effective.mode != TUNING_KEEP);
}

void swap_tuning_tick(struct swap_tuning *tuning)
{
	const struct swap *swap = tuning->swap;
	bool fresh = tuning->states != swap->states;

	if (fresh && !tuning->yielded && was_overwritten(tuning))
		yield(tuning);
	tuning->states = swap->states;
	if (tuning->yielded)
		return;
	if (fresh && !has_changed_it(tuning))
		tuning->original = swap->state.page_cluster;
	if (!swap_is_located(swap)) {
		/* The search can hang on a path, and a trial has to end. */
		if (tuning->trial.made)
			roll_back(tuning, "the swap areas have changed");
		return;
	}
	follow_policy(tuning);
	if (tuning->yielded)
		return;
	if (tuning->effective.mode == TUNING_FIXED)
		hold_fixed(tuning);
	else if (tuning->effective.mode == TUNING_KEEP)
		withdraw(tuning, tuning->effective.why);
	else if (fresh && tuning->mark.time_ns)
		tune(tuning);
	else if (fresh && swap->totals.windows != tuning->windows)
		tuning->mark = swap->totals;
	if (fresh)
		tuning->windows = swap->totals.windows;
}
