/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/experiment.h"

#include <math.h>

/*
 * The baseline and the trial each need this many slices, or half as many once they have lasted
 * LONGEST_NS.
 */
#define FEWEST_SLICES 8
#define LONGEST_NS (1500 * NS_PER_MS)
/* A baseline may be shorter than LONGEST_NS if its relative standard error is below this. */
#define BASELINE_ERROR 0.15
/*
 * An allowance for slow drift in speed, which the spread of the slices does not show. This is the
 * relative error that drift adds to a measurement of 10 ms.
 */
#define DRIFT 0.06
/*
 * A difference must exceed this many standard errors. The test is repeated at every tick, so with
 * the usual two it would often pass by chance.
 */
#define CLEAR_ERRORS 3
/* A smaller change of speed, either way, is not worth acting on. */
#define MARGIN 0.04
/*
 * The samples to skip for each stream after a change. A stream takes two windows to reach a new
 * limit, and a third to show the resulting speed.
 */
#define SETTLE_SAMPLES 3

static struct slices joined(const struct slices *a, const struct slices *b)
{
	return (struct slices){ a->count + b->count,
				a->amount + b->amount,
				a->ns + b->ns,
				a->amount_amount + b->amount_amount,
				a->amount_ns + b->amount_ns,
				a->ns_ns + b->ns_ns };
}

/* The squared relative standard error of amount / ns. */
static double variance(const struct slices *slices)
{
	double speed = slices->amount / slices->ns;
	double residuals = slices->amount_amount - 2 * speed * slices->amount_ns +
			   speed * speed * slices->ns_ns;

	/* Dividing by count - 2, not count - 1, allows for the spread itself being uncertain. */
	return MAX(residuals, 0) * slices->count / MAX(slices->count - 2, 1) /
	       (slices->amount * slices->amount);
}

/*
 * The standard error of the ratio of the two speeds. A short trial may happen to contain none of
 * the rare stalls that the baseline had. So the trial is assumed to be at least as noisy as a
 * baseline of the same length.
 */
static double standard_error(const struct slices *before, const struct slices *after)
{
	return sqrt(variance(before) +
		    MAX(variance(after), variance(before) * before->ns / after->ns) +
		    DRIFT * DRIFT * 10 * NS_PER_MS * (1 / before->ns + 1 / after->ns));
}

static bool is_long(const struct slices *slices)
{
	return slices->ns >= LONGEST_NS && slices->count >= FEWEST_SLICES / 2.0;
}

void experiment_reset(struct experiment *experiment)
{
	*experiment = (struct experiment){ .repeats = experiment->repeats };
}

static void close_slice(struct experiment *experiment, uint64_t now_ns)
{
	double amount = (double)experiment->slice_amount;
	double ns = (double)(now_ns - experiment->slice_start_ns);
	const struct slices slice = { 1, amount, ns, amount * amount, amount * ns, ns * ns };
	/* Slices get longer as the measurement does, so that their spread includes slower noise. */
	double length_ns =
		(experiment->current.ns + (experiment->running ? 0 : experiment->before.ns)) /
		(2 * FEWEST_SLICES);

	if (experiment->slice_samples < 2 || ns < MAX(length_ns, NS_PER_MS))
		return;
	experiment->current = joined(&experiment->current, &slice);
	experiment->slice_start_ns = now_ns;
	experiment->slice_amount = experiment->slice_samples = 0;
	if (!experiment->running && is_long(&experiment->current)) {
		experiment->before = experiment->current;
		experiment->current = (struct slices){ 0 };
	}
}

/* Whether the work has paused. A baseline must not include the idle time between two jobs. */
static bool was_paused(const struct experiment *experiment, uint64_t now_ns)
{
	uint64_t pause_ns = now_ns - experiment->last_ns;
	uint64_t usual_ns =
		(experiment->last_ns - experiment->begun_ns) / MAX(experiment->samples, 1);

	return pause_ns > LONGEST_NS ||
	       (experiment->samples >= FEWEST_SLICES && pause_ns > LONGEST_NS / 16 + 16 * usual_ns);
}

void experiment_add(struct experiment *experiment, uint64_t amount, uint64_t done_ns)
{
	/* Events from different CPUs can be slightly out of order. */
	uint64_t now_ns = MAX(done_ns, experiment->last_ns);

	if (done_ns < experiment->begun_ns)
		return;
	if (!experiment->running && (!experiment->last_ns || was_paused(experiment, now_ns))) {
		experiment_reset(experiment);
		experiment->begun_ns = experiment->last_ns = experiment->slice_start_ns = now_ns;
		return;
	}
	experiment->last_ns = now_ns;
	if (++experiment->samples <= SETTLE_SAMPLES * experiment->streams) {
		experiment->slice_start_ns = now_ns;
		return;
	}
	experiment->slice_amount += amount;
	experiment->slice_samples++;
	close_slice(experiment, now_ns);
}

bool experiment_has_baseline(const struct experiment *experiment, uint64_t now_ns)
{
	const struct slices baseline = joined(&experiment->before, &experiment->current);

	if (experiment->running || baseline.amount <= 0 || was_paused(experiment, now_ns))
		return false;
	return is_long(&baseline) || (!experiment->repeats && baseline.count >= FEWEST_SLICES &&
				      variance(&baseline) <= BASELINE_ERROR * BASELINE_ERROR);
}

double experiment_baseline_ns(const struct experiment *experiment)
{
	const struct slices baseline = joined(&experiment->before, &experiment->current);

	return baseline.amount > 0 ? baseline.ns / baseline.amount : 0;
}

double experiment_present_ns(const struct experiment *experiment)
{
	const struct slices *after = &experiment->current;

	return after->amount > 0 ? after->ns / after->amount : INFINITY;
}

void experiment_begin(struct experiment *experiment, enum experiment_goal goal, uint32_t streams,
		      uint64_t now_ns)
{
	*experiment = (struct experiment){
		.running = true,
		.repeats = experiment->repeats,
		.goal = goal,
		.before = experiment->running ? experiment->before :
						joined(&experiment->before, &experiment->current),
		.begun_ns = now_ns,
		.streams = streams,
		.last_ns = now_ns,
		.slice_start_ns = now_ns,
	};
}

double experiment_ratio(const struct experiment *experiment)
{
	const struct slices *before = &experiment->before, *after = &experiment->current;

	if (before->amount <= 0 || after->amount <= 0)
		return 1;
	return after->amount / after->ns * before->ns / before->amount;
}

enum verdict experiment_verdict(const struct experiment *experiment, uint64_t now_ns)
{
	const struct slices *before = &experiment->before, *after = &experiment->current;
	double needed = log(1 + MARGIN) * (experiment->goal == GOAL_FASTER ? 1 : -1);
	double excess = log(experiment_ratio(experiment)) - needed, error;

	if (now_ns - experiment->last_ns > LONGEST_NS)
		return VERDICT_NO_DATA;
	/*
	 * Streams that take turns at the device show their speed only over whole rounds, so the
	 * verdict waits until the measurement is long enough to cover them.
	 */
	if ((after->count < FEWEST_SLICES && !is_long(after)) || after->amount <= 0 ||
	    experiment->samples < (SETTLE_SAMPLES + 1) * experiment->streams ||
	    (experiment->streams > 1 &&
	     after->ns * (SETTLE_SAMPLES + 1) <
		     (double)(experiment->last_ns - experiment->begun_ns)))
		return VERDICT_PENDING;
	error = standard_error(before, after);
	if (fabs(excess) > CLEAR_ERRORS * error)
		return excess > 0 ? VERDICT_KEEP : VERDICT_UNDO;
	if (!is_long(after))
		return VERDICT_PENDING;
	if (!is_long(before) && !experiment->repeats && excess + CLEAR_ERRORS * error > MARGIN &&
	    (experiment->goal == GOAL_FASTER || excess < 0))
		return VERDICT_UNCLEAR;
	/*
	 * Time is up without a clear result. GOAL_FASTER keeps the change if a gain is likely.
	 * GOAL_NO_SLOWER keeps it unless the measured loss exceeds the margin.
	 */
	if (experiment->goal == GOAL_FASTER)
		return excess > (CLEAR_ERRORS - 1) * error ? VERDICT_KEEP : VERDICT_UNDO;
	return excess > 0 ? VERDICT_KEEP : VERDICT_UNDO;
}

void experiment_end(struct experiment *experiment, enum verdict verdict, struct backoff *backoff,
		    uint64_t now_ns)
{
	const struct slices measured = experiment->current;

	*experiment = (struct experiment){ .repeats = verdict == VERDICT_UNCLEAR };
	if (verdict == VERDICT_UNDO)
		backoff_fail(backoff, now_ns, BACKOFF_EXPERIMENT_NS);
	if (verdict != VERDICT_KEEP)
		return;
	/* The speed just measured becomes the baseline for the next change. */
	*backoff = (struct backoff){ 0 };
	experiment->current = measured;
	experiment->begun_ns = experiment->last_ns = experiment->slice_start_ns = now_ns;
}
