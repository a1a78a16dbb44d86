/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/flush.h"

#include <errno.h>

#include "util/text.h"

/* The most flush workers in use at once. The same limit applies to abandoned, hung ones. */
#define FLUSHERS_MAX 32
#define IDLE_NS (10 * NS_PER_S)
/*
 * A request is abandoned after this long, so that one file that hangs does not end write-behind for
 * the other files on its device.
 */
#define TIMEOUT_NS (30 * NS_PER_S)

struct flusher {
	struct table_node node;
	struct flushers *flushers;
	char bdi[EVENT_BDI_BYTES];
	struct worker *worker;
	bool busy;
	uint64_t since_ns; /* when busy last changed */
};

static void stop_flusher(struct flusher *flusher)
{
	worker_stop(flusher->worker);
	table_delete(&flusher->flushers->table, flusher);
}

static void finish_request(struct flusher *flusher, int err, bool keep)
{
	struct flushers *flushers = flusher->flushers;
	bool asked = flusher->busy;
	char bdi[EVENT_BDI_BYTES];

	text_copy(bdi, sizeof(bdi), flusher->bdi);
	flusher->busy = false;
	flusher->since_ns = monotonic_ns();
	if (!keep)
		stop_flusher(flusher);
	if (asked)
		flushers->answer(flushers->context, bdi, err);
}

static void on_reply(const void *message, size_t size, void *context)
{
	bool alive = size == sizeof(int);

	finish_request(context, alive ? *(const int *)message : -ECHILD, alive);
}

int flush_start(struct flushers *flushers, const char *bdi, const struct flush_request *request)
{
	struct flusher *flusher = table_find(&flushers->table, table_key_of(bdi));
	int err = 0;

	if (!flusher) {
		if (table_count(&flushers->table) >= FLUSHERS_MAX)
			return -EBUSY;
		flusher = table_add(&flushers->table, table_key_of(bdi), sizeof(*flusher));
		if (!flusher)
			return -ENOMEM;
		flusher->flushers = flushers;
		text_copy(flusher->bdi, sizeof(flusher->bdi), bdi);
		err = worker_start(flushers->workers, &flush_role, on_reply, flusher,
				   &flusher->worker);
	}
	flusher->busy = true;
	flusher->since_ns = monotonic_ns();
	err = err ?: worker_send(flusher->worker, request, sizeof(*request));
	if (err)
		stop_flusher(flusher);
	/* Callers take -EAGAIN to mean a leased file, so report a full socket as -EBUSY. */
	return err == -EAGAIN ? -EBUSY : err;
}

static size_t count_hung(const struct flushers *flushers)
{
	return minus(workers_of_role(flushers->workers, &flush_role),
		     table_count(&flushers->table));
}

void flushers_review(struct flushers *flushers)
{
	struct flusher *flusher;

	table_for_each(&flushers->table, flusher) {
		uint64_t waited_ns = monotonic_ns() - flusher->since_ns;

		/* A hung worker cannot be killed, so limit how many are abandoned. */
		if (flusher->busy ? waited_ns > TIMEOUT_NS && count_hung(flushers) < FLUSHERS_MAX :
				    waited_ns > IDLE_NS)
			finish_request(flusher, -ETIMEDOUT, false);
	}
}

void flushers_stop_idle(struct flushers *flushers)
{
	struct flusher *flusher;

	table_for_each(&flushers->table, flusher)
		if (!flusher->busy)
			stop_flusher(flusher);
}

void flushers_release(struct flushers *flushers)
{
	struct flusher *flusher;

	table_for_each(&flushers->table, flusher)
		stop_flusher(flusher);
}
