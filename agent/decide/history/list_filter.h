/* SPDX-License-Identifier: GPL-2.0-only */
/* Applies the policy to the files of a list. */
#pragma once

#include "decide/history/history.h"

/* Starts as zeros, except for the first four members. It must not outlive the present event. */
struct list_filter {
	const struct history *history;
	const struct policy *policy;
	struct policy_subject program; /* names no device and no file */
	const char *root; /* of the program, within its mount namespace; without a final slash */
	struct table devices;
};

enum list_verdict {
	LIST_ALLOWED,
	LIST_EXCLUDED, /* the policy excludes the file's path */
	/* The history is off for this program on the file's device, or memory ran out. */
	LIST_OFF,
};

enum list_verdict list_filter_judge(struct list_filter *filter, const struct listed_file *file);

void list_filter_release(struct list_filter *filter);
