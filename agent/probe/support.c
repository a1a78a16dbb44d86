/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/support.h"

#include <stdio.h>
#include <string.h>

#include "probe/loader.h"
#include "probe/probe.h"
#include "util/text.h"

REGISTRY(sources);

static bool fill(struct probe_support *row, const char *name, bool works, const char *detail,
		 const char *remedy)
{
	*row = (struct probe_support){ .works = works };
	text_copy(row->name, sizeof(row->name), name);
	text_copy(row->detail, sizeof(row->detail), detail);
	text_copy(row->remedy, sizeof(row->remedy), works ? "" : remedy);
	return works;
}

size_t probe_check_support(struct probe_support *rows, size_t max_rows)
{
	const char *problem, *remedy, *blocked = NULL, *source_remedy = PROBE_KERNEL_REMEDY;
	const struct probe_source *source;
	struct loader loader = { 0 };
	size_t count = 2;
	bool works;
	int err;

	if (max_rows < count)
		return 0;
	works = loader_has_privileges(&problem, &remedy);
	if (!fill(&rows[0], "privileges", works, works ? "may load BPF programs" : problem,
		  remedy)) {
		blocked = "not tried without privileges";
		source_remedy = remedy;
	}
	works = loader_has_btf(&problem, &remedy);
	if (!fill(&rows[1], "BTF", works, works ? "the kernel describes its types" : problem,
		  remedy)) {
		blocked = "not possible without BTF";
		source_remedy = remedy;
	}
	registry_for_each(sources, source)
		if (!loader_add_source(&loader, source))
			blocked = "this build has too many sources of events";
	err = blocked ? 0 : loader_load(&loader, &(struct probe_config){ 0 });
	if (err)
		blocked = loader_failure(err);
	for (size_t i = 0; i < loader.count && count < max_rows; i++) {
		struct loaded_source *loaded = &loader.sources[i];

		works = !blocked && !loader_attach(&loader, loaded);
		fill(&rows[count++], loaded->source->name, works,
		     works   ? loaded->hooks->description :
		     blocked ?:
			       loaded->reason,
		     source_remedy);
		loader_detach(loaded);
	}
	loader_unload(&loader);
	return count;
}
