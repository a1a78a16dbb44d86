// SPDX-License-Identifier: GPL-2.0-only
/* The command line. */
#include <getopt.h>
#include <stdio.h>

#include "workload.h"

static const char usage[] =
	"usage: workload [OPTION]... FILE... [--then [OPTION]... [FILE]...]...\n"
	"Reads files and prints what it read as JSON, also after SIGTERM or SIGINT. A phase after\n"
	"--then starts from the default options, on the same open files unless it names others.\n"
	"\n"
	"  --pattern NAME        sequential (default), random, reverse, strided\n"
	"  --method NAME         read (default), pread, readv, mmap, sendfile, splice, uring, direct\n"
	"  --size BYTES          of a request (default 4K)\n"
	"  --stride BYTES        strided, reverse: from one request's start to the next one's\n"
	"  --record BYTES        random: read this much in order at each place\n"
	"  --pages N,N,...       read at these page numbers instead of following a pattern\n"
	"  --offset BYTES        where the region to read starts\n"
	"  --length BYTES        its length (default: the rest of the file)\n"
	"  --streams N           take turns in N equal parts of the regions (default: one a file)\n"
	"  --own-descriptors     open the file once for each stream\n"
	"  --add-stream SECONDS  start the streams this far apart\n"
	"  --bytes BYTES         stop after this much\n"
	"  --seconds SECONDS     stop after this long\n"
	"  --rate BYTES          a second, in total\n"
	"  --stream-rate BYTES   a second, for each stream\n"
	"  --seed N              for random (default 1)\n"
	"  --advise NAME         normal, random, sequential, noreuse, willneed; madvise with mmap\n"
	"  --close               mmap: close the descriptor once the file is mapped\n"
	"  --evict               drop the files from the page cache first\n"
	"  --loop NAME           start again at the end: evict (on the same descriptor),\n"
	"                        reopen (and evict), cached\n"
	"  --wait-for PATH       open the files, then wait until PATH exists\n"
	"  --hold                after the summary, keep the files open until a signal\n"
	"  --in-thread           read in a second thread, and let the main one exit\n"
	"  --progress PATH       write a line every 100 ms: CLOCK_MONOTONIC in seconds, bytes\n"
	"                        so far, seconds spent evicting so far, phase\n";

static const struct option options[] = {
	{ "pattern", required_argument, NULL, 'p' },
	{ "method", required_argument, NULL, 'm' },
	{ "size", required_argument, NULL, 's' },
	{ "stride", required_argument, NULL, 'S' },
	{ "record", required_argument, NULL, 'R' },
	{ "pages", required_argument, NULL, 'P' },
	{ "offset", required_argument, NULL, 'o' },
	{ "length", required_argument, NULL, 'l' },
	{ "streams", required_argument, NULL, 'n' },
	{ "own-descriptors", no_argument, NULL, 'd' },
	{ "add-stream", required_argument, NULL, 'A' },
	{ "bytes", required_argument, NULL, 'b' },
	{ "seconds", required_argument, NULL, 't' },
	{ "rate", required_argument, NULL, 'r' },
	{ "stream-rate", required_argument, NULL, 'T' },
	{ "seed", required_argument, NULL, 'x' },
	{ "advise", required_argument, NULL, 'a' },
	{ "close", no_argument, NULL, 'c' },
	{ "evict", no_argument, NULL, 'e' },
	{ "loop", required_argument, NULL, 'L' },
	{ "wait-for", required_argument, NULL, 'w' },
	{ "hold", no_argument, NULL, 'H' },
	{ "in-thread", no_argument, NULL, 'I' },
	{ "progress", required_argument, NULL, 'g' },
	{ "then", no_argument, NULL, '+' },
	{ "help", no_argument, NULL, 'h' },
	{},
};

/* In the order of their enums. */
static const char *const patterns[] = { "sequential", "random", "reverse", "strided", NULL };
static const char *const methods[] = { "read",	 "pread", "readv",  "mmap", "sendfile",
				       "splice", "uring", "direct", NULL };
static const char *const advices[] = { "none",	  "normal",   "random", "sequential",
				       "noreuse", "willneed", NULL };
static const char *const loops[] = { "none", "evict", "reopen", "cached", NULL };

static int parse_name(const char *const *names, const char *text)
{
	for (int i = 0; names[i]; i++)
		if (!strcmp(names[i], text))
			return i;
	errx(EXIT_USAGE, "unknown name '%s'; see --help", text);
}

static void parse_pages(struct phase *phase, char *list)
{
	phase->pattern = PAGE_LIST;
	phase->pages = allocate(strlen(list), sizeof(*phase->pages));
	phase->page_count = 0;
	while (list)
		phase->pages[phase->page_count++] = parse_size(strsep(&list, ","));
}

static void set_option(struct phase *phase, int key, char *value)
{
	switch (key) {
	case 'p':
		phase->pattern = parse_name(patterns, value);
		break;
	case 'm':
		phase->method = parse_name(methods, value);
		break;
	case 'a':
		phase->advice = parse_name(advices, value);
		break;
	case 'L':
		phase->loop = parse_name(loops, value);
		break;
	case 's':
		phase->request_bytes = parse_size(value);
		break;
	case 'S':
		phase->stride_bytes = parse_size(value);
		break;
	case 'R':
		phase->record_bytes = parse_size(value);
		break;
	case 'P':
		parse_pages(phase, value);
		break;
	case 'o':
		phase->offset_bytes = parse_size(value);
		break;
	case 'l':
		phase->length_bytes = parse_size(value);
		break;
	case 'n':
		phase->streams = parse_size(value);
		break;
	case 'd':
		phase->own_descriptors = true;
		break;
	case 'A':
		phase->add_stream_ns = parse_seconds_ns(value);
		break;
	case 'b':
		phase->limit_bytes = parse_size(value);
		break;
	case 't':
		phase->limit_ns = parse_seconds_ns(value);
		break;
	case 'r':
		phase->bytes_per_s = parse_size(value);
		break;
	case 'T':
		phase->stream_bytes_per_s = parse_size(value);
		break;
	case 'x':
		phase->seed = parse_size(value);
		break;
	case 'c':
		phase->close_mapped = true;
		break;
	case 'e':
		phase->evict_first = true;
		break;
	case 'w':
		phase->wait_for = value;
		break;
	default:
		exit(EXIT_USAGE); /* getopt has said why */
	}
}

static struct phase *begin_phase(struct plan *plan, int max_paths)
{
	struct phase *phase = &plan->phases[plan->phase_count++];

	*phase = (struct phase){ .paths = allocate(max_paths, sizeof(char *)),
				 .request_bytes = 4096,
				 .seed = 1 };
	return phase;
}

static void finish_phase(const struct plan *plan, struct phase *phase)
{
	if (!phase->path_count && phase == plan->phases)
		errx(EXIT_USAGE, "no file to read; see --help");
	if (!phase->path_count) {
		free(phase->paths);
		phase->paths = phase[-1].paths;
		phase->path_count = phase[-1].path_count;
	}
	if (!phase->request_bytes)
		errx(EXIT_USAGE, "--size must not be 0");
	if (phase->pattern == STRIDED && !phase->stride_bytes)
		errx(EXIT_USAGE, "--pattern strided needs --stride");
	if (phase->stride_bytes && phase->pattern != STRIDED && phase->pattern != REVERSE)
		errx(EXIT_USAGE, "--stride needs --pattern strided or reverse");
	if (phase->record_bytes && phase->pattern != RANDOM)
		errx(EXIT_USAGE, "--record needs --pattern random");
	if (phase->close_mapped && phase->method != MMAP)
		errx(EXIT_USAGE, "--close needs --method mmap");
	if (phase->advice == NOREUSE && phase->method == MMAP)
		errx(EXIT_USAGE, "madvise has no noreuse");

	phase->streams = MAX(phase->streams, (uint64_t)phase->path_count);
	if (!phase->stride_bytes)
		phase->stride_bytes = phase->request_bytes;
	if (!phase->record_bytes)
		phase->record_bytes = phase->request_bytes;
}

void plan_parse(struct plan *plan, int argc, char **argv)
{
	struct phase *phase;
	int key;

	*plan = (struct plan){ .phases = allocate(argc, sizeof(*plan->phases)) };
	phase = begin_phase(plan, argc);
	/* "-" keeps files in their place among the options, as key 1. */
	while ((key = getopt_long(argc, argv, "-", options, NULL)) != -1) {
		if (key == 1) {
			phase->paths[phase->path_count++] = optarg;
		} else if (key == '+') {
			finish_phase(plan, phase);
			phase = begin_phase(plan, argc);
		} else if (key == 'H') {
			plan->hold = true;
		} else if (key == 'I') {
			plan->in_thread = true;
		} else if (key == 'g') {
			plan->progress_path = optarg;
		} else if (key == 'h') {
			fputs(usage, stdout);
			exit(EXIT_SUCCESS);
		} else {
			set_option(phase, key, optarg);
		}
	}
	finish_phase(plan, phase);
}
