/* SPDX-License-Identifier: GPL-2.0-only */
/* Touches more memory than its cgroup has, in a chosen order, and counts for itself. */
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common.h"

#define NS_PER_MS 1000000
#define BLOCK_BYTES 512

static const char usage[] =
	"usage: swapper [--write] [--shared] SIZE STEP[=SECONDS]...\n"
	"Fills SIZE bytes, then takes each step: sequential, random or wait. A step without\n"
	"a time lasts until SIGUSR1. Prints a line of JSON after the filling and each step.\n"
	"  --write   dirty each page that is touched\n"
	"  --shared  use shared memory\n";

struct memory {
	char *base;
	uint64_t pages;
	uint64_t page_bytes;
	uint64_t cursor;
	bool write;
};

static volatile sig_atomic_t steps_ended;

static void end_step(int number)
{
	(void)number;
	steps_ended++;
}

/* Never zero: the kernel does not write a page of zeros out. */
static uint64_t stamp_of(uint64_t page)
{
	return page + 1;
}

static volatile uint64_t *words_of(const struct memory *memory, uint64_t page)
{
	return (volatile uint64_t *)(memory->base + page * memory->page_bytes);
}

static void touch(const struct memory *memory, uint64_t page)
{
	volatile uint64_t *words = words_of(memory, page);

	if (memory->write)
		words[1] = page;
	if (words[0] != stamp_of(page))
		errx(EXIT_FAILURE, "page %" PRIu64 " came back changed", page);
}

static void report(const struct memory *memory, const char *step, uint64_t touched,
		   uint64_t start_ns)
{
	static struct rusage before;
	struct rusage now;

	getrusage(RUSAGE_SELF, &now);
	printf("{\"step\": \"%s\", \"pages\": %" PRIu64 ", \"seconds\": %.6f, "
	       "\"major_faults\": %ld, \"pages_read\": %" PRIu64 ", \"first_page\": %" PRIu64 "}\n",
	       step, touched, (double)(now_ns() - start_ns) / NS_PER_S,
	       now.ru_majflt - before.ru_majflt,
	       (uint64_t)(now.ru_inblock - before.ru_inblock) * BLOCK_BYTES / memory->page_bytes,
	       (uint64_t)(uintptr_t)memory->base / memory->page_bytes);
	fflush(stdout);
	before = now;
}

static void take_step(struct memory *memory, char *argument)
{
	static unsigned short seed[3] = { 1, 2, 3 };
	static sig_atomic_t signals_taken;
	const char *step = strsep(&argument, "=");
	uint64_t start_ns = now_ns(), touched = 0;
	uint64_t end_ns = argument ? start_ns + parse_seconds_ns(argument) : UINT64_MAX;
	bool wait = !strcmp(step, "wait"), random = !strcmp(step, "random");

	if (!wait && !random && strcmp(step, "sequential") != 0)
		errx(EXIT_USAGE, "no step '%s'", step);
	while (steps_ended == signals_taken && now_ns() < end_ns) {
		if (wait)
			sleep_until(now_ns() + 5ULL * NS_PER_MS);
		else
			touch(memory, (random ? (uint64_t)nrand48(seed) : memory->cursor++) %
					      memory->pages);
		touched += !wait;
	}
	signals_taken += steps_ended != signals_taken;
	report(memory, step, touched, start_ns);
}

int main(int argc, char **argv)
{
	struct memory memory = { .page_bytes = (uint64_t)getpagesize() };
	int sharing = MAP_PRIVATE, next = 1;
	uint64_t start_ns = now_ns(), bytes;

	for (; next < argc; next++) {
		if (!strcmp(argv[next], "--write"))
			memory.write = true;
		else if (!strcmp(argv[next], "--shared"))
			sharing = MAP_SHARED;
		else
			break;
	}
	if (argc - next < 2 || argv[next][0] == '-') {
		fputs(usage, stderr);
		return EXIT_USAGE;
	}
	bytes = parse_size(argv[next++]);
	memory.pages = bytes / memory.page_bytes;
	if (!memory.pages)
		errx(EXIT_USAGE, "the size is less than a page");
	memory.base = mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
	if (memory.base == MAP_FAILED)
		err(EXIT_FAILURE, "mmap");
	madvise(memory.base, bytes, MADV_NOHUGEPAGE);
	signal(SIGUSR1, end_step);
	for (uint64_t page = 0; page < memory.pages; page++)
		*words_of(&memory, page) = stamp_of(page);
	report(&memory, "fill", memory.pages, start_ns);
	while (next < argc)
		take_step(&memory, argv[next++]);
	return EXIT_SUCCESS;
}
