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
	const struct hook_set *hooks; /* NULL if no set works on this kernel; see reason */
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

/* Each returns whether its requirement is met, and sets static strings to show if it is not. */
bool loader_has_privileges(const char **problem, const char **remedy);
bool loader_has_btf(const char **problem, const char **remedy);

/* Returns its entry in loader->sources, or NULL if LOADER_SOURCES_MAX are there already. */
struct loaded_source *loader_add_source(struct loader *loader, const struct probe_source *source);

/* Reopens the BPF object without loading it, which needs no privilege. Returns 0 or -errno. */
int loader_open(struct loader *loader);

/*
 * Loads the sources that the caller has put in loader->sources. If there are none, no hooks are
 * loaded, but the open-file iterator still is. A source that cannot work on this kernel is left
 * with its hooks NULL. Returns 0, or -errno if nothing can be loaded.
 */
int loader_load(struct loader *loader, const struct probe_config *config);
/* Detaches every source and frees the BPF object. */
void loader_unload(struct loader *loader);

/*
 * Describes an error of loader_load(), naming any missing kernel field. The text is valid until the
 * next load.
 */
const char *loader_failure(int err);

/*
 * Attaches a source's hooks. Returns 0, or -errno with loaded->hooks NULL and loaded->reason set.
 */
int loader_attach(struct loader *loader, struct loaded_source *loaded);
void loader_detach(struct loaded_source *loaded);

/* These return a descriptor that the loader owns, or -errno. */
int loader_program_fd(const struct loader *loader, const char *name);
int loader_map_fd(const struct loader *loader, const char *name);

/* Returns how many events were dropped since the load because the ring or a map was full. */
uint64_t loader_dropped_events(const struct loader *loader);

/*
 * Returns the BPF programs' live run counters: an array of HOOK_RUNS_CPUS entries, valid until
 * loader_unload().
 */
const struct hook_runs *loader_hook_runs(const struct loader *loader);

/*
 * Tells BPF that a tick has passed. Some programs may send only a few events in each tick, and this
 * lets them send more.
 */
void loader_count_tick(struct loader *loader);
