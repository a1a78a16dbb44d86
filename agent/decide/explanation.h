/* SPDX-License-Identifier: GPL-2.0-only */
/* A sentence on why a file is or is not being tuned, to which each controller adds a clause. */
#pragma once

#include "decide/context.h"
#include "policy/keys.h"

#define EXPLANATION_BYTES 768

/* Set the first two members, and zero the rest. */
struct explanation {
	struct decide_context *decide;
	const struct read_file *file;
	char text[EXPLANATION_BYTES];
};

/* Adds a clause, which begins in lower case and has no full stop. */
void explanation_add(struct explanation *explanation, const char *format, ...) PRINTF(2, 3);

/* Adds @clause, followed by the policy line that decides @key for the file. */
void explanation_add_policy(struct explanation *explanation, const char *clause,
			    enum policy_key key);

/* Adds @clause, followed by how long it is until @until_ns. */
void explanation_add_delay(struct explanation *explanation, const char *clause, uint64_t until_ns);

/* Returns the whole sentence, for the caller to free, or NULL without memory. */
char *explanation_finish(const struct explanation *explanation);
