/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Which BPF programs to use on this kernel. A source has one or more sets of hooks, each for some
 * range of releases, and the best set that BTF bears out is taken. Version numbers play no part.
 */
#pragma once

#include "util/base.h"
#include "util/registry.h"

struct bpf_object;
struct btf;

struct hook {
	const char *program; /* its SEC() names the tracepoint or function */
	/*
	 * The parameters that it counts on: "inode*,int,file_ra_state*". Every integer and enum is
	 * "int". A final ",..." allows more. NULL for a program that the agent runs itself.
	 */
	const char *signature;
};

/* Added with REGISTER(hook_sets, ...). */
struct hook_set {
	const char *source;
	const char *description;
	int rank; /* the lowest that fits is used */
	const struct hook *hooks; /* ends with an empty row */
};

/* Returns NULL if none fits, and then reason says what the best one lacks. */
const struct hook_set *hooks_choose(const char *source, const struct bpf_object *object,
				    const struct btf *kernel, char *reason, size_t reason_size);
