/* SPDX-License-Identifier: GPL-2.0-only */
/* The part of the savings estimate that follows single files. Only savings.c includes this. */
#pragma once

#include "decide/context.h"

/*
 * Takes a window, as savings_window() does. @in_bulk says that a worker is reading whole files in
 * for its process. Returns whether the file's own estimate covers the window.
 */
bool file_savings_window(struct decide_context *decide, struct read_file *file,
			 const struct window_event *window, uint32_t base_pages, bool in_bulk);

/* Notes that a wait for @file was counted. Returns whether the file's own estimate covers it. */
bool file_savings_wait(struct decide_context *decide, struct read_file *file);

/* Adds what each served file has saved since the last tick, and frees the state of idle files. */
void file_savings_tick(struct decide_context *decide, struct reads *reads);
