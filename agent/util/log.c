/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

/*
 * The rate limit: at most BURST_LINES lines in BURST_NS. That is enough for a few hundred files
 * retuned at once, and far below journald's own limit.
 */
#define BURST_LINES 1000
#define BURST_NS (10 * NS_PER_S)
#define LINE_BYTES 4096

/* Each priority has its own rate limit, so that a flood of logged changes cannot hide an error. */
static struct burst {
	uint64_t start_ns;
	unsigned int lines;
} bursts[LOG_DEBUG + 1];
static unsigned int dropped_lines;
static bool show_debug;

static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char identity[48];
	struct stat st;

	if (!stream || fstat(STDERR_FILENO, &st))
		return false;
	snprintf(identity, sizeof(identity), "%ju:%ju", (uintmax_t)st.st_dev, (uintmax_t)st.st_ino);
	return !strcmp(stream, identity);
}

static void put_line(int priority, const char *message)
{
	char safe[LINE_BYTES];

	text_escape(safe, sizeof(safe), message, TEXT_TERMINAL);
	if (stderr_is_journal())
		fprintf(stderr, "<%d>%s\n", priority, safe);
	else
		fprintf(stderr, "pagepilot: %s%s\n", priority == LOG_WARNING ? "warning: " : "",
			safe);
}

static bool within_limit(int priority)
{
	struct burst *burst = &bursts[LOG_PRI(priority)];
	uint64_t now_ns = monotonic_ns();

	if (now_ns - burst->start_ns > BURST_NS) {
		*burst = (struct burst){ .start_ns = now_ns };
		log_flush();
	}
	if (show_debug || burst->lines++ < BURST_LINES)
		return true;
	dropped_lines++;
	return false;
}

void log_at(int priority, const char *format, ...)
{
	char message[LINE_BYTES];
	int saved_errno = errno;
	va_list args;

	if ((priority == LOG_DEBUG && !show_debug) || !within_limit(priority))
		return;
	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	put_line(priority, message);
	errno = saved_errno;
}

void log_set_verbose(bool verbose)
{
	show_debug = verbose;
}

bool log_is_verbose(void)
{
	return show_debug;
}

void log_flush(void)
{
	char message[96];

	if (!dropped_lines)
		return;
	snprintf(message, sizeof(message), "%u log lines dropped; --verbose lifts the rate limit",
		 dropped_lines);
	dropped_lines = 0;
	put_line(LOG_WARNING, message);
}
