/* SPDX-License-Identifier: GPL-2.0-only */
/* Hashes a program's first two operands, which tell apart the scripts of one interpreter. */
#pragma once

#include "history.bpf.h"

/* Arguments are read in pieces of ARGUMENT_WORDS 64-bit words, up to ARGUMENT_PIECES pieces. */
#define ARGUMENT_WORDS 16
#define ARGUMENT_PIECES 128

struct argument_walk {
	__u64 piece[ARGUMENT_WORDS];
	__u64 position;
	__u64 end;
	__u64 hash;
	__u64 operands[2];
	__u32 found;
	bool continued; /* the last piece did not reach the end of its argument */
	bool skipped; /* the argument is an option, or the program's name */
};

/*
 * The walk is kept in a map and not on the stack. Linux 6.1's verifier follows a bpf_loop()
 * callback only once, and removes as dead code the branches that the stack's first values do not
 * take.
 */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct argument_walk);
} argument_walks SEC(".maps");

/* This hash is unsalted, since its result must be the same after a reboot. */
static __always_inline __u64 stable_mix(__u64 hash, __u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15ULL;
	return hash ^ hash >> 32;
}

static long hash_piece(__u32 step, struct argument_walk **context)
{
	struct argument_walk *walk = *context;
	long length;

	if (walk->position >= walk->end)
		return 1;
	__builtin_memset(walk->piece, 0, sizeof(walk->piece));
	length = bpf_probe_read_user_str(walk->piece, sizeof(walk->piece), (void *)walk->position);
	if (length <= 0)
		return 1;
	if (!walk->continued) {
		walk->skipped = !step || *(char *)walk->piece == '-';
		walk->hash = 1;
	}
	for (int i = 0; i < ARGUMENT_WORDS; i++)
		walk->hash = stable_mix(walk->hash, walk->piece[i]);
	walk->continued = length == sizeof(walk->piece);
	walk->position += length - walk->continued;
	if (walk->skipped)
		return 0;
	if (walk->found)
		walk->operands[1] = walk->hash;
	else
		walk->operands[0] = walk->hash;
	walk->found += !walk->continued;
	return walk->found >= 2;
}

/* Returns the hashes for the current task in @operands of a per-CPU buffer, or NULL. */
static __always_inline const struct argument_walk *hash_arguments(void)
{
	struct task_struct___history *self = (void *)current_task();
	__u32 zero = 0;
	struct argument_walk *walk = bpf_map_lookup_elem(&argument_walks, &zero);

	if (!walk)
		return NULL;
	*walk = (struct argument_walk){ .position = BPF_CORE_READ(self, mm, arg_start),
					.end = BPF_CORE_READ(self, mm, arg_end) };
	bpf_loop(ARGUMENT_PIECES, hash_piece, &walk, 0);
	return walk;
}
