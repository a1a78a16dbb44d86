/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds the names of pods and their containers in the names of the kubelet's log files, which are
 * the same for every runtime. Reading the directories can block, so only a worker does it.
 */
#pragma once

#include "events.h"
#include "util/container_path.h"
#include "util/table.h"

#define KUBELET_PODS_DIR "/var/log/pods"

/* The entries of one directory, by pod UID or container ID. */
struct log_listing {
	struct table entries;
	uint64_t read_ns; /* when the latest reading of the directory began */
	int err;
};

/* Zero all but @host_root before the first use. */
struct kubelet_logs {
	const char *host_root;
	struct log_listing pods;
	struct log_listing containers;
};

/*
 * Fills in those of @names that the logs give for @ids. A directory is read again only if it lacks
 * the entry and was last read before @asked_ns, so one reading serves many questions. Returns 0, or
 * -errno if @ids has a pod and the directory of pods cannot be read.
 */
int kubelet_logs_find(struct kubelet_logs *logs, const struct container_ids *ids, uint64_t asked_ns,
		      struct container_names *names);

void kubelet_logs_release(struct kubelet_logs *logs);
