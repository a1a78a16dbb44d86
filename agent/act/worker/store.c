/* SPDX-License-Identifier: GPL-2.0-only */
/* The worker that writes and removes the history's files. */
#include "history/store.h"

#include <stdlib.h>
#include <unistd.h>

#include "act/history_writer.h"

#define IDLE_MS 10000

static int carry_out(const struct store_request *request)
{
	int store = worker_take_descriptor(request->store_fd), entry, err;

	if (store < 0)
		return store;
	if (request->entry_fd < 0) {
		err = store_remove(store, request->id);
	} else {
		entry = worker_take_descriptor(request->entry_fd);
		err = entry < 0 ? entry : store_write(store, request->id, entry);
		if (entry >= 0)
			close(entry);
	}
	close(store);
	return err;
}

static int serve(void)
{
	struct store_request request;

	while (worker_receive(&request, sizeof(request), IDLE_MS) == (ssize_t)sizeof(request)) {
		int err = carry_out(&request);

		worker_reply(&err, sizeof(err));
	}
	return EXIT_SUCCESS;
}

const struct worker_role store_role = { .name = "store", .comm = "pagepilot-store", .main = serve };
REGISTER(worker_roles, store_role);
