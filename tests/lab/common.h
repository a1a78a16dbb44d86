/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Shared by the lab's programs. They check the agent independently, so they use none of its code.
 */
#pragma once

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_S 1000000000ull
#define EXIT_USAGE 2

static inline uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

/* A signal ends it early. */
static inline void sleep_until(uint64_t due_ns)
{
	struct timespec due = { (time_t)(due_ns / NS_PER_S), (long)(due_ns % NS_PER_S) };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
}

#define CACHESTAT_SYSCALL 451

struct page_counts {
	uint64_t cached, dirty, writeback, evicted, recently_evicted;
};

/*
 * cachestat(2) for the first @bytes of the file, or all of it for 0. Returns 0, or -1 with errno.
 */
static inline long count_pages(int file, uint64_t bytes, struct page_counts *pages)
{
	uint64_t range[2] = { 0, bytes };

	return syscall(CACHESTAT_SYSCALL, file, range, pages, 0);
}

static inline void *allocate(size_t count, size_t bytes)
{
	void *memory = calloc(count ? count : 1, bytes);

	if (!memory)
		err(EXIT_FAILURE, "calloc");
	return memory;
}

/* A whole number, with K, M or G for powers of 1024. */
static inline uint64_t parse_size(const char *text)
{
	static const char units[] = "KMG";
	const char *unit;
	uint64_t value;
	char *end;
	int shift;

	errno = 0;
	value = strtoull(text, &end, 10);
	unit = *end ? strchr(units, toupper(*end)) : NULL;
	shift = unit ? 10 * (int)(unit - units + 1) : 0;
	if (!isdigit(*text) || errno || end[unit != NULL] || value > (uint64_t)INT64_MAX >> shift)
		errx(EXIT_USAGE, "not a number or size: '%s'", text);
	return value << shift;
}

static inline uint64_t parse_seconds_ns(const char *text)
{
	char *end;
	double seconds = strtod(text, &end);

	if (end == text || *end || !(seconds >= 0 && seconds < UINT32_MAX))
		errx(EXIT_USAGE, "not a number of seconds: '%s'", text);
	return (uint64_t)(seconds * NS_PER_S);
}
