/* SPDX-License-Identifier: GPL-2.0-only */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "../common.h"

enum pattern {
	SEQUENTIAL,
	RANDOM,
	REVERSE,
	STRIDED,
	PAGE_LIST
};
enum method {
	READ,
	PREAD,
	READV,
	MMAP,
	SENDFILE,
	SPLICE,
	URING,
	DIRECT
};
enum advice {
	NO_ADVICE,
	ADVISE_NORMAL,
	ADVISE_RANDOM,
	ADVISE_SEQUENTIAL,
	NOREUSE,
	WILLNEED
};
enum loop {
	ONCE,
	LOOP_EVICT,
	LOOP_REOPEN,
	LOOP_CACHED
};

/* What to read and how. Limits and rates of 0 mean none. */
struct phase {
	char **paths;
	int path_count;
	enum pattern pattern;
	enum method method;
	enum advice advice;
	enum loop loop;
	uint64_t request_bytes, record_bytes, stride_bytes;
	uint64_t offset_bytes, length_bytes;
	uint64_t *pages, page_count;
	uint64_t streams, add_stream_ns;
	uint64_t limit_bytes, limit_ns;
	uint64_t bytes_per_s, stream_bytes_per_s;
	uint64_t seed;
	const char *wait_for;
	bool own_descriptors, close_mapped, evict_first;
};

struct plan {
	struct phase *phases;
	int phase_count;
	const char *progress_path;
	bool hold;
	bool in_thread;
};

/* One open of a file. */
struct source {
	const char *path;
	int fd;
	bool direct;
	char *map;
	uint64_t size_bytes;
	uint64_t position; /* of the descriptor, so that read() seeks only when it must */
	uint8_t *touched; /* a byte for each page, shared by all sources of the path */
};

/* A cursor over the bytes [start, end) of a source. */
struct stream {
	struct source *source;
	uint64_t start, end;
	uint64_t step; /* requests made in this pass */
	uint64_t record_start;
	uint64_t random_state;
	uint64_t due_ns;
	bool ended;
};

struct request {
	uint64_t offset, bytes;
};

void plan_parse(struct plan *plan, int argc, char **argv);

/* False at the end of a pass. */
bool stream_next(struct stream *stream, const struct phase *phase, struct request *request);

/* The @nth open of @path. It stays open for later phases, as it would in a real program. */
struct source *source_get(const char *path, uint64_t nth, const struct phase *phase);
void source_reopen(struct source *source, const struct phase *phase);
void source_evict(struct source *source);
void source_advise(struct source *source, const struct phase *phase, uint64_t offset,
		   uint64_t bytes);
void source_mark_touched(struct source *source, struct request request);
/* Whole pages, over all files. */
uint64_t sources_touched_bytes(void);

void method_prepare(const struct phase *phase);
void method_read(enum method method, struct source *source, struct request request);
