/* SPDX-License-Identifier: GPL-2.0-only */
/* Steers vm.page-cluster: one trial at a time, within what the effective policy allows. */
#pragma once

#include "decide/swap/effective_policy.h"
#include "decide/swap/rules.h"

#define SWAP_KNOB "page-cluster"

/* The functions of act/knob.h, or a test's. They are never called in a dry run. */
struct swap_ops {
	int (*set)(struct journal *journal, const char *bdi, uint64_t identity, const char *name,
		   uint64_t value);
	int (*reset)(struct journal *journal, const char *bdi, const char *name);
	int (*check)(struct journal *journal, const char *bdi, const char *name, uint64_t *theirs);
};

struct swap_pause {
	uint64_t until_ns;
	uint64_t length_ns;
};

/* A change that is in force. */
struct swap_change {
	bool made;
	uint32_t value;
	uint64_t id; /* in the action log */
	uint64_t since_ns;
};

struct swap_tuning {
	struct decide_context *decide;
	const struct swap *swap;
	const struct swap_ops *ops;
	struct swap_policy effective;
	uint64_t effective_ns; /* when it was worked out */
	uint64_t policy_generation;
	uint32_t areas_generation;
	uint64_t states; /* of the tracker's, when last looked at */
	uint64_t windows; /* and its count then */
	uint32_t original; /* the value without any change of ours */
	struct swap_change kept;
	struct swap_change trial; /* on top of kept */
	struct swap_totals mark; /* the start of the period being measured; zeroes if none is */
	struct swap_totals before; /* the period that led to the trial */
	struct swap_pause raise_pause;
	struct swap_pause lower_pause;
	uint32_t spent_periods; /* in a row */
	bool yielded; /* somebody else has written the value, which is theirs from then on */
};

void swap_tuning_tick(struct swap_tuning *tuning);
