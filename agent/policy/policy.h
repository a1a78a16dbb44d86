/* SPDX-License-Identifier: GPL-2.0-only */
/* Policy files: what the agent may do for each cgroup, pod, file and device. See
 * pagepilot-policy(5). */
#pragma once

#include "events.h"
#include "util/base.h"

enum tuning_mode {
	TUNING_AUTO,
	TUNING_KEEP,
	TUNING_FIXED,
};

enum write_behind_mode {
	WRITE_BEHIND_OFF,
	WRITE_BEHIND_APPEND,
	WRITE_BEHIND_SEQUENTIAL,
};

#define LATENCY_BUDGET_AUTO UINT64_MAX
#define LATENCY_BUDGET_OFF (UINT64_MAX - 1)

struct policy_values {
	enum tuning_mode readahead;
	uint64_t readahead_bytes; /* with TUNING_FIXED; the bounds below apply only to auto */
	uint64_t readahead_min_bytes;
	uint64_t readahead_max_bytes;
	bool prefetch;
	bool prefetch_scattered; /* always false if prefetch is false */
	bool prefetch_trees; /* always false if prefetch is false */
	bool prefetch_history; /* always false if prefetch is false */
	uint64_t latency_budget_ns; /* or LATENCY_BUDGET_AUTO, or LATENCY_BUDGET_OFF */
	enum write_behind_mode write_behind;
	uint64_t write_behind_window_bytes;
	bool write_behind_throttle;
	enum tuning_mode swap_readahead;
	uint32_t page_cluster; /* with TUNING_FIXED */
};

struct policy_input {
	const char *config_dir; /* NULL to use only the built-in values and the settings below */
	bool config_dir_required; /* the user named the directory, so it must exist */
	const char *const *settings; /* KEY=VALUE, from --set; they override [default] sections */
	size_t settings_count;
};

#define POLICY_ERROR_BYTES 1024

struct policy;

/* Returns 0 and a @policy for policy_free(), or -errno with "file:line: cause" in @error. */
int policy_load(const struct policy_input *input, struct policy **policy,
		char error[POLICY_ERROR_BYTES]);
void policy_free(struct policy *policy);

/* What a lookup is about. A name that is NULL leaves that kind of section out. */
struct policy_subject {
	const char *cgroup;
	const char *bdi;
	const char *pod_namespace; /* set together with pod */
	const char *pod;
	/* The process might be in any pod, so whatever any [pod] section forbids is forbidden. */
	bool pod_unknown;
	/*
	 * A path within the process's mount namespace. One that does not start with a slash was cut
	 * short, so whatever any [file] section forbids is forbidden.
	 */
	const char *file;
	bool is_directory;
	/* In place of a file: asks which kinds of prefetch might be allowed for some file. */
	bool any_file;
};

/*
 * Sets the pod of @subject from @names, which must outlive @subject. The caller must have set the
 * cgroup. If @names has no pod, pod_unknown is set when the cgroup is one of the kubelet's, or when
 * the cgroup's path is unknown.
 */
void policy_subject_set_pod(struct policy_subject *subject, const struct container_names *names);

/* Fills @values for @subject. The three readahead sizes are 0 or at least one page. */
void policy_lookup(const struct policy *policy, const struct policy_subject *subject,
		   struct policy_values *values);

bool policy_has_pods(const struct policy *policy);

/*
 * Returns 0 if there is no [file] section, and otherwise a number that changes with each reload. A
 * worker that chooses its own files must end when this changes.
 */
uint64_t policy_files_version(const struct policy *policy);

/* The paths of the [device] sections, for the caller to resolve; NULL past the last. */
const char *policy_device_path(const struct policy *policy, size_t index);

/* Records the bdis that device path @index resolves to. Returns whether they have changed. */
bool policy_bind_device(struct policy *policy, size_t index, const char (*bdis)[EVENT_BDI_BYTES],
			size_t count);

/*
 * Makes @policy the successor of @old, and copies what was looked up for each [device] and [file]
 * section that both have.
 */
void policy_inherit(struct policy *policy, const struct policy *old);

/*
 * Whether any [cgroup], [pod] or [file] section has "readahead = keep", a fixed size, or a bound on
 * the size. Changing a device's read_ahead_kb would bypass such a section.
 */
bool policy_restricts_a_window(const struct policy *policy);

/* Whether any section turns write-behind on. */
bool policy_has_write_behind(const struct policy *policy);
