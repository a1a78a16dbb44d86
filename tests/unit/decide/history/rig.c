/* SPDX-License-Identifier: GPL-2.0-only */
#include "rig.h"

#include <string.h>

struct history_rig rig;
const struct file_version rig_version = { .size_bytes = MIB, .ino = 5 };

static bool scan(void *context UNUSED, const struct page_scan_request *request,
		 struct page_scan *result)
{
	*result =
		(struct page_scan){ rig_version, 0, 1, 1, rig.misses, rig.markers, { rig.pages } };
	return !rig.unmounted && request->record != GONE_RECORD;
}

static void forget_run(void *context UNUSED, uint64_t run_id UNUSED)
{
}

static void forget_file(void *context UNUSED, uint64_t record)
{
	rig.forgotten_record = record;
}

static bool is_alive(uint32_t pid UNUSED)
{
	return true;
}

static int label_device(const char *bdi UNUSED, char label[HISTORY_LABEL_BYTES])
{
	memcpy(label, "disk", sizeof("disk"));
	return 0;
}

static void *start_replay(void *context UNUSED, uint64_t run_id UNUSED,
			  const struct history_entry *entry UNUSED,
			  const struct replay_order *order, uint32_t *worker_pid,
			  const char **cause UNUSED)
{
	*worker_pid = WORKER_PID;
	rig.replays++;
	rig.start_only = order->limits.start_only;
	rig.replaying = true;
	return &rig;
}

static void grant(void *handle UNUSED, const struct replay_grant *allowed)
{
	rig.grant = *allowed;
}

static void stop_replay(void *handle UNUSED)
{
	rig.replaying = false;
}

static int read_memory(uint32_t pid UNUSED, struct memory_reading *reading)
{
	*reading = (struct memory_reading){ .count = 1, .levels[0].free_bytes = rig.free_bytes };
	return 0;
}

void rig_send(uint16_t type, const void *record, size_t size, const char *name)
{
	uint64_t buffer[64] = { 0 };
	size_t length = *name ? strlen(name) + 1 : 0;
	struct event *event = memcpy(buffer, record, size);

	memcpy((char *)buffer + size, name, length);
	*event = (struct event){ type, (uint16_t)(size + length), 0, rig.host.now_ns + 1 };
	host_event(&rig.host, event);
	history_event(&rig.history, event);
	while (history_scan_need(&rig.history))
		history_scan_step(&rig.history);
}

void rig_pass_seconds(int seconds, bool missing)
{
	while (seconds--) {
		rig.host.now_ns += NS_PER_S;
		rig.misses += missing;
		SEND(EVENT_TICK, tick_event, "", .lost_events = 0);
	}
}

int history_rig_set_up(void **state UNUSED)
{
	static const struct history_actor actor = { scan,     forget_run,   forget_file,
						    is_alive, label_device, start_replay,
						    grant,    stop_replay,  NULL };

	memset(&rig, 0, sizeof(rig));
	rig.free_bytes = GIB;
	rig.fetched_bytes = MIB;
	rig.decide = (struct decide_context){ .host = &rig.host, .memory.read = read_memory };
	rig.history = (struct history){ .decide = &rig.decide, .actor = &actor };
	use_setting(&rig.decide, &rig.policy, "prefetch=auto");
	SEND(EVENT_START, start_event, "", .page_shift = 12);
	SEND(EVENT_DEVICE, device_event, "", .bdi = "7:0", .identity = 1, .read_ahead_kb = 128);
	SEND(EVENT_CGROUP, cgroup_event, "/one", .cgroup_id = 1);
	SEND(EVENT_CGROUP, cgroup_event, "/two", .cgroup_id = 2);
	return 0;
}

int history_rig_tear_down(void **state UNUSED)
{
	history_release(&rig.history);
	assert_int_equal(rig.history.files + rig.history.groups + rig.history.replays, 0);
	decide_release(&rig.decide);
	host_release(&rig.host);
	policy_free(rig.policy);
	return 0;
}
