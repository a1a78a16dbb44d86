/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/cgroup_walk.h"

#include <errno.h>
#include <fts.h>
#include <string.h>

#include "probe/cgroup.h"

int cgroup_walk(size_t max_cgroups, cgroup_visit_fn *visit, void *context)
{
	char root[PATH_MAX], *roots[] = { root, NULL };
	int err = cgroup_mount_point(NULL, root);
	const FTSENT *entry;
	size_t count = 0;
	FTS *tree;

	if (err)
		return err;
	tree = fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR | FTS_NOSTAT | FTS_XDEV, NULL);
	if (!tree)
		return -errno;
	while (!err && (entry = fts_read(tree))) {
		if (entry->fts_info != FTS_D || entry->fts_level == FTS_ROOTLEVEL)
			continue;
		if (count++ == max_cgroups)
			err = -E2BIG;
		else
			visit(entry->fts_path + strlen(root), context);
	}
	fts_close(tree);
	return err;
}
