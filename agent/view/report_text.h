/* SPDX-License-Identifier: GPL-2.0-only */
/* A snapshot as a page of text. */
#pragma once

#include <stdio.h>

#include "track/snapshot.h"

#define REPORT_LINE_BYTES 320

/* Prints the tables and then the findings. Returns 0 or -ENOMEM. */
int report_print(FILE *out, const struct snapshot *snapshot);

/* Prints the first @max_findings findings, numbered, each with its evidence and remedy. */
void report_print_findings(FILE *out, const struct snapshot *snapshot, size_t max_findings);

/* Warns on standard error of lost events and full tables, each with its remedy. */
void report_warn_of_losses(const struct snapshot *snapshot);

/* Writes a summary of swap-ins and swap readahead hits to @out. */
void report_describe_swap(const struct snapshot *snapshot, char out[REPORT_LINE_BYTES]);
