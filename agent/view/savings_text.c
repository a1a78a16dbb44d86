/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/savings_text.h"

#include "util/text.h"

#define CGROUPS_SHOWN 10
/* A smaller saving would be printed as 0.00 s. */
#define LEAST_SHOWN_NS (5 * NS_PER_MS)

/* Orders by saved time, and rows with equal savings by their place in the list. */
static bool ranks_above(const struct snapshot_cgroup *a, const struct snapshot_cgroup *b)
{
	return a->saved_ns != b->saved_ns ? a->saved_ns > b->saved_ns : a < b;
}

/* Returns the highest-ranked cgroup below @above, or of all if @above is NULL. */
static const struct snapshot_cgroup *next_cgroup(const struct snapshot *snapshot,
						 const struct snapshot_cgroup *above)
{
	const struct snapshot_cgroup *best = NULL;

	for (size_t i = 0; i < snapshot->cgroups_count; i++) {
		const struct snapshot_cgroup *cgroup = &snapshot->cgroups[i];

		if (cgroup->saved_ns >= LEAST_SHOWN_NS && (!above || ranks_above(above, cgroup)) &&
		    (!best || ranks_above(cgroup, best)))
			best = cgroup;
	}
	return best;
}

void savings_print(FILE *out, const struct snapshot *snapshot)
{
	const struct snapshot_cgroup *cgroup = next_cgroup(snapshot, NULL);
	char name[4 * PATH_MAX];

	fprintf(out, "\n%s: %s\n", saved_label(snapshot->dry_run), text_span(snapshot->saved_ns));
	if (cgroup)
		fprintf(out, "%12s %12s  %s\n", snapshot->dry_run ? "WOULD SAVE" : "SAVED",
			snapshot->dry_run ? "WAITED" : "STILL WAITED", "CGROUP");
	for (int shown = 0; cgroup && shown < CGROUPS_SHOWN; shown++) {
		fprintf(out, "%12s %12s  %s\n", text_span(cgroup->saved_ns),
			text_span(cgroup->wait_ns),
			text_escape(name, sizeof(name),
				    snapshot_cgroup_label(snapshot, cgroup->path), TEXT_TERMINAL));
		cgroup = next_cgroup(snapshot, cgroup);
	}
	if (cgroup)
		fputs("  and more cgroups, which --json lists\n", out);
}
