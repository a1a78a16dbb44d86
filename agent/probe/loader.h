/* SPDX-License-Identifier: GPL-2.0-only */
/* Loading and attaching the BPF object. */
#pragma once

#include "hook_runs.h"
#include "probe/source.h"
#include "probe_abi.h"

#define LOADER_SOURCES_MAX 16
#define LOADER_HOOKS_MAX 16
#define LOADER_REASON_BYTES 256

struct loaded_source {
	const struct probe_source *source;
	const struct hook_set *hooks; /* NULL if it cannot work here */
	char reason[LOADER_REASON_BYTES];
	struct bpf_link *links[LOADER_HOOKS_MAX];
	bool attached;
	void *state;
};

struct loader {
	struct pagepilot_bpf *skeleton;
	struct bpf_object *object;
	struct loaded_source sources[LOADER_SOURCES_MAX];
	size_t count;
};

/* Whether this process may use the probes at all. If not, says why and what to do. */
bool loader_has_privileges(const char **problem, const char **remedy);
bool loader_has_btf(const char **problem, const char **remedy);

/* Returns its entry in loader->sources, or NULL if LOADER_SOURCES_MAX are there already. */
struct loaded_source *loader_add_source(struct loader *loader, const struct probe_source *source);

/* Opens the object afresh, without loading it. This needs no privilege. */
int loader_open(struct loader *loader);

/*
 * Loads the sources that the caller has put in loader->sources; with none, only the open-file
 * iterator. A source that cannot work is left without hooks. Returns -errno if nothing loads.
 */
int loader_load(struct loader *loader, const struct probe_config *config);
void loader_unload(struct loader *loader);

/* Describes an error from loader_load(), naming any missing kernel field. Valid until the next. */
const char *loader_failure(int err);

/* On failure the source loses its hooks and gains a reason. */
int loader_attach(struct loader *loader, struct loaded_source *loaded);
void loader_detach(struct loaded_source *loaded);

int loader_program_fd(const struct loader *loader, const char *name);
int loader_map_fd(const struct loader *loader, const char *name);

/* Events that a program had to drop, for want of room in the ring or a map, since the load. */
uint64_t loader_dropped_events(const struct loader *loader);

/* The programs' live counters, HOOK_RUNS_CPUS of them. Valid until loader_unload(). */
const struct hook_runs *loader_hook_runs(const struct loader *loader);

/* Lets the programs that are limited to a few events for each tick send their next ones. */
void loader_count_tick(struct loader *loader);
