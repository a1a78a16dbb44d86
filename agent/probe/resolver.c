/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/resolver.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/table.h"

/*
 * The timeout for one path. A healthy lookup takes microseconds; this allows for a very busy
 * machine.
 */
#define LOOKUP_TIMEOUT_US (2 * NS_PER_S / NS_PER_US)
/*
 * Not even SIGKILL ends a wait for a FUSE server, so a hung child is abandoned. While this many
 * abandoned children are still waiting, no new lookup starts.
 */
#define ABANDONED_MAX 16

struct abandoned {
	pid_t pid; /* 0 in a free slot */
	uint64_t path_key; /* the key of the path that the child hangs on, or 0 */
};

struct resolver {
	sd_event *loop;
	struct resolver_client client;
	sd_event_source *answers;
	sd_event_source *deadline;
	pid_t child;
	size_t next; /* the path whose answer is due */
	struct abandoned abandoned[ABANDONED_MAX];
};

static const char *path_at(const struct resolver *resolver, size_t index)
{
	return resolver->client.path(index, resolver->client.context);
}

/* Reaps abandoned children that have exited. Returns a free slot, or NULL. */
static struct abandoned *reap(struct resolver *resolver)
{
	struct abandoned *free_slot = NULL;

	for (size_t i = 0; i < ABANDONED_MAX; i++) {
		struct abandoned *slot = &resolver->abandoned[i];

		if (!slot->pid || waitpid(slot->pid, NULL, WNOHANG)) {
			*slot = (struct abandoned){ 0 };
			free_slot = slot;
		}
	}
	return free_slot;
}

static bool still_hangs(const struct resolver *resolver, const char *path)
{
	uint64_t key = table_key_of(path);

	for (size_t i = 0; i < ABANDONED_MAX; i++)
		if (resolver->abandoned[i].pid && resolver->abandoned[i].path_key == key)
			return true;
	return false;
}

/*
 * The child closes the agent's descriptors: if it hangs, it must not hold the lock or the probes.
 */
__attribute__((noreturn)) static void look_up(const struct resolver *resolver, int fd)
{
	const char *path;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (dup2(fd, 0) < 0 || close_range(1, ~0U, 0))
		_exit(EXIT_FAILURE);
	for (size_t i = resolver->next; (path = path_at(resolver, i)); i++) {
		struct resolver_answer answer = { .result = -ETIMEDOUT, .matched = { 0 } };

		if (!still_hangs(resolver, path))
			resolver->client.look_up(i, &answer, resolver->client.context);
		if (send(0, &answer, sizeof(answer), MSG_NOSIGNAL) < 0)
			break;
	}
	_exit(EXIT_SUCCESS);
}

static void drop_child(struct resolver *resolver, const char *hung_path)
{
	struct abandoned *slot;

	resolver->answers = sd_event_source_disable_unref(resolver->answers);
	resolver->deadline = sd_event_source_disable_unref(resolver->deadline);
	if (!resolver->child)
		return;
	kill(resolver->child, SIGKILL);
	/* start_child() made sure that a slot is free. */
	slot = reap(resolver);
	if (slot)
		*slot = (struct abandoned){ resolver->child,
					    hung_path ? table_key_of(hung_path) : 0 };
	resolver->child = 0;
}

static void fail_next(struct resolver *resolver, int err)
{
	resolver->client.answer(resolver->next++, &(struct resolver_answer){ .result = err },
				resolver->client.context);
}

static void resolve_remaining(struct resolver *resolver);

static int on_deadline(sd_event_source *source UNUSED, uint64_t now_us UNUSED, void *context)
{
	struct resolver *resolver = context;

	drop_child(resolver, path_at(resolver, resolver->next));
	fail_next(resolver, -ETIMEDOUT);
	resolve_remaining(resolver);
	return 0;
}

static int on_answer(sd_event_source *source UNUSED, int fd, uint32_t events UNUSED, void *context)
{
	struct resolver *resolver = context;
	struct resolver_answer answer;

	if (recv(fd, &answer, sizeof(answer), MSG_DONTWAIT) != sizeof(answer))
		answer.result = -ECHILD;
	resolver->client.answer(resolver->next++, &answer, resolver->client.context);
	sd_event_source_set_time_relative(resolver->deadline, LOOKUP_TIMEOUT_US);
	if (answer.result == -ECHILD || !path_at(resolver, resolver->next)) {
		drop_child(resolver, NULL);
		resolve_remaining(resolver);
	}
	return 0;
}

static int start_child(struct resolver *resolver)
{
	int ends[2], err;
	pid_t child;

	if (!reap(resolver))
		return -ETIMEDOUT;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;
	child = fork();
	if (!child)
		look_up(resolver, ends[1]);
	err = child < 0 ? -errno : 0;
	resolver->child = MAX(child, 0);
	close(ends[1]);
	if (!err)
		err = sd_event_add_io(resolver->loop, &resolver->answers, ends[0], EPOLLIN,
				      on_answer, resolver);
	if (err < 0) {
		close(ends[0]);
		return err;
	}
	sd_event_source_set_io_fd_own(resolver->answers, true);
	/*
	 * Give answers priority over the timeout, since both can be due if the agent was stalled.
	 */
	sd_event_source_set_priority(resolver->answers, SD_EVENT_PRIORITY_NORMAL - 1);
	return sd_event_add_time_relative(resolver->loop, &resolver->deadline, CLOCK_MONOTONIC,
					  LOOKUP_TIMEOUT_US, 0, on_deadline, resolver);
}

static void resolve_remaining(struct resolver *resolver)
{
	while (path_at(resolver, resolver->next)) {
		int err = start_child(resolver);

		if (err >= 0)
			return;
		drop_child(resolver, NULL);
		fail_next(resolver, err);
	}
	resolver->client.done(resolver->client.context);
}

struct resolver *resolver_new(sd_event *loop, const struct resolver_client *client)
{
	struct resolver *resolver = calloc(1, sizeof(*resolver));

	if (resolver)
		*resolver = (struct resolver){ .loop = loop, .client = *client };
	return resolver;
}

void resolver_free(struct resolver *resolver)
{
	if (resolver)
		drop_child(resolver, NULL);
	free(resolver);
}

void resolver_start(struct resolver *resolver)
{
	drop_child(resolver, NULL);
	reap(resolver);
	resolver->next = 0;
	resolve_remaining(resolver);
}

bool resolver_is_busy(const struct resolver *resolver)
{
	return resolver->child;
}
