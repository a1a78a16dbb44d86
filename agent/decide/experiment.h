/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Checks a change by comparing a speed before and after it. Each side is measured in slices, whose
 * spread gives a standard error, and the verdict waits until the difference clearly exceeds it.
 *
 * A controller passes all progress to experiment_add(). Once experiment_has_baseline(), it may make
 * its change and call experiment_begin(), and then asks experiment_verdict() at each tick.
 */
#pragma once

#include "decide/backoff.h"

enum experiment_goal {
	GOAL_FASTER, /* the change costs something, so it must show a gain */
	GOAL_NO_SLOWER, /* the change is worthwhile in itself, and is kept unless it costs speed */
};

enum verdict {
	VERDICT_PENDING,
	VERDICT_KEEP,
	VERDICT_UNDO,
	VERDICT_UNCLEAR, /* undo it, and try again against a longer baseline */
	VERDICT_NO_DATA, /* undo it: the work stopped before it could be judged */
};

/*
 * Sums over slices. A slice is an amount of work and the time that it took. The last three members
 * are sums of products, from which the variance is computed.
 */
struct slices {
	double count;
	double amount;
	double ns;
	double amount_amount;
	double amount_ns;
	double ns_ns;
};

/* Zero-initialise it; it then starts by measuring its baseline. */
struct experiment {
	bool running;
	bool repeats; /* the last verdict was VERDICT_UNCLEAR */
	enum experiment_goal goal;
	struct slices before; /* the baseline; between trials, its newest slices are in current */
	struct slices current;
	uint64_t begun_ns; /* when the trial, or else the baseline, began */
	uint64_t samples; /* calls of experiment_add() since then */
	uint64_t streams; /* as given to experiment_begin() */
	uint64_t last_ns; /* of the latest sample; 0 if there has been none */
	uint64_t slice_start_ns;
	uint64_t slice_amount;
	uint32_t slice_samples;
};

/*
 * Counts work that was done between the last call and @done_ns. Pass the event's own timestamp.
 * Events arrive in batches, so using the time at which they are handled would make a steady speed
 * look noisy.
 */
void experiment_add(struct experiment *experiment, uint64_t amount, uint64_t done_ns);

/* Whether the present speed is known well enough to compare a later one with. */
bool experiment_has_baseline(const struct experiment *experiment, uint64_t now_ns);

/* Returns the time per unit of work in the baseline, or 0 if no work has been counted. */
double experiment_baseline_ns(const struct experiment *experiment);

/* Returns the time per unit of work since the change, or infinity if no work has been counted. */
double experiment_present_ns(const struct experiment *experiment);

/*
 * Starts measuring the change, which the caller has just made. Skips the first few samples for each
 * of @streams, while they ramp up. A further call restarts the measurement and keeps the baseline.
 */
void experiment_begin(struct experiment *experiment, enum experiment_goal goal, uint32_t streams,
		      uint64_t now_ns);

/* The speed since the change, as a multiple of the baseline; 1 if either is not known yet. */
double experiment_ratio(const struct experiment *experiment);

/*
 * Call it only for a running experiment. After any verdict other than VERDICT_PENDING, call
 * experiment_end().
 */
enum verdict experiment_verdict(const struct experiment *experiment, uint64_t now_ns);

/* Starts a new baseline. After VERDICT_UNDO it also counts a failure in backoff. */
void experiment_end(struct experiment *experiment, enum verdict verdict, struct backoff *backoff,
		    uint64_t now_ns);

/* Drops all that has been measured, because something else has changed the speed. */
void experiment_reset(struct experiment *experiment);
