/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tells from names alone whether two pods or containers run the same workload: that is, whether one
 * is the other's replica or successor.
 */
#pragma once

#include "events.h"
#include "util/base.h"

enum workload_relation {
	WORKLOAD_UNRELATED,
	/* Both have names like those that Docker and Podman make up, which identify no workload. */
	WORKLOAD_UNKNOWN,
	WORKLOAD_SAME,
};

/* Both must have names. Within a pod, a container whose name is still missing matches any. */
enum workload_relation workload_compare(const struct container_names *a,
					const struct container_names *b);

/*
 * Replaces with "*" what a controller has added to a pod's name: "web-7d4b9c6f5-x2k9p" becomes
 * "web-*-*". A StatefulSet's ordinal and a Job's index stay, since each has its own data. @name is
 * the member "pod" of a struct container_names, or as large.
 */
void workload_mask_pod(char *name);
