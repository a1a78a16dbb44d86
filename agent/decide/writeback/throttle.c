/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/writeback/throttle.h"

#include <errno.h>

#include "util/log.h"
#include "util/text.h"

/*
 * The limit is set after this many bytes. That is early enough to catch a writer that runs at
 * memory speed, and more than a log writes in one go.
 */
#define BURST_BYTES (4 * MIB)
/*
 * The limit is lifted after a period with less than QUIET_BYTES written, since under 1 MiB/s is no
 * reason to throttle a device. The period is long enough to span the pauses between files.
 */
#define PERIOD_NS (500 * NS_PER_MS)
#define QUIET_BYTES (512 * KIB)
/*
 * The smallest limit. With a lower one, the pauses that the kernel imposes on writers are too
 * coarse to keep even a slow disk busy.
 */
#define LIMIT_MIN_BYTES (8 * MIB)
#define RETRY_NS (60 * NS_PER_S)

static void give_up(struct throttle_setup *setup, struct write_throttle *throttle, int err)
{
	struct action_log *action_log = &setup->decide->action_log;

	throttle->limit_bytes = 0;
	throttle->refused_until_ns =
		err == -EBUSY ? UINT64_MAX : setup->decide->host->now_ns + RETRY_NS;
	if (err == -EBUSY)
		action_log_outcome(action_log, throttle->action, OUTCOME_YIELDED,
				   "somebody else has set the device's limits");
	else if (err == -ENODEV)
		action_log_outcome(action_log, throttle->action, OUTCOME_ENDED,
				   "the device is gone");
	else
		action_log_outcome(action_log, throttle->action, OUTCOME_FAILED, "%s",
				   decide_strerror(err));
}

static int lift(struct throttle_setup *setup, struct write_throttle *throttle)
{
	int err = setup->ops->lift(setup->decide->journal, throttle->bdi);

	throttle->lift_failed = err && err != -EBUSY && err != -ENODEV;
	return err;
}

static void engage(struct throttle_setup *setup, struct write_throttle *throttle, const char *path,
		   uint64_t limit_bytes)
{
	struct decide_context *decide = setup->decide;
	const struct host_device *device = host_device(decide->host, throttle->bdi);
	struct change change = { .time_ns = host_elapsed_ns(decide->host),
				 .setting = "dirty_limit",
				 .bdi = throttle->bdi,
				 .from = "off" };
	int err = 0;

	if (!device)
		return;
	if (decide->journal)
		err = setup->ops->bound(decide->journal, throttle->bdi, device->facts.identity,
					&limit_bytes);
	if (err == -ENOENT) {
		log_warn(
			"write_behind_throttle needs strict_limit and max_bytes in /sys/class/bdi, "
			"which came with Linux 6.2; writing behind without it");
		setup->unsupported = true;
		return;
	}
	change.target = host_device_name(device);
	change.to = text_bytes(limit_bytes);
	throttle->limit_bytes = limit_bytes;
	throttle->action =
		action_log_begin(&decide->action_log, &change,
				 "write_behind_throttle is on, and %s is being written", path);
	if (err)
		give_up(setup, throttle, err);
}

void write_throttle_note(struct throttle_setup *setup, struct write_throttle *throttle,
			 const char *path, uint64_t bytes, uint64_t window_bytes)
{
	uint64_t now_ns = setup->decide->host->now_ns;

	if (!throttle->burst_bytes)
		throttle->period_start_ns = now_ns;
	throttle->burst_bytes += bytes;
	throttle->period_bytes += bytes;
	if (!throttle->limit_bytes && throttle->burst_bytes >= BURST_BYTES && !setup->unsupported &&
	    now_ns >= throttle->refused_until_ns)
		engage(setup, throttle, path, MAX(window_bytes, LIMIT_MIN_BYTES));
}

void write_throttle_lift(struct throttle_setup *setup, struct write_throttle *throttle,
			 const char *reason)
{
	struct decide_context *decide = setup->decide;
	int err = 0;

	throttle->burst_bytes = 0;
	if (!throttle->limit_bytes)
		return;
	throttle->limit_bytes = 0;
	if (decide->journal)
		err = lift(setup, throttle);
	if (err)
		give_up(setup, throttle, err);
	else
		action_log_outcome(&decide->action_log, throttle->action, OUTCOME_ENDED, "%s",
				   reason);
}

void write_throttle_tick(struct throttle_setup *setup, struct write_throttle *throttle,
			 bool waiting)
{
	struct decide_context *decide = setup->decide;
	uint64_t now_ns = decide->host->now_ns;
	int err = 0;

	if (now_ns - throttle->period_start_ns < PERIOD_NS)
		return;
	if (throttle->lift_failed && !throttle->limit_bytes)
		lift(setup, throttle);
	if (throttle->period_bytes < QUIET_BYTES && !(throttle->limit_bytes && waiting))
		write_throttle_lift(setup, throttle, "no watched stream is writing");
	throttle->period_start_ns = now_ns;
	throttle->period_bytes = 0;
	if (throttle->limit_bytes && decide->journal)
		err = setup->ops->check(decide->journal, throttle->bdi);
	if (err) {
		lift(setup, throttle);
		give_up(setup, throttle, err);
	}
}
