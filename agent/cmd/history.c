/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cmd/command.h"
#include "history/store.h"
#include "session/history_store.h"
#include "util/container_names.h"
#include "util/log.h"
#include "view/history_view.h"

struct forgetting {
	const char *name;
	int store;
	size_t count;
	int err;
};

/*
 * Whether @name selects this entry. @entry is NULL if it could not be read; then only its ID or
 * "all" selects it.
 */
static bool is_named(uint64_t id, const struct history_entry *entry, const char *name)
{
	char text[STORE_NAME_BYTES];

	snprintf(text, sizeof(text), "%016" PRIx64, id);
	if (!strcmp(name, "all") || !strcmp(name, text))
		return true;
	return entry && (!strcmp(name, entry->name) || !strcmp(name, basename(entry->name)) ||
			 (entry->list.cgroup && !strcmp(name, entry->list.cgroup)) ||
			 !strcmp(name, container_label(&entry->list.names)));
}

static void forget_if_named(uint64_t id, struct history_entry *entry, int err UNUSED, void *context)
{
	struct forgetting *forgetting = context;

	if (is_named(id, entry, forgetting->name)) {
		forgetting->err = store_remove(forgetting->store, id) ?: forgetting->err;
		forgetting->count++;
	}
	entry_free(entry);
}

static int forget(const char *path, const char *name)
{
	char error[TRUST_ERROR_BYTES];
	struct forgetting forgetting = { .name = name,
					 .store = path ? store_open(path, false, error) : -ENOENT };
	int err = forgetting.store == -ENOENT ? 0 : MIN(forgetting.store, 0);

	if (forgetting.store >= 0) {
		err = store_for_each(forgetting.store, forget_if_named, &forgetting) ?:
										       forgetting.err;
		snprintf(error, sizeof(error), "%s", strerror(-err));
		close(forgetting.store);
	}
	if (err) {
		log_error("cannot change the history in %s: %s%s", path, error,
			  err == -EACCES ? "; run it with sudo" : "");
		return EXIT_FAILURE;
	}
	if (!forgetting.count && strcmp(name, "all") != 0) {
		log_error("nothing is remembered under '%s'; 'pagepilot history' lists the names",
			  name);
		return EXIT_FAILURE;
	}
	printf("Forgot %zu %s.\n", forgetting.count, forgetting.count == 1 ? "entry" : "entries");
	return EXIT_SUCCESS;
}

static int run_history(const struct options *options)
{
	struct catalog catalog = { 0 };
	int store = -ENOENT, err = 0;

	if (options->forget && (options->given & OPT_JSON)) {
		log_error("--json lists the entries; it does not go with --forget");
		return EXIT_USAGE;
	}
	if (options->forget)
		return forget(options->history_dir, options->forget);
	if (options->history_dir)
		store = history_store_load(options->history_dir, false, &catalog);
	if (store >= 0)
		close(store);
	else if (store != -ENOENT)
		return EXIT_FAILURE;
	if (options->given & OPT_JSON)
		err = history_view_print_json(stdout, &catalog);
	else
		history_view_print(stdout, &catalog);
	catalog_release(&catalog);
	if (err)
		log_error("out of memory");
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct command history_command = {
	.name = "history",
	.summary = "list the starts, hot sets and devices that are remembered, or forget some",
	.examples = "  sudo pagepilot history\n"
		    "  sudo pagepilot history --forget /system.slice/postgresql.service\n"
		    "  sudo pagepilot history --forget all\n",
	.options = OPT_HISTORY_DIR | OPT_STATE_DIR | OPT_JSON | OPT_FORGET,
	.run = run_history,
};
REGISTER(commands, history_command);
