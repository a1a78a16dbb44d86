/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/file_explanation.h"

#include "util/text.h"

/* For a file of which no controller has anything to say. */
static void explain_untouched(struct explanation *explanation)
{
	const struct read_file *file = explanation->file;
	uint64_t prefetched_pages = file->counts.kernel.prefetched_pages;

	if (prefetched_pages)
		explanation_add(
			explanation, "%s of it was prefetched",
			text_bytes(host_bytes(explanation->decide->host, prefetched_pages)));
	else if (file->state.size_pages <= file->state.max_pages)
		explanation_add(explanation, "it is too short for a larger window to help");
	else if (!(file->state.flags & FILE_CLOSED))
		explanation_add(explanation, "too little of it has been read to show a pattern");
}

static void explain(const struct tuning *tuning, struct prefetch *prefetch,
		    const struct scattered *scattered, struct explanation *explanation)
{
	const struct read_file *file = explanation->file;

	if (file->state.flags & FILE_CLOSED) {
		explanation_add(explanation, "it is closed");
		explain_untouched(explanation);
	} else if (explanation->decide->paused) {
		explanation_add(explanation, "nothing is tuned, since " DECIDE_PAUSED_TEXT);
		if (tuning_has_changed(file))
			explanation_add(
				explanation,
				"its window could not be restored, since it has no descriptor");
	} else {
		if (!prefetch_explain(prefetch, explanation))
			scattered_explain(scattered, explanation);
		tuning_explain(tuning, explanation);
		if (!explanation->text[0])
			explain_untouched(explanation);
	}
}

int file_explanations_add(const struct tuning *tuning, struct prefetch *prefetch,
			  const struct scattered *scattered, struct snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->files_count; i++) {
		struct snapshot_file *row = &snapshot->files[i];
		struct explanation explanation = {
			.decide = tuning->decide, .file = table_find(&tuning->reads->files, row->id)
		};

		if (!explanation.file)
			continue;
		explain(tuning, prefetch, scattered, &explanation);
		row->tuning = explanation_finish(&explanation);
		if (!row->tuning)
			return -ENOMEM;
	}
	return 0;
}
