/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Logging: one line on standard error for each message. Unsafe characters are escaped here, so
 * callers may pass names of files, processes and cgroups as they are.
 */
#pragma once

#include <syslog.h>

#include "util/base.h"

/* Logs one line at a syslog priority, subject to a rate limit. Preserves errno. */
void log_at(int priority, const char *format, ...) PRINTF(2, 3);
/* Shows debug lines, and lifts the rate limit. */
void log_set_verbose(bool verbose);
bool log_is_verbose(void);

/* Reports how many lines the rate limit has dropped, if any. */
void log_flush(void);

#define log_error(...) log_at(LOG_ERR, __VA_ARGS__)
#define log_warn(...) log_at(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LOG_DEBUG, __VA_ARGS__)
