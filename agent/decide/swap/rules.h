/* SPDX-License-Identifier: GPL-2.0-only */
/* What a period of swapping says about vm.page-cluster. Pure functions. */
#pragma once

#include "track/swap.h"

/* Readahead by address stops at 32 pages, whatever the value. */
#define SWAP_LARGEST_AUTO 5
#define SWAP_SENTENCE_BYTES 256

/* What happened between two moments; its time_ns is the length. */
struct swap_totals swap_period(const struct swap_totals *from, const struct swap_totals *to);

/* Whether it is long enough, and saw enough, to go by. */
bool swap_period_is_telling(const struct swap_totals *period);

/* The value worth a trial, with the reason; or the present one. */
uint32_t swap_propose(const struct swap_totals *period, uint32_t page_cluster,
		      char reason[SWAP_SENTENCE_BYTES]);

/* Whether the period on trial was better than the one before it. Either way, says why. */
bool swap_trial_helped(const struct swap_totals *before, const struct swap_totals *after,
		       bool raised, char result[SWAP_SENTENCE_BYTES]);

/* Why a value above the original one is no longer of use, or NULL while it is. */
const char *swap_raise_is_spent(const struct swap_totals *period, uint32_t original);
