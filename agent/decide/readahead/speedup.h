/* SPDX-License-Identifier: GPL-2.0-only */
/* How much faster a group of readers has become, and what that is worth. */
#pragma once

#include <math.h>

#include "track/reads.h"

/* A result beyond this factor either way is no chance. */
#define CLEAR_FACTOR 1.15
/* Smaller gains are noise, or not worth the memory and the longer queue. */
#define WORTHWHILE_GAIN 1.04
/* Less waste is a gain in itself, so shrinking is undone only if it costs more than this. */
#define TOLERATED_LOSS 0.95

/* A weighted mean of logarithms of speed ratios. */
struct speedup {
	double sum;
	double weight;
};

static inline void speedup_add(struct speedup *change, struct meter before, struct meter after,
			       double weight)
{
	if (!before.amount || !before.elapsed_ns || !after.amount || !after.elapsed_ns)
		return;
	change->sum += weight * log((double)after.amount / (double)after.elapsed_ns *
				    (double)before.elapsed_ns / (double)before.amount);
	change->weight += weight;
}

static inline double speedup_factor(const struct speedup *change)
{
	return change->weight > 0 ? exp(change->sum / change->weight) : 1;
}
