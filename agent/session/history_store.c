/* SPDX-License-Identifier: GPL-2.0-only */
#include "session/history_store.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "history/store.h"
#include "util/log.h"

struct loading {
	const char *path;
	struct catalog *catalog;
	bool newer;
};

static void take_entry(uint64_t id, struct history_entry *entry, int err, void *context)
{
	struct loading *loading = context;
	char name[STORE_NAME_BYTES];

	if (entry)
		err = catalog_put(loading->catalog, entry, false);
	if (!err)
		return;
	log_warn("ignoring %s/%s: %s", loading->path, store_name(name, id), store_strerror(err));
	loading->newer |= err == -EPROTONOSUPPORT;
	if (err == -EBADMSG)
		catalog_remove(loading->catalog, id);
}

int history_store_load(const char *path, bool owner, struct catalog *catalog)
{
	struct loading loading = { .path = path, .catalog = catalog };
	char error[TRUST_ERROR_BYTES];
	int store = store_open(path, owner, error);
	int err = store < 0 ? store : store_for_each(store, take_entry, &loading);

	if (!err && owner && loading.newer)
		err = -EPROTONOSUPPORT;
	if (!err)
		return store;
	if (store >= 0) {
		close(store);
		snprintf(error, sizeof(error), "%s", store_strerror(err));
	}
	if (owner)
		log_warn("running without the history in %s: %s", path, error);
	else if (err != -ENOENT)
		log_error("cannot read the history in %s: %s%s", path, error,
			  err == -EACCES ? "; run it with sudo" : "");
	catalog_release(catalog);
	return err;
}
