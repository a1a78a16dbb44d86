/* SPDX-License-Identifier: GPL-2.0-only */
/* Puts the controller's state for one file into words. */
#include "decide/readahead/tuned.h"
#include "util/text.h"

static void explain_change(const struct tuning *tuning, const struct tuned_file *tuned,
			   const struct snapshot_action *action, struct explanation *explanation)
{
	const char *why = action->result && *action->result ? action->result : action->reason;

	explanation_add(explanation, "its window of %s, instead of %s, is %s: %s", action->to,
			action->original, tuned->on_trial ? "on trial" : "kept", why ?: "");
	if (!tuned->on_trial && tuned->growth_bound && tuned_file_is_stream(tuning, tuned))
		explanation_add(explanation, "it grows no further, since %s", tuned->growth_bound);
}

/* Returns why a sequential reader's window is not being raised, or NULL if nothing prevents it. */
static const char *stream_cause(const struct tuning *tuning, const struct tuned_file *tuned)
{
	if (!tuned_file_is_stream(tuning, tuned))
		return "it is not being read from the device at present";
	if (!stream_is_waiting(tuned))
		return "its reader seldom waits";
	if (decide_lost_events_since(tuning->decide, tuned->device->sampled_ns))
		return "events are being lost and no change could be judged";
	return tuned->growth_bound;
}

static void explain_stream(const struct tuning *tuning, const struct tuned_file *tuned,
			   struct explanation *explanation)
{
	const struct tuned_device *device = tuned->device;
	const struct backoff *backoff = &device->growth_backoff[device->has_neighbour];
	const char *cause = stream_cause(tuning, tuned);

	if (cause)
		explanation_add(explanation, "its window stays at %s, since %s",
				tuning_size(tuning, tuned->have_pages), cause);
	else if (backoff_holds(backoff, tuning_now_ns(tuning)))
		explanation_add_delay(explanation, "a larger window on this device was rolled back",
				      backoff->until_ns);
	else
		explanation_add(
			explanation,
			"its reader waits, and its speed is being measured before a larger window is tried");
}

void tuning_explain(const struct tuning *tuning, struct explanation *explanation)
{
	const struct read_file *file = explanation->file;
	const struct tuned_file *tuned = file->claims.tuning;
	const struct snapshot_action *action;
	uint64_t now_ns = tuning_now_ns(tuning);
	enum tuning_mode mode = decide_policy(tuning->decide, file)->readahead;

	if (mode == TUNING_KEEP)
		explanation_add_policy(explanation, "its window is left alone", KEY_READAHEAD);
	if (mode == TUNING_KEEP || !tuned)
		return;
	action = action_log_find(&tuning->decide->action_log, tuned->want.action);
	if (action && mode == TUNING_AUTO)
		explain_change(tuning, tuned, action, explanation);
	else if (!action && tuned_file_obstacle(tuned))
		explanation_add(explanation, "its window cannot be changed, since %s",
				tuned_file_obstacle(tuned));
	else if (now_ns < tuned->hold_until_ns)
		explanation_add_delay(explanation, tuned->hold_cause, tuned->hold_until_ns);
	else if (!action && tuned->device->overwritten &&
		 (mode == TUNING_FIXED || now_ns < tuned->device->hold_until_ns))
		explanation_add(
			explanation,
			"its window is left alone, since somebody else has set the device's read_ahead_kb");
	else if (mode == TUNING_FIXED)
		explanation_add_policy(explanation, "its window is fixed", KEY_READAHEAD);
	else if (now_ns < tuned->device->hold_until_ns)
		explanation_add_delay(explanation, "changing the device's read_ahead_kb has failed",
				      tuned->device->hold_until_ns);
	else if (!tuned->base_pages)
		explanation_add(
			explanation,
			"its window is left alone, since somebody has turned readahead off");
	else if (pattern_is_forward(file->access.votes.pattern))
		explain_stream(tuning, tuned, explanation);
	else if (backoff_holds(&tuned->backoff, now_ns))
		explanation_add_delay(explanation, "a smaller window was rolled back",
				      tuned->backoff.until_ns);
}
