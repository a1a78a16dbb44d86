/* SPDX-License-Identifier: GPL-2.0-only */
/* Where `top` gets its snapshots: a recording, the daemon if one runs, or its own probes. */
#pragma once

#include "session/session.h"
#include "view/top/top.h"

struct top_source;

/* Opens the source that @options select. Returns 0, or an exit status after logging. */
int top_source_open(const struct options *options, struct top_source **source);
void top_source_free(struct top_source *source);

enum top_origin top_source_origin(const struct top_source *source);

/*
 * Returns the event loop. SIGINT, SIGTERM and SIGHUP end it; so does --duration, except in a
 * replay.
 */
sd_event *top_source_loop(struct top_source *source);

/* Runs the loop, and returns the exit status. */
int top_source_run(struct top_source *source);

/*
 * Advances a recording by @step_ns, and gives @top a new snapshot. Returns 1 normally, 0 at the end
 * of a recording, or -errno. In the last two cases, top->notice says what happened.
 */
int top_source_fetch(struct top_source *source, uint64_t step_ns, struct top *top);
