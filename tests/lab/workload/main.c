// SPDX-License-Identifier: GPL-2.0-only
/* The reader for tests and benchmarks. The agent's counts are checked against this one's own. */
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "workload.h"

#define PROGRESS_NS (NS_PER_S / 10)
/* The longest sleep: how late a signal, a limit or an awaited file may be noticed. */
#define POLL_NS (NS_PER_S / 100)

struct tally {
	uint64_t bytes, requests, elapsed_ns;
};

struct run {
	FILE *progress;
	uint64_t progress_due_ns;
	uint64_t bytes, evicting_ns;
	int phase_index;
};

static volatile sig_atomic_t stopping;

static void on_signal(int number)
{
	(void)number;
	stopping = 1;
}

static double seconds(uint64_t ns)
{
	return (double)ns / NS_PER_S;
}

static uint64_t time_to_read_ns(uint64_t bytes, uint64_t bytes_per_s)
{
	return bytes_per_s ? (uint64_t)((double)bytes * NS_PER_S / (double)bytes_per_s) : 0;
}

static void log_progress(struct run *run, uint64_t time_ns)
{
	run->progress_due_ns = time_ns + PROGRESS_NS;
	if (run->progress)
		fprintf(run->progress, "%.6f %" PRIu64 " %.6f %d\n", seconds(time_ns), run->bytes,
			seconds(run->evicting_ns), run->phase_index);
}

/* Deals the streams out to the files, and cuts each file's region into whole pages for them. */
static struct stream *open_streams(const struct phase *phase)
{
	struct stream *streams = allocate(phase->streams, sizeof(*streams));

	for (uint64_t i = 0; i < phase->streams; i++) {
		uint64_t file = i % phase->path_count, part = i / phase->path_count;
		uint64_t parts = howmany(phase->streams - file, phase->path_count);
		struct source *source =
			source_get(phase->paths[file], phase->own_descriptors ? part : 0, phase);
		uint64_t length = source->size_bytes - MIN(phase->offset_bytes, source->size_bytes);

		if (phase->length_bytes)
			length = MIN(length, phase->length_bytes);
		if (parts > 1)
			length = length / parts / getpagesize() * getpagesize();
		if (!length || (phase->pattern == RANDOM && length < phase->record_bytes))
			errx(EXIT_USAGE, "%s is too short for these options", source->path);
		streams[i] = (struct stream){ .source = source,
					      .start = phase->offset_bytes + part * length,
					      .end = phase->offset_bytes + (part + 1) * length,
					      .random_state = phase->seed ^ i << 32 };
	}
	return streams;
}

/* Streams of one file are path_count apart, so the first of them stands for a shared source. */
static uint64_t count_sources(const struct phase *phase)
{
	return phase->own_descriptors ? phase->streams : (uint64_t)phase->path_count;
}

static void begin_pass(struct run *run, const struct phase *phase, struct stream *streams,
		       bool evict, bool reopen)
{
	uint64_t start_ns = now_ns();

	for (uint64_t i = 0; i < count_sources(phase); i++) {
		if (reopen)
			source_reopen(streams[i].source, phase);
		if (evict)
			source_evict(streams[i].source);
	}
	if (evict)
		run->evicting_ns += now_ns() - start_ns;
	for (struct stream *stream = streams; stream < streams + phase->streams; stream++) {
		stream->step = 0;
		stream->ended = false;
		source_advise(stream->source, phase, stream->start, stream->end - stream->start);
	}
}

/* The next stream in turn that is due, else the one due soonest; NULL when all have ended. */
static struct stream *pick_stream(struct stream *streams, uint64_t count, uint64_t turn,
				  uint64_t time_ns)
{
	struct stream *soonest = NULL;

	for (uint64_t i = 0; i < count; i++) {
		struct stream *stream = &streams[(turn + i) % count];

		if (stream->ended)
			continue;
		if (stream->due_ns <= time_ns)
			return stream;
		if (!soonest || stream->due_ns < soonest->due_ns)
			soonest = stream;
	}
	return soonest;
}

static bool limit_reached(const struct phase *phase, const struct tally *tally)
{
	return (phase->limit_ns && tally->elapsed_ns >= phase->limit_ns) ||
	       (phase->limit_bytes && tally->bytes >= phase->limit_bytes);
}

static void read_next(struct run *run, const struct phase *phase, struct stream *stream,
		      struct tally *tally)
{
	struct request request;

	stream->ended = !stream_next(stream, phase, &request);
	if (stream->ended)
		return;
	if (phase->limit_bytes)
		request.bytes = MIN(request.bytes, phase->limit_bytes - tally->bytes);
	method_read(phase->method, stream->source, request);
	source_mark_touched(stream->source, request);
	stream->due_ns += time_to_read_ns(request.bytes, phase->stream_bytes_per_s);
	tally->requests++;
	tally->bytes += request.bytes;
	run->bytes += request.bytes;
}

static struct tally run_phase(struct run *run, const struct phase *phase)
{
	struct stream *streams = open_streams(phase);
	struct tally tally = {};
	uint64_t start_ns, turn = 0;

	method_prepare(phase);
	while (phase->wait_for && !stopping && access(phase->wait_for, F_OK))
		sleep_until(now_ns() + POLL_NS);
	begin_pass(run, phase, streams, phase->evict_first, false);
	start_ns = now_ns();
	log_progress(run, start_ns);
	for (uint64_t i = 0; i < phase->streams; i++)
		streams[i].due_ns = start_ns + i * phase->add_stream_ns;

	for (;;) {
		uint64_t time_ns = now_ns(), due_ns;
		struct stream *stream = pick_stream(streams, phase->streams, turn, time_ns);

		tally.elapsed_ns = time_ns - start_ns;
		if (stopping || limit_reached(phase, &tally) || (!stream && phase->loop == ONCE))
			break;
		if (time_ns >= run->progress_due_ns)
			log_progress(run, time_ns);
		if (!stream) {
			begin_pass(run, phase, streams, phase->loop != LOOP_CACHED,
				   phase->loop == LOOP_REOPEN);
			continue;
		}
		due_ns = start_ns + time_to_read_ns(tally.bytes, phase->bytes_per_s);
		due_ns = MAX(due_ns, stream->due_ns);
		if (due_ns > time_ns) {
			sleep_until(MIN(due_ns, time_ns + POLL_NS));
			continue;
		}
		read_next(run, phase, stream, &tally);
		turn = stream - streams + 1;
	}
	log_progress(run, start_ns + tally.elapsed_ns);
	free(streams);
	return tally;
}

static void print_tally(const struct tally *tally)
{
	printf("\"total_bytes\": %" PRIu64 ", \"requests\": %" PRIu64 ", \"seconds\": %.6f",
	       tally->bytes, tally->requests, seconds(tally->elapsed_ns));
}

static void print_summary(const struct tally *phases, int count)
{
	struct tally sum = {};

	printf("{\"pid\": %d, \"phases\": [", getpid());
	for (int i = 0; i < count; i++) {
		fputs(i ? ", {" : "{", stdout);
		print_tally(&phases[i]);
		putchar('}');
		sum.bytes += phases[i].bytes;
		sum.requests += phases[i].requests;
		sum.elapsed_ns += phases[i].elapsed_ns;
	}
	printf("], \"distinct_bytes\": %" PRIu64 ", ", sources_touched_bytes());
	print_tally(&sum);
	puts("}");
	if (fflush(stdout))
		err(EXIT_FAILURE, "cannot write the summary");
}

static void allow_many_descriptors(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

static _Noreturn void *run_plan(void *context)
{
	const struct plan *plan = context;
	struct run run = {};
	struct tally *tallies;

	if (plan->progress_path) {
		run.progress = fopen(plan->progress_path, "w");
		if (!run.progress)
			err(EXIT_FAILURE, "%s", plan->progress_path);
		setlinebuf(run.progress);
	}

	tallies = allocate(plan->phase_count, sizeof(*tallies));
	for (; run.phase_index < plan->phase_count && !stopping; run.phase_index++)
		tallies[run.phase_index] = run_phase(&run, &plan->phases[run.phase_index]);
	print_summary(tallies, run.phase_index);
	free(tallies);
	while (plan->hold && !stopping)
		sleep_until(now_ns() + POLL_NS);
	exit(EXIT_SUCCESS);
}

int main(int argc, char **argv)
{
	static struct plan plan;
	pthread_t thread;

	plan_parse(&plan, argc, argv);
	allow_many_descriptors();
	signal(SIGTERM, on_signal);
	signal(SIGINT, on_signal);
	if (!plan.in_thread)
		run_plan(&plan);
	if (pthread_create(&thread, NULL, run_plan, &plan))
		errx(EXIT_FAILURE, "cannot start a thread");
	pthread_exit(NULL);
}
