/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/namer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe/cgroup.h"
#include "probe/kubelet_logs.h"
#include "util/log.h"

#define CGROUPS_MAX 8192
/*
 * The kubelet names a container only once it has started, and never names a sandbox. So a lookup is
 * repeated at doubling intervals, for about 100 s in all.
 */
#define FIRST_RETRY_NS (50 * NS_PER_MS)
#define ATTEMPTS_MAX 12
/* A healthy lookup takes under a millisecond. A worker that is silent for this long is replaced. */
#define HUNG_NS (5 * NS_PER_S)
/* A worker that hangs in a file system cannot be killed, so at most this many may exist at once. */
#define WORKERS_MAX 4
#define IDLE_NS (10 * NS_PER_S)
/*
 * The event loop waits this long for a new cgroup's names, which is enough to start a worker. It
 * then runs undisturbed for PAUSE_PER_WAIT times as long as it has waited.
 */
#define WAIT_NS (25 * NS_PER_MS)
#define PAUSE_PER_WAIT 20
#define LAST_WAIT_NS NS_PER_S
/* A check for a removed cgroup takes about 10 microseconds. */
#define CHECK_INTERVAL_NS (2 * NS_PER_S)
#define CHECKS_AT_ONCE 64
#define HANGS "the file system does not answer"
#define NEVER UINT64_MAX

struct followed_cgroup {
	struct table_node node; /* the key is the cgroup's ID */
	struct container_ids ids;
	/* When its next lookup is due; NEVER during a lookup, and after the last one. */
	uint64_t due_ns;
	uint32_t attempts;
	bool has_pod;
	bool pending; /* its pod's name is still being looked up */
	bool settled; /* no lookup is under way or to come */
};

static void emit(struct namer *namer, const struct followed_cgroup *cgroup, uint32_t flags,
		 const struct container_names *names)
{
	struct container_event event = { .cgroup_id = cgroup->node.key, .flags = flags };

	if (names)
		event.names = *names;
	namer->emit(&event, namer->context);
}

static void schedule(struct namer *namer, struct followed_cgroup *cgroup, uint64_t due_ns)
{
	cgroup->due_ns = due_ns;
	namer->next_due_ns = MIN(namer->next_due_ns, due_ns);
}

static void retry_later(struct namer *namer, struct followed_cgroup *cgroup)
{
	cgroup->settled = ++cgroup->attempts >= ATTEMPTS_MAX;
	if (!cgroup->settled)
		schedule(namer, cgroup,
			 monotonic_ns() + (FIRST_RETRY_NS << (cgroup->attempts - 1)));
}

/*
 * Counts a lookup that got no answer. The pod's name stays pending, and is asked for until there is
 * an answer, since the policy may exclude that pod.
 */
static void fail_lookup(struct namer *namer, struct followed_cgroup *cgroup)
{
	if (cgroup->pending)
		cgroup->attempts = MIN(cgroup->attempts, ATTEMPTS_MAX - 2);
	retry_later(namer, cgroup);
}

static void warn_once(struct namer *namer, const char *directory, const char *cause)
{
	if (!namer->warned)
		log_warn(
			"cannot look up the names of pods and containers in %s%s: %s; see --host-root",
			namer->host_root[1] || !*directory ? namer->host_root : "", directory,
			cause);
	namer->warned = true;
}

/*
 * Stops the worker. The oldest unanswered question counts as a failed lookup, since the worker may
 * have hung on it. The other questions are asked again.
 */
static void stop_worker(struct namer *namer)
{
	worker_stop(namer->worker);
	namer->worker = NULL;
	for (size_t i = 0; i < namer->questions_count; i++) {
		struct followed_cgroup *cgroup = table_find(&namer->cgroups, namer->questions[i]);

		if (cgroup && i)
			schedule(namer, cgroup, monotonic_ns());
		else if (cgroup)
			fail_lookup(namer, cgroup);
	}
	namer->questions_count = 0;
}

static void take_answer(struct namer *namer, const struct name_answer *answer)
{
	struct followed_cgroup *cgroup = table_find(&namer->cgroups, answer->cgroup_id);
	const struct container_names *names = &answer->names;

	if (answer->err && !names->pod[0])
		warn_once(namer, KUBELET_PODS_DIR, strerror(-answer->err));
	if (!cgroup || cgroup->settled)
		return;
	if (cgroup->pending || names->container[0] || (names->pod[0] && !cgroup->has_pod))
		emit(namer, cgroup, 0, names);
	cgroup->pending = false;
	cgroup->has_pod |= names->pod[0] != '\0';
	cgroup->settled = cgroup->ids.container_id[0] ? names->container[0] : names->pod[0];
	if (!cgroup->settled)
		retry_later(namer, cgroup);
}

static void ask_due(struct namer *namer);

static void on_message(const void *message, size_t size, void *context)
{
	struct namer *namer = context;

	if (size != sizeof(struct name_answer) || !namer->questions_count) {
		stop_worker(namer);
		return;
	}
	namer->progress_ns = monotonic_ns();
	memmove(namer->questions, namer->questions + 1,
		--namer->questions_count * sizeof(*namer->questions));
	take_answer(namer, message);
	if (!namer->questions_count)
		ask_due(namer);
}

static int start_worker(struct namer *namer)
{
	int err;

	if (namer->worker)
		return 0;
	if (namer->workers.count >= WORKERS_MAX)
		return -EBUSY;
	err = worker_start(&namer->workers, &names_role, on_message, namer, &namer->worker);
	return err ?: worker_send(namer->worker, namer->host_root, strlen(namer->host_root));
}

static int ask(struct namer *namer, struct followed_cgroup *cgroup)
{
	const struct name_question question = { cgroup->node.key, cgroup->due_ns, cgroup->ids };
	int err = start_worker(namer) ?: worker_send(namer->worker, &question, sizeof(question));

	cgroup->due_ns = NEVER;
	if (err) {
		warn_once(namer, "", err == -EBUSY ? HANGS : strerror(-err));
		fail_lookup(namer, cgroup);
		return err;
	}
	if (!namer->questions_count)
		namer->progress_ns = monotonic_ns();
	namer->questions[namer->questions_count++] = cgroup->node.key;
	return 0;
}

/*
 * Sends the questions that are due, up to NAMER_QUESTIONS_MAX, with first attempts before retries.
 * The table is searched only when the worker has answered all earlier questions.
 */
static void ask_due(struct namer *namer)
{
	uint64_t now_ns = monotonic_ns();
	struct followed_cgroup *cgroup;
	int err = 0;

	if (namer->questions_count || now_ns < namer->next_due_ns)
		return;
	namer->next_due_ns = NEVER;
	for (int retries = 0; retries <= 1; retries++) {
		table_for_each(&namer->cgroups, cgroup) {
			if (!err && cgroup->due_ns <= now_ns && (retries || !cgroup->attempts) &&
			    namer->questions_count < NAMER_QUESTIONS_MAX)
				err = ask(namer, cgroup);
			if (retries)
				namer->next_due_ns = MIN(namer->next_due_ns, cgroup->due_ns);
		}
	}
}

/* Takes answers until no question is left, or for @limit_ns. */
static void await_answers(struct namer *namer, uint64_t limit_ns)
{
	uint64_t now_ns = monotonic_ns(), deadline_ns = now_ns + limit_ns;
	struct name_answer answer;

	for (; namer->questions_count && now_ns < deadline_ns; now_ns = monotonic_ns()) {
		ssize_t size = worker_await(namer->worker, &answer, sizeof(answer),
					    (int)howmany(deadline_ns - now_ns, NS_PER_MS));

		if (size != -ETIMEDOUT)
			on_message(&answer, (size_t)MAX(size, 0), namer);
	}
}

void namer_add(struct namer *namer, uint64_t cgroup_id, const char *path)
{
	struct followed_cgroup *cgroup = table_find(&namer->cgroups, cgroup_id);
	uint64_t now_ns = monotonic_ns();
	struct container_ids ids;

	if (!container_path_parse(path, &ids))
		return;
	/*
	 * A cgroup is announced again if the trackers may have forgotten it. They have then lost
	 * its names too, so its lookup starts afresh.
	 */
	if (cgroup) {
		table_delete(&namer->cgroups, cgroup);
	} else if (table_count(&namer->cgroups) >= CGROUPS_MAX) {
		if (!namer->dropped_cgroups++)
			log_warn(
				"there are more than %d cgroups of containers; some may go unnamed",
				CGROUPS_MAX);
		table_delete(&namer->cgroups, table_first(&namer->cgroups));
	}
	cgroup = table_add(&namer->cgroups, cgroup_id, sizeof(*cgroup));
	if (!cgroup)
		return;
	cgroup->ids = ids;
	cgroup->pending = ids.pod_uid[0];
	schedule(namer, cgroup, now_ns);
	emit(namer, cgroup, cgroup->pending ? CONTAINER_POD_PENDING : 0, NULL);
	if (namer->questions_count == NAMER_QUESTIONS_MAX || ask(namer, cgroup) ||
	    now_ns < namer->next_wait_ns)
		return;
	await_answers(namer, WAIT_NS);
	namer->next_wait_ns = now_ns + MIN(monotonic_ns() - now_ns, WAIT_NS) * PAUSE_PER_WAIT;
}

/*
 * Checks the next few cgroups for removal. The names of a container that ended at once may appear
 * only after its cgroup has gone, so a cgroup is kept until it has had a few lookups.
 */
static void check_removals(struct namer *namer)
{
	struct followed_cgroup *next =
		table_find(&namer->cgroups, namer->check_from) ?: table_first(&namer->cgroups);
	char path[PATH_MAX];

	for (int i = 0; next && i < CHECKS_AT_ONCE; i++) {
		struct followed_cgroup *cgroup = next;

		next = table_next(cgroup);
		if ((!cgroup->settled && cgroup->attempts <= ATTEMPTS_MAX / 2) ||
		    cgroup_path_of(namer->cgroup_root_fd, cgroup->node.key, path) != -ESTALE)
			continue;
		emit(namer, cgroup, CONTAINER_ENDED | (cgroup->pending ? CONTAINER_POD_PENDING : 0),
		     NULL);
		table_delete(&namer->cgroups, cgroup);
	}
	namer->check_from = next ? next->node.key : 0;
}

bool namer_poll(struct namer *namer, bool last)
{
	uint64_t now_ns = monotonic_ns();
	struct followed_cgroup *cgroup;

	if (namer->worker &&
	    now_ns - namer->progress_ns > (namer->questions_count ? HUNG_NS : IDLE_NS)) {
		if (namer->questions_count)
			warn_once(namer, "", HANGS);
		stop_worker(namer);
	}
	if (last) {
		table_for_each(&namer->cgroups, cgroup)
			if (cgroup->due_ns != NEVER)
				schedule(namer, cgroup, now_ns);
	}
	ask_due(namer);
	if (last)
		await_answers(namer, LAST_WAIT_NS);
	if (last || now_ns >= namer->next_check_ns) {
		check_removals(namer);
		/* If some cgroups have not been checked yet, continue at the next tick. */
		namer->next_check_ns = namer->check_from ? 0 : now_ns + CHECK_INTERVAL_NS;
	}
	return namer->next_due_ns < now_ns + NS_PER_S / 2;
}

int namer_start(struct namer *namer, sd_event *loop, const char *host_root)
{
	struct stat st;
	int err = 0;

	namer->next_due_ns = NEVER;
	namer->cgroup_root_fd = cgroup_open_root();
	/* The worker uses neither of the two descriptors, so any valid one will do. */
	namer->workers = (struct workers){ .loop = loop,
					   .iterator_fd = namer->cgroup_root_fd,
					   .lock_fd = namer->cgroup_root_fd };
	if (!realpath(host_root, namer->host_root) || stat(namer->host_root, &st))
		err = -errno;
	else if (!S_ISDIR(st.st_mode))
		err = -ENOTDIR;
	if (err)
		log_error("--host-root %s: %s", host_root, strerror(-err));
	return err;
}

void namer_stop(struct namer *namer)
{
	worker_stop(namer->worker);
	workers_release(&namer->workers);
	table_clear(&namer->cgroups);
	if (namer->cgroup_root_fd >= 0)
		close(namer->cgroup_root_fd);
}
