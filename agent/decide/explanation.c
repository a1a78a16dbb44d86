/* SPDX-License-Identifier: GPL-2.0-only */
#include "decide/explanation.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "policy/origin.h"
#include "util/text.h"

void explanation_add(struct explanation *explanation, const char *format, ...)
{
	char *text = explanation->text;
	size_t length = strlen(text);
	va_list args;

	if (length)
		text_copy(text + length, EXPLANATION_BYTES - length, "; ");
	length = strlen(text);
	va_start(args, format);
	vsnprintf(text + length, EXPLANATION_BYTES - length, format, args);
	va_end(args);
}

void explanation_add_policy(struct explanation *explanation, const char *clause,
			    enum policy_key key)
{
	const struct read_file *file = explanation->file;
	struct policy_subject subject = decide_subject(file->cgroup, file->device->facts.bdi);
	char origin[EXPLANATION_BYTES];

	subject.file = file->path;
	explanation_add(
		explanation, "%s by policy, from %s", clause,
		policy_origin(explanation->decide->policy, &subject, key, origin, sizeof(origin)));
}

void explanation_add_delay(struct explanation *explanation, const char *clause, uint64_t until_ns)
{
	explanation_add(explanation, "%s, so the next try is in %" PRIu64 " s", clause,
			howmany(minus(until_ns, explanation->decide->host->now_ns), NS_PER_S));
}

char *explanation_finish(const struct explanation *explanation)
{
	char *sentence;

	if (asprintf(&sentence, "%s.", explanation->text) < 0)
		return NULL;
	sentence[0] = (char)toupper((unsigned char)sentence[0]);
	return sentence;
}
