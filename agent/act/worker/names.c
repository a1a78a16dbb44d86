/* SPDX-License-Identifier: GPL-2.0-only */
/* The worker that looks up the names of pods and containers. */
#include <stdlib.h>

#include "act/name_protocol.h"
#include "probe/kubelet_logs.h"
#include "probe/runtime_state.h"

static int serve(void)
{
	char host_root[PATH_MAX] = "";
	struct kubelet_logs logs = { .host_root = host_root };
	struct name_question question;

	if (worker_receive(host_root, sizeof(host_root) - 1, -1) <= 0)
		return EXIT_FAILURE;
	while (worker_receive(&question, sizeof(question), -1) == (ssize_t)sizeof(question)) {
		struct name_answer answer = { .cgroup_id = question.cgroup_id };

		answer.err =
			kubelet_logs_find(&logs, &question.ids, question.asked_ns, &answer.names);
		if (!question.ids.pod_uid[0] && !answer.names.pod[0])
			runtime_state_find(host_root, &question.ids, &answer.names);
		worker_reply(&answer, sizeof(answer));
	}
	kubelet_logs_release(&logs);
	return EXIT_SUCCESS;
}

const struct worker_role names_role = { .name = "names", .comm = "pagepilot-names", .main = serve };
REGISTER(worker_roles, names_role);
