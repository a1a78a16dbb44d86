/* SPDX-License-Identifier: GPL-2.0-only */
/* The parsed command line. cmd/options.c fills it in. */
#pragma once

#include "util/base.h"

#define OPTION_LIST_MAX 64

enum option_bit {
	OPT_DEVICE = 1 << 0,
	OPT_PID = 1 << 1,
	OPT_CGROUP = 1 << 2,
	OPT_DURATION = 1 << 3,
	OPT_JSON = 1 << 4,
	OPT_CONFIG_DIR = 1 << 5,
	OPT_STATE_DIR = 1 << 6,
	OPT_SET = 1 << 7,
	OPT_METRICS = 1 << 8,
	OPT_DRY_RUN = 1 << 9,
	OPT_INPUT = 1 << 10,
	OPT_OUTPUT = 1 << 11,
	OPT_ACCESSES = 1 << 12,
	OPT_EXPLAIN = 1 << 13,
	OPT_EXPORT = 1 << 14,
	OPT_BATCH = 1 << 15,
	OPT_INTERVAL = 1 << 16,
	OPT_ALGORITHM = 1 << 17,
	OPT_MEMORY = 1 << 18,
	OPT_VERBOSE = 1 << 19,
	OPT_HELP = 1 << 20,
	OPT_HISTORY_DIR = 1 << 21,
	OPT_FORGET = 1 << 22,
	OPT_HOST_ROOT = 1 << 23,
	OPT_WAIT_FOR_LOCK = 1 << 24,
	OPT_POD = 1 << 25,
	OPT_FILE = 1 << 26,
};

#define OPT_SCOPE (OPT_DEVICE | OPT_PID | OPT_CGROUP)
#define OPT_POLICY (OPT_CONFIG_DIR | OPT_SET)

struct option_list {
	const char *values[OPTION_LIST_MAX];
	size_t count;
};

struct options {
	/* A mask of option_bit values. Flags such as --json are recorded only here. */
	unsigned int given;
	struct option_list devices;
	struct option_list pids;
	struct option_list cgroups;
	struct option_list settings;
	uint64_t duration_ns; /* 0 if not given */
	uint64_t interval_ns; /* 0 if not given */
	const char *config_dir; /* never NULL */
	const char *state_dir; /* never NULL */
	const char *history_dir; /* NULL with --state-dir and without --history-dir */
	const char *host_root; /* never NULL */
	const char *forget;
	const char *metrics;
	const char *input;
	const char *output;
	const char *explain;
	const char *file;
	const char *pod;
	const char *export;
	const char *algorithm;
	const char *memory;
};
