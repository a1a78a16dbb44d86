/* SPDX-License-Identifier: GPL-2.0-only */
/* Manages a device's read_ahead_kb. A new value affects only files that are opened afterwards. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "decide/readahead/tuned.h"
#include "util/log.h"
#include "util/text.h"

/*
 * Caps on a raised read_ahead_kb. A file that is mapped while the value is raised, and whose
 * descriptor is then closed, keeps that limit for good. Because of this risk, the higher cap
 * applies only when the device mostly reads files that are too short to be retuned.
 */
#define USUAL_LIMIT_BYTES (512 * KIB)
#define SHORT_FILES_LIMIT_BYTES (4 * MIB)
/* A value below this is never lowered on the model's word alone. */
#define OVERSIZED_FROM_BYTES (4 * MIB)
/* A raised value is restored to the original this long after a stream last gained from it. */
#define RAISED_IDLE_NS (10 * NS_PER_S)

static uint64_t to_kb(const struct tuning *tuning, uint32_t pages)
{
	return host_bytes(tuning->decide->host, pages) / KIB;
}

static uint32_t pages_of(const struct tuned_device *device, const struct device_setting *setting)
{
	return setting->pages || setting->fixed ? setting->pages : device->original_pages;
}

uint32_t tuned_device_pages(const struct tuned_device *device)
{
	return pages_of(device, &device->have);
}

bool tuned_device_has_had(const struct tuned_device *device, uint32_t pages)
{
	for (size_t i = 0; pages && i < PAST_VALUES; i++)
		if (device->past_pages[i] == pages)
			return true;
	return false;
}

void tuned_device_remember(struct tuned_device *device, uint32_t pages)
{
	if (tuned_device_has_had(device, pages))
		return;
	memmove(device->past_pages + 1, device->past_pages,
		sizeof(device->past_pages) - sizeof(pages));
	device->past_pages[0] = pages;
}

struct tuned_device *tuned_device_get(struct tuning *tuning, struct host_device *host)
{
	struct tuned_device *device = table_find(&tuning->devices, host->node.key);

	if (device)
		return device;
	device = table_add(&tuning->devices, host->node.key, sizeof(*device));
	if (!device)
		return NULL;
	device->host = host;
	device->identity = host->facts.identity;
	device->original_pages = tuning_pages(tuning, host->facts.read_ahead_kb * KIB);
	TAILQ_INIT(&device->files);
	return device;
}

void tuned_device_end(struct tuning *tuning, struct tuned_device *device, enum outcome outcome,
		      const char *why)
{
	struct action_log *action_log = &tuning->decide->action_log;

	if (device->on_trial)
		action_log_supersede(action_log, device->before.action);
	action_log_outcome(action_log, device->want.action, outcome, "%s", why);
	device->want = device->before = (struct device_setting){ 0 };
	device->on_trial = false;
}

static void change(struct tuning *tuning, struct tuned_device *device, struct device_setting next,
		   bool on_trial, const char *reason)
{
	char original[24], from[24], to[24];

	snprintf(original, sizeof(original), "%" PRIu64, to_kb(tuning, device->original_pages));
	snprintf(from, sizeof(from), "%" PRIu64, to_kb(tuning, pages_of(device, &device->want)));
	snprintf(to, sizeof(to), "%" PRIu64, to_kb(tuning, pages_of(device, &next)));
	if (strcmp(from, to) != 0)
		next.action = action_log_begin(
			&tuning->decide->action_log,
			&(struct change){ .time_ns = host_elapsed_ns(tuning->decide->host),
					  .setting = "read_ahead_kb",
					  .bdi = device->host->facts.bdi,
					  .target = host_device_name(device->host),
					  .from = from,
					  .to = to,
					  .on_trial = on_trial,
					  .original = original },
			"%s", reason);
	/* A return to the original value leaves nothing in force. */
	if (!on_trial && !next.pages && !next.fixed) {
		action_log_supersede(&tuning->decide->action_log, next.action);
		next.action = 0;
	}
	if (on_trial && !device->on_trial)
		device->before = device->want;
	else
		action_log_supersede(&tuning->decide->action_log, device->want.action);
	if (device->on_trial && !on_trial)
		action_log_supersede(&tuning->decide->action_log, device->before.action);
	device->on_trial = on_trial && tuning->actor;
	device->want = next;
}

static bool may_change_device(const struct tuning *tuning, const struct tuned_device *device)
{
	return device->policy.readahead == TUNING_AUTO && !device->overwritten &&
	       device->original_pages && !tuning->decide->scoped_to_processes &&
	       !policy_restricts_a_window(tuning->decide->policy);
}

/*
 * A mapping whose descriptor is closed keeps the value that it was opened under, so with history
 * on, the device's is lowered before any is made. Streams get windows of their own. Returns that
 * value, or 0 to leave the original. This cannot wait for the device to be measured, so until then
 * the model's assumed costs decide.
 */
static uint32_t anticipated_pages(const struct tuning *tuning, const struct tuned_device *device)
{
	const struct host_device *host = device->host;
	const struct device_costs costs =
		device_costs_of(&host_learner(tuning->decide->host, host)->model);
	uint64_t original_bytes = host_bytes(tuning->decide->host, device->original_pages);
	uint64_t bytes = host->mappings.window_bytes;
	/* A large value may suit a disk that seeks, or the stripes of the disks beneath. */
	bool plain = (host->facts.flags & (DEVICE_BLOCK | DEVICE_ROTATIONAL)) == DEVICE_BLOCK &&
		     !host->facts.lower_bdi[0] && costs.seek_ns <= 0;

	if (!bytes && plain && original_bytes >= OVERSIZED_FROM_BYTES &&
	    original_bytes >= 2 * device_round_window(device_stream_window_bytes(&costs, 1)))
		bytes = USUAL_LIMIT_BYTES;
	if (!bytes || !host->mappings.anticipated)
		return 0;
	bytes = clamp_u64(bytes, device->policy.readahead_min_bytes,
			  device->policy.readahead_max_bytes);
	return bytes < original_bytes ? tuning_pages(tuning, bytes) : 0;
}

bool tuned_device_move(struct tuning *tuning, struct tuned_device *device, bool up, uint32_t pages,
		       bool on_trial, const char *reason)
{
	bool short_files = tuned_device_reads_short_files(device);
	uint32_t original = device->original_pages;
	uint32_t high =
		tuning_pages(tuning, MIN(short_files ? SHORT_FILES_LIMIT_BYTES : USUAL_LIMIT_BYTES,
					 device->policy.readahead_max_bytes));
	uint32_t low =
		tuning_pages(tuning, MAX(DEFAULT_WINDOW_BYTES, device->policy.readahead_min_bytes));
	uint32_t current = pages_of(device, &device->want);

	if (tuning_within(tuning, device->random_mapping_ns, HOLD_NS))
		high = 0;
	if (up && tuning_within(tuning, device->wasteful_ns, HOLD_NS) && current < original)
		return false;
	if (up && !short_files && current < original && anticipated_pages(tuning, device))
		return false;
	pages = (uint32_t)clamp_u64(pages, MIN(low, original), MAX(high, original));
	/* Avoid twice the original: a file that inherits it looks as if it had FADV_SEQUENTIAL. */
	if (pages == 2 * original)
		pages = (uint32_t)device_round_window(pages - 1);
	if (!may_change_device(tuning, device) || pages == current || up != (pages > current))
		return false;
	change(tuning, device, (struct device_setting){ .pages = pages == original ? 0 : pages },
	       on_trial, reason);
	return true;
}

static void follow_policy(struct tuning *tuning, struct tuned_device *device)
{
	const struct decide_context *decide = tuning->decide;
	const struct policy_values *policy = &device->policy;
	struct policy_values old;
	uint64_t bytes;

	if (device->policy_generation == decide->policy_generation)
		return;
	old = *policy;
	device->files_ticked_ns = 0;
	device->policy_generation = decide->policy_generation;
	policy_lookup(decide->policy, &(struct policy_subject){ .bdi = device->host->facts.bdi },
		      &device->policy);
	if (old.readahead != policy->readahead || old.readahead_bytes != policy->readahead_bytes ||
	    old.readahead_min_bytes != policy->readahead_min_bytes ||
	    old.readahead_max_bytes != policy->readahead_max_bytes ||
	    (device->on_trial && !may_change_device(tuning, device)))
		trial_abandon(tuning, device, "the policy has changed");
	bytes = host_bytes(decide->host, device->want.pages);
	if (policy->readahead == TUNING_FIXED && !decide->scoped_to_processes &&
	    !device->overwritten) {
		if (!device->want.fixed ||
		    tuning_pages(tuning, policy->readahead_bytes) != device->want.pages)
			change(tuning, device,
			       (struct device_setting){
				       .pages = tuning_pages(tuning, policy->readahead_bytes),
				       .fixed = true },
			       false, "set by policy");
	} else if (device->want.fixed ||
		   (bytes && (!may_change_device(tuning, device) ||
			      bytes != clamp_u64(bytes, policy->readahead_min_bytes,
						 policy->readahead_max_bytes)))) {
		tuned_device_end(tuning, device, OUTCOME_ENDED,
				 "the policy no longer allows it; the original returns");
	}
}

static void end_if_unneeded(struct tuning *tuning, struct tuned_device *device)
{
	bool raised = device->want.pages > device->original_pages;

	if (!device->want.pages || device->want.fixed ||
	    device->want.pages == anticipated_pages(tuning, device))
		return;
	if (raised && tuning_within(tuning, device->random_mapping_ns, HOLD_NS))
		tuned_device_end(tuning, device, OUTCOME_ENDED,
				 "a mapping is being read at random; the original returns");
	else if (!device->on_trial &&
		 !(raised ? tuning_within(tuning, device->value_used_ns, RAISED_IDLE_NS) :
			    tuning_within(tuning, device->wasteful_ns, HOLD_NS)))
		tuned_device_end(tuning, device, OUTCOME_ENDED,
				 "the readers that needed it are gone; the original returns");
}

/* Tells history what random mappings have needed, and applies what they are expected to need. */
static void anticipate_mappings(struct tuning *tuning, struct tuned_device *device)
{
	struct mapping_needs *needs = &device->host->mappings;
	uint32_t pages = anticipated_pages(tuning, device), current = device->want.pages;

	if (device->want.fixed || device->on_trial || !needs->anticipated)
		return;
	if (current &&
	    (current < (pages ?: device->original_pages) ||
	     (current == pages && needs->window_bytes)) &&
	    tuning_within(tuning, device->random_mapping_ns, BUSY_FILE_NS) &&
	    tuning_within(tuning, device->wasteful_ns, BUSY_FILE_NS)) {
		needs->window_bytes = host_bytes(tuning->decide->host, current);
		needs->seen_ns = device->random_mapping_ns;
	}
	if (!current && pages && may_change_device(tuning, device) &&
	    tuning_now_ns(tuning) >= device->hold_until_ns &&
	    !tuning_within(tuning, device->value_used_ns, HOLD_NS))
		change(tuning, device, (struct device_setting){ .pages = pages }, false,
		       needs->window_bytes ?
			       "it is remembered that mappings are read at random there" :
			       "it is twice what a stream can use or more, and a mapping would keep it");
}

/*
 * Ends the changes to a removed device. Its files are freed in the same tick, after which a new
 * device of the same name starts with fresh state.
 */
static void note_gone(struct tuning *tuning, struct tuned_device *device)
{
	trial_abandon(tuning, device, "the device is gone");
	tuned_device_end(tuning, device, OUTCOME_ENDED, "the device is gone, or is another one");
	device->gone = true;
}

static void defer_to_other_writer(struct tuning *tuning, struct tuned_device *device,
				  uint64_t theirs_kb)
{
	char why[96];

	snprintf(why, sizeof(why), "somebody else set it to %" PRIu64 ", and theirs stands",
		 theirs_kb);
	if (!device->want.action)
		log_info("read_ahead_kb of %s: %s", host_device_name(device->host), why);
	tuned_device_end(tuning, device, OUTCOME_YIELDED, why);
	trial_abandon(tuning, device, "somebody else set the device's value");
	device->have = device->want;
	device->overwritten = true;
	device->hold_until_ns = tuning_now_ns(tuning) + HOLD_NS;
}

void tuned_device_check(struct tuning *tuning, struct tuned_device *device)
{
	const struct device_event *facts = &device->host->facts;
	bool present = !(facts->flags & DEVICE_GONE);
	uint64_t original_kb = facts->read_ahead_kb;
	int err = 0;

	if (device->gone && present && facts->identity != device->identity &&
	    TAILQ_EMPTY(&device->files)) {
		*device = (struct tuned_device){ .node = device->node,
						 .host = device->host,
						 .identity = facts->identity };
		TAILQ_INIT(&device->files);
	}
	if (device->gone)
		return;
	if (tuning->actor)
		err = tuning->actor->check_device(tuning->actor->context, facts, &original_kb);
	if (!present || facts->identity != device->identity || err == -ENODEV) {
		note_gone(tuning, device);
		return;
	}
	if (err == -EBUSY)
		defer_to_other_writer(tuning, device, original_kb);
	device->original_pages = tuning_pages(tuning, original_kb * KIB);
	follow_policy(tuning, device);
	end_if_unneeded(tuning, device);
	anticipate_mappings(tuning, device);
}

void tuned_device_apply(struct tuning *tuning, struct tuned_device *device)
{
	const struct device_setting *want = &device->want;
	int err;

	if (!tuning->actor ||
	    (want->pages == device->have.pages && want->fixed == device->have.fixed))
		return;
	err = tuning->actor->set_device(tuning->actor->context, &device->host->facts,
					!want->pages && !want->fixed, to_kb(tuning, want->pages));
	if (!err) {
		device->have = *want;
		tuned_device_remember(device, want->pages);
	} else if (err != -EAGAIN && (want->pages || want->fixed)) {
		tuned_device_end(tuning, device, OUTCOME_FAILED, decide_strerror(err));
		device->hold_until_ns = tuning_now_ns(tuning) + HOLD_NS;
	}
}
