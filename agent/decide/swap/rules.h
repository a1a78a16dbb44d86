/* SPDX-License-Identifier: GPL-2.0-only */
/* Pure functions that propose and check vm.page-cluster values from a period's swap-in counts. */
#pragma once

#include "track/swap.h"

/* VMA-based swap readahead stops at 32 pages, whatever the value. */
#define SWAP_LARGEST_AUTO 5
#define SWAP_SENTENCE_BYTES 256

/* Returns @to minus @from; the result's time_ns is the period's length. */
struct swap_totals swap_period(const struct swap_totals *from, const struct swap_totals *to);

/* Whether the period is long enough, and has enough swap-ins, for the functions below. */
bool swap_period_is_complete(const struct swap_totals *period);

/* Returns a value worth trying and fills @reason, or returns @page_cluster if there is none. */
uint32_t swap_propose(const struct swap_totals *period, uint32_t page_cluster,
		      char reason[SWAP_SENTENCE_BYTES]);

/* Returns a reason other than speed to undo the value on trial, as a static string; or NULL. */
const char *swap_side_effect(const struct swap_totals *before, const struct swap_totals *after,
			     bool raised);

/*
 * Writes a trial's outcome for the log. @speed is a multiple of the baseline; @failure may be NULL.
 */
void swap_describe_trial(const struct swap_totals *before, const struct swap_totals *after,
			 double speed, const char *failure, char result[SWAP_SENTENCE_BYTES]);

/* Returns why a value above @original no longer helps, as a static string; NULL while it does. */
const char *swap_raise_is_obsolete(const struct swap_totals *period, uint32_t original);
