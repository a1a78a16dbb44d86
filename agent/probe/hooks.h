/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Chooses the BPF programs for this kernel. An event source has one or more sets of hooks, each for
 * a range of releases; the best set whose signatures match the kernel's BTF is used. Version
 * numbers play no part.
 */
#pragma once

#include "util/base.h"
#include "util/registry.h"

struct bpf_object;
struct btf;

struct hook {
	const char *program; /* its SEC() names the tracepoint or function */
	/*
	 * The parameter types that the program relies on, such as "inode*,int,file_ra_state*".
	 * Every integer and enum is written "int". A final ",..." allows more parameters. NULL for
	 * a program that the agent runs itself.
	 */
	const char *signature;
};

/* Added with REGISTER(hook_sets, ...). */
struct hook_set {
	const char *source;
	const char *description;
	int rank; /* of the sets that fit the kernel, the one with the lowest rank is used */
	const struct hook *hooks; /* ends with an empty row */
};

/*
 * Returns the best set for @source that fits the kernel. If none fits, returns NULL, and @reason
 * says what the kernel lacks for the best-ranked set.
 */
const struct hook_set *hooks_choose(const char *source, const struct bpf_object *object,
				    const struct btf *kernel, char *reason, size_t reason_size);
