/* SPDX-License-Identifier: GPL-2.0-only */
/* Changes that need no trial, because one has shown their worth, or their reason is gone. */
#include "decide/readahead/tuned.h"

/* Many streams that start over at once look random for a moment. */
#define NOT_FORWARD_NS (300 * NS_PER_MS)

/* The window that the device's trials have settled on, for one more stream like theirs. */
static void lift(struct tuning *tuning, struct tuned_file *tuned)
{
	const struct tuned_device *device = tuned->device;
	const struct lessons *lessons = &device->lessons[tuned_device_is_shared(tuning, device)];
	bool joins_trial =
		device->phase != PHASE_WATCH && device->kind == TRIAL_GROW && device->streams <= 1;
	uint32_t pages = joins_trial ? device->trial_pages : lessons->stream_pages;
	uint64_t streams = MAX(device->streams, pattern_streams(&tuned->file->access.votes));

	while (pages > tuned->want.pages &&
	       (pages > tuned->max_pages || pages > tuned_file_reach(tuned) ||
		(tuned->file->inode->reclaimed && pages > tuned_file_room(tuned)) ||
		(!joins_trial &&
		 pages * streams > (uint64_t)lessons->stream_pages * (lessons->streams + 1))))
		pages /= 2;
	if (pages >= 2 * tuned->want.pages && !tuned->subject &&
	    tuning_now_ns(tuning) >= tuned->capped_until_ns)
		tuned_file_change(
			tuning, tuned, pages, MOTIVE_STREAM, joins_trial,
			joins_trial ?
				"a sequential reader joins the device's trial" :
				"a sequential reader waits, and trials on this device have proven this size");
}

void standing_rules_apply(struct tuning *tuning, struct tuned_file *tuned,
			  const struct window_event *window, const struct step *step)
{
	const struct read_file *file = tuned->file;
	bool cured = tuned->scatter_pages && tuned->want.pages == tuned->scatter_pages;

	if (pattern_is_forward(file->access.votes.pattern))
		tuned->forward_ns = tuning_now_ns(tuning);
	if (!tuned_file_may_change(tuning, tuned) ||
	    decide_lost_events_since(tuning->decide, minus(tuning_now_ns(tuning), NOT_FORWARD_NS)))
		return;
	if (pattern_is_forward(file->access.votes.pattern)) {
		if (cured)
			tuned_file_end(tuning, tuned, "it is no longer read at random");
		else if (tuned->want.motive == MOTIVE_STREAM &&
			 tuned->want.pages > tuned->base_pages &&
			 tuned->want.pages > pattern_run_pages(&file->access.votes))
			tuned_file_end(tuning, tuned,
				       "its runs have become shorter than its window");
		else if ((window->flags & WINDOW_WAITS) && step->depth &&
			 window->pages > tuned->have_pages / 2)
			lift(tuning, tuned);
	} else if (file->access.votes.pattern != PATTERN_RANDOM ||
		   (!(file->state.flags & WINDOW_MAPPED) &&
		    tuning_within(tuning, tuned->forward_ns, NOT_FORWARD_NS))) {
		return;
	} else if (tuned->scatter_pages && tuned->want.pages > tuned->scatter_pages) {
		tuned_file_change(
			tuning, tuned, tuned->scatter_pages, MOTIVE_WASTE, false,
			"it is read at random again, and this size cured its waste before");
	} else if (tuned->want.pages > tuned->base_pages &&
		   (tuned->want.motive == MOTIVE_STREAM || (file->state.flags & WINDOW_MAPPED))) {
		tuned_file_end(tuning, tuned,
			       "it is read at random, and has a window meant for a stream");
	}
}
