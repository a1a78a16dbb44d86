/* SPDX-License-Identifier: GPL-2.0-only */
/* The history controller in simulated time, with a page cache that the test describes. */
#pragma once

#include "decide/history/history.h"
#include "one_setting.h"

#define WORKER_PID 200
#define GONE_RECORD 77

struct history_rig {
	struct host host;
	struct decide_context decide;
	struct policy *policy;
	struct history history;
	uint64_t run_id;
	struct scanned_group pages; /* of the one file */
	uint32_t misses;
	uint32_t markers;
	bool unmounted;
	uint64_t forgotten_record;
	int replays;
	struct replay_grant grant;
	bool replaying;
	bool start_only;
	uint64_t fetched_bytes; /* by each replay */
	uint64_t free_bytes;
};

extern struct history_rig rig;
extern const struct file_version rig_version; /* of the one file */

/* The machine has the device 7:0, and the cgroups /one and /two with the IDs 1 and 2. */
int history_rig_set_up(void **state);
int history_rig_tear_down(void **state);

/* Sends @record, followed by one name. */
void rig_send(uint16_t type, const void *record, size_t size, const char *name);

#define SEND(number, type, name, ...) \
	rig_send(number, &(struct type){ __VA_ARGS__ }, sizeof(struct type), name)

/* Sends a tick each second. With @missing, the file also has a miss in each. */
void rig_pass_seconds(int seconds, bool missing);
