/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The messages of the worker that looks up the names of pods and containers. The first message to
 * it is the path of the host's root. After that it answers each question, in order.
 */
#pragma once

#include "act/worker/worker.h"
#include "events.h"
#include "util/container_path.h"

struct name_question {
	uint64_t cgroup_id;
	/* The answer must cover every file that existed at this time. */
	uint64_t asked_ns;
	struct container_ids ids;
};

struct name_answer {
	uint64_t cgroup_id;
	int err; /* as from kubelet_logs_find() */
	struct container_names names;
};

extern const struct worker_role names_role;
