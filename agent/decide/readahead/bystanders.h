/* SPDX-License-Identifier: GPL-2.0-only */
/* Who has lately waited for a device, and would wait longer behind a deep queue of prefetches. */
#pragma once

#include "util/base.h"

/* Fewer waits than this are a stray lookup. */
#define BYSTANDER_WAITS 4

/* No process takes more than half of it, so that its own waits never hide the others'. */
struct bystanders {
	struct bystander_wait {
		uint64_t time_ns;
		uint32_t pid;
	} waits[2 * BYSTANDER_WAITS];
};

void bystanders_note(struct bystanders *bystanders, uint32_t pid, uint64_t now_ns);

/* Whether processes other than pid have kept waiting after since_ns, and still do. */
bool bystanders_wait(const struct bystanders *bystanders, uint32_t pid, uint64_t since_ns,
		     uint64_t now_ns);
