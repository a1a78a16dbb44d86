/* SPDX-License-Identifier: GPL-2.0-only */
/* The controller for vm.page-cluster. It tries one value at a time, as far as policy allows. */
#pragma once

#include "decide/experiment.h"
#include "decide/swap/effective_policy.h"
#include "decide/swap/rules.h"

#define SWAP_KNOB "page-cluster"

/* The functions of act/knob.h, or a test's replacements. They are never called in a dry run. */
struct swap_ops {
	int (*set)(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
		   uint64_t value);
	int (*reset)(struct journal *journal, const char *bdi, const char *name);
	int (*check)(struct journal *journal, const char *bdi, const char *name, uint64_t *theirs);
};

/* A change that is in force. */
struct swap_change {
	bool made;
	uint32_t value;
	uint64_t id; /* in the action log */
	uint64_t since_ns;
	/* Once the change is kept: the speed as a multiple of the speed at the original value. */
	double speed;
};

/* Set decide, swap and ops, and zero the rest. It holds nothing to free. */
struct swap_tuning {
	struct decide_context *decide;
	const struct swap *swap;
	const struct swap_ops *ops;
	struct swap_policy effective;
	uint64_t effective_ns; /* when the effective policy was last looked up */
	uint64_t policy_generation;
	uint32_t areas_generation;
	uint64_t states; /* swap->states at the last tick */
	uint64_t windows; /* swap->totals.windows at the last tick that had a new state event */
	uint64_t used_pages; /* swap->totals.used_pages, as far as the experiment has counted it */
	uint32_t original; /* the value without any change of ours */
	struct swap_change kept;
	struct swap_change trial; /* the change on trial, which overrides @kept */
	struct swap_totals start; /* the totals when the present period began; zeroes if none has */
	struct swap_totals before; /* the period that led to the trial */
	struct experiment experiment; /* measures the pages used per second */
	struct backoff raise_backoff;
	struct backoff lower_backoff;
	uint32_t obsolete_periods; /* consecutive periods in which a raised value did not help */
	bool wants_change; /* the last period called for another value */
	bool overridden; /* somebody else has written the sysctl, so it is never changed again */
};

/* Call it for every event, after swap_event(). It changes the sysctl only at a tick. */
void swap_tuning_event(struct swap_tuning *tuning, const struct event *event);
